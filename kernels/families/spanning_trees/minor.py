"""What is left of the graph below a node, once that has few enough edges for one word."""

from typing import Any, Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from treeswarm.kernels.engine.steps import Integers, routine, step
from treeswarm.kernels.families.spanning_trees.contraction import Path, gather
from treeswarm.kernels.families.spanning_trees.ranking import Ranked
from treeswarm.kernels.jit.bits import WORD, trailing_zeros
from treeswarm.kernels.jit.simd import keep_compact


class Minor(NamedTuple):
    """Vertices are numbered from 0 again. An edge is a bit, and bits ascend by upper end."""

    upward: Integers  # for each vertex: its edges to higher ones
    downward: Integers  # and those that end at it
    upper: Integers  # for each bit
    edge: Integers  # for each bit: its number in the ranked graph
    next_bit: Integers  # for each vertex, while sorting
    weights: NDArray[Any]  # between each two vertices, while counting


MAX_VERTICES: Final = WORD + 1


def empty_minor() -> Minor:
    return Minor(
        upward=np.zeros(MAX_VERTICES, np.int64),
        downward=np.zeros(MAX_VERTICES, np.int64),
        upper=np.zeros(WORD, np.int64),
        edge=np.zeros(WORD, np.int64),
        next_bit=np.zeros(MAX_VERTICES + 1, np.int64),
        weights=np.zeros((MAX_VERTICES, MAX_VERTICES)),
    )


@routine
def load(minor: Minor, graph: Ranked, path: Path, depth: int) -> bool:
    """Take the minor at the end of a path, if it fits."""
    keep_compact()
    if len(graph.upper) - graph.first[depth] > WORD:
        return False
    edges = 0
    for vertex in range(depth, graph.top):
        edges += gather(graph, path, vertex)
        if edges > WORD:
            return False
    size = graph.top - depth + 1
    for vertex in range(size):
        minor.upward[vertex] = minor.downward[vertex] = minor.next_bit[vertex + 1] = 0
    for run in range(path.first_run[depth], path.first_run[graph.top]):
        for edge in range(path.runs[run]["start"], path.runs[run]["stop"]):
            minor.next_bit[graph.upper[edge] - depth + 1] += 1
    for vertex in range(1, size):
        minor.next_bit[vertex + 1] += minor.next_bit[vertex]
    for vertex in range(depth, graph.top):
        for run in range(path.first_run[vertex], path.first_run[vertex + 1]):
            for edge in range(path.runs[run]["start"], path.runs[run]["stop"]):
                upper = graph.upper[edge] - depth
                bit = minor.next_bit[upper]
                minor.next_bit[upper] += 1
                minor.upper[bit], minor.edge[bit] = upper, edge
                minor.upward[vertex - depth] |= 1 << bit
                minor.downward[upper] |= 1 << bit
    return True


@routine
def forecast(minor: Minor, top: int) -> float:
    """The number of spanning trees, by star-mesh transforms. Nothing is subtracted, so it is
    right to a dozen digits. It only decides whether to start, and is never tallied."""
    keep_compact()
    weights, trees = minor.weights, 1.0
    for vertex in range(top):
        for other in range(vertex + 1, top + 1):
            weights[vertex, other] = 0.0
        edges = minor.upward[vertex]
        while edges:
            weights[vertex, minor.upper[trailing_zeros(edges)]] += 1.0
            edges &= edges - 1
    for vertex in range(top):
        degree = 0.0
        for other in range(vertex + 1, top + 1):
            degree += weights[vertex, other]
        trees *= degree
        weights[vertex, vertex] = degree
        for near in range(vertex + 1, top):
            if weights[vertex, near]:
                share = weights[vertex, near] / degree
                for far in range(near + 1, top + 1):
                    weights[near, far] += share * weights[vertex, far]
    return trees


@step
def tail_start(minor: Minor, top: int, trees: float) -> int:
    """After a `forecast`: the last vertex from which a forest grows into about so many trees."""
    vertex = top
    while vertex and trees > 1:
        vertex -= 1
        trees /= minor.weights[vertex, vertex]
    return vertex
