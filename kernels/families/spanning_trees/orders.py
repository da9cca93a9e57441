"""Orders in which to take a graph's vertices, each after one of its neighbours.

Both methods eliminate them from the far end. An order stops short if the graph is not connected.
"""

from typing import Final

import numpy as np

from treeswarm.kernels.formats.graphs.graph import Graph

OUT_OF_REACH: Final = 1 << 62


def breadth_first(graph: Graph) -> list[int]:
    """From a vertex of the highest degree, which would fill the matrix if it were eliminated."""
    neighbours = _neighbours(graph)
    order = [max(range(len(neighbours)), key=lambda vertex: len(neighbours[vertex]))]
    seen = set(order)
    for vertex in order:
        fresh = set(neighbours[vertex]) - seen
        order += sorted(fresh, key=lambda other: (-len(neighbours[other]), other))
        seen |= fresh
    return order


def narrowest_first(graph: Graph) -> list[int]:
    """Always the vertex that leaves the fewest edges between those taken and the rest, so that
    few minors are possible near the leaves. Pendant trees wait: there, they would only make every
    branch longer. Ties go to the vertex that has been in reach longest."""
    neighbours = _neighbours(graph)
    size, degrees = len(neighbours), np.array(_core_degrees(neighbours))
    growth = np.where(degrees, degrees, 4 * len(graph.edges))  # of the cut, if a vertex is taken
    reached, taken = np.full(size, size), np.zeros(size, bool)
    reached[np.argmin(growth)] = 0
    order: list[int] = []
    while (candidates := (reached < size) & ~taken).any():
        vertex = int(np.argmin(np.where(candidates, growth * size + reached, OUT_OF_REACH)))
        near = np.array(neighbours[vertex], np.int64)
        np.subtract.at(growth, near, 2)
        reached[near], taken[vertex] = np.minimum(reached[near], len(order)), True
        order.append(vertex)
    return order


def _neighbours(graph: Graph) -> list[list[int]]:
    neighbours: list[list[int]] = [[] for _ in graph.names]
    for tail, head in graph.edges:
        if tail != head:
            neighbours[tail].append(head)
            neighbours[head].append(tail)
    return neighbours


def _core_degrees(neighbours: list[list[int]]) -> list[int]:
    """The degrees once pendant trees are cut off, whose own vertices get 0."""
    degrees = list(map(len, neighbours))
    leaves = [vertex for vertex, degree in enumerate(degrees) if degree == 1]
    for leaf in leaves:
        degrees[leaf] = 0
        for other in neighbours[leaf]:
            degrees[other] = max(degrees[other] - 1, 0)
            if degrees[other] == 1:
                leaves.append(other)
    return degrees
