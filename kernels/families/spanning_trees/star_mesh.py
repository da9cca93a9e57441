"""Kirchhoff's theorem in plain Python, for graphs so small or sparse that it takes no time."""

import heapq
import itertools
from collections import Counter
from fractions import Fraction
from typing import Final

from treeswarm.kernels.formats.graphs.graph import Graph

MAX_STEPS: Final = 20_000  # About a tenth of a second.
BITS_PER_STEP: Final = 256


def count_if_cheap(graph: Graph) -> int | None:
    """The number of spanning trees, or None if that is too much work.

    Removing a vertex divides the count by its weighted degree, if each two of its neighbours are
    then joined by the product of their weights over that degree.
    """
    bundles = Counter(graph.edges)
    if len(bundles) > MAX_STEPS:
        return None
    weights: list[dict[int, Fraction]] = [{} for _ in graph.names]
    for (tail, head), edges in bundles.items():
        if tail != head:
            _join(weights, tail, head, Fraction(edges))
    queue = sorted((len(star), vertex) for vertex, star in enumerate(weights))
    count, steps, removed = Fraction(1), 0, set[int]()
    while len(removed) < len(weights) - 1:
        neighbours, vertex = heapq.heappop(queue)
        star = weights[vertex]
        if vertex in removed or neighbours != len(star):
            continue
        if not star:
            return 0
        degree = sum(star.values(), Fraction(0))
        steps += (1 + degree.numerator.bit_length() // BITS_PER_STEP) * (1 + neighbours**2 // 3)
        if steps > MAX_STEPS:
            return None
        count *= degree
        removed.add(vertex)
        for near, far in itertools.combinations(star, 2):
            _join(weights, near, far, star[near] * star[far] / degree)
        for near in star:
            del weights[near][vertex]
            heapq.heappush(queue, (len(weights[near]), near))
    return int(count)


def _join(weights: list[dict[int, Fraction]], near: int, far: int, weight: Fraction) -> None:
    weights[near][far] = weights[far][near] = weights[near].get(far, 0) + weight
