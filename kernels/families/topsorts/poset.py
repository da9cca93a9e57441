"""The partial order that a directed graph spells, or the cycle that keeps it from being one."""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

from treeswarm.kernels.formats.graphs.graph import Graph


class Poset(NamedTuple):
    """A set of vertices is a bit mask. Both relations are transitively closed."""

    before: tuple[int, ...]  # for each vertex: those that must come before it
    after: tuple[int, ...]


def members(vertices: int) -> Iterator[int]:
    while vertices:
        lowest = vertices & -vertices
        yield lowest.bit_length() - 1
        vertices ^= lowest


def successors_of(graph: Graph) -> list[list[int]]:
    successors: list[list[int]] = [[] for _ in graph.names]
    for tail, head in graph.edges:
        successors[tail].append(head)
    return successors


def peel(successors: list[list[int]], ranks: list[int] | None = None) -> list[int]:
    """One topological sort, taking the least rank first. It lacks whatever a cycle holds up."""
    ranks = ranks or [0] * len(successors)
    waiting = [0] * len(successors)
    for heads in successors:
        for head in heads:
            waiting[head] += 1
    ready = sorted((ranks[vertex], vertex) for vertex, count in enumerate(waiting) if not count)
    order = []
    while ready:
        order.append(heapq.heappop(ready)[1])
        for head in successors[order[-1]]:
            waiting[head] -= 1
            if not waiting[head]:
                heapq.heappush(ready, (ranks[head], head))
    return order


def find_cycle(graph: Graph) -> list[int]:
    """The edges of a cycle, by number and in turn, ending with the latest; or none."""
    stuck = set(range(len(graph.names))).difference(peel(successors_of(graph)))
    if not stuck:
        return []
    # Every stuck vertex waits for another, so walking backwards must come round.
    entering: dict[int, int] = {}
    for edge, (tail, head) in enumerate(graph.edges):
        if tail in stuck:
            entering.setdefault(head, edge)
    vertex, walked = min(stuck), dict[int, int]()
    while vertex not in walked:
        walked[vertex] = len(walked)
        vertex = graph.edges[entering[vertex]][0]
    cycle = [entering[head] for head in reversed(list(walked)[walked[vertex] :])]
    start = cycle.index(max(cycle)) + 1
    return cycle[start:] + cycle[:start]


def poset_of(graph: Graph) -> Poset:
    """The graph must have no cycle."""
    successors = successors_of(graph)
    order = peel(successors)
    before, after = [0] * len(order), [0] * len(order)
    for tail in order:
        inherited = before[tail] | 1 << tail
        for head in successors[tail]:
            before[head] |= inherited
    for tail in reversed(order):
        for head in successors[tail]:
            after[tail] |= after[head] | 1 << head
    return Poset(tuple(before), tuple(after))
