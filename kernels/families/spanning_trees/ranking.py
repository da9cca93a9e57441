"""A graph renumbered in the order in which its vertices are eliminated."""

from typing import NamedTuple

import numpy as np

from treeswarm.kernels.engine.steps import Integers
from treeswarm.kernels.formats.graphs.graph import Graph


class Ranked(NamedTuple):
    """A graph without loops, in which every vertex but the top one has a higher neighbour.

    An edge belongs to its lower end. Edges are sorted by that end, and then by the upper.
    """

    top: int
    first: Integers  # for each vertex, and one more: its first edge
    lower: Integers
    upper: Integers
    source: Integers  # for each edge: its number in the problem


def ranked(graph: Graph, order: list[int]) -> Ranked:
    """The graph in the reverse of an order from `orders`. If it is not connected, two lone
    vertices stand in for it, which have no tree either."""
    if len(order) < len(graph.names):
        none = np.zeros(0, np.int64)
        return Ranked(1, np.zeros(3, np.int64), none, none, none)
    ends = np.argsort(order[::-1])[np.array(graph.edges, np.int64).reshape(-1, 2)]
    lower, upper = ends.min(axis=1), ends.max(axis=1)
    source = np.lexsort((upper, lower))
    source = source[lower[source] != upper[source]]
    first = np.searchsorted(lower[source], np.arange(len(order) + 1))
    return Ranked(len(order) - 1, first, lower[source], upper[source], source)
