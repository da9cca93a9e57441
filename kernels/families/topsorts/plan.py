"""Laying out the insertion tree: the first order, and which vertex moves at each level."""

from typing import Final, NamedTuple

import numpy as np

from treeswarm.kernels.engine.steps import Bytes, Integers
from treeswarm.kernels.families.topsorts.poset import Poset, peel, successors_of
from treeswarm.kernels.formats.graphs.graph import Graph

COUNTLESS: Final = 1 << 62


class InitialOrder(NamedTuple):
    """A vertex goes by its *home*, its place in the first order, from 1. Place 0 is a wall."""

    first_order: list[int]  # in the graph's own numbers
    movers: Integers  # for each level: a vertex that some vertex to its left need not precede
    stops: Bytes  # for each level, a row: whether a vertex is one that the mover may not pass
    most_orders: Integers  # for each depth: a bound on the leaves below a node


def plan_for(graph: Graph, poset: Poset) -> InitialOrder:
    order = _freest_last(graph, poset)
    # Everything that must precede a vertex is to its left, and it may pass the rest.
    leeway = [place - poset.before[vertex].bit_count() for place, vertex in enumerate(order)]
    movers = [place for place, room in enumerate(leeway) if room]
    stops = np.ones((len(movers), len(order) + 1), np.uint8)
    columns = np.array(order)
    for level, place in enumerate(movers):
        packed = poset.before[order[place]].to_bytes(len(order) // 8 + 1, "little")
        stops[level, 1:] = np.unpackbits(np.frombuffer(packed, np.uint8), bitorder="little")[
            columns
        ]
    most_orders = [1]
    for place in reversed(movers):
        most_orders.append(min(most_orders[-1] * (leeway[place] + 1), COUNTLESS))
    homes = np.array(movers, np.int64) + 1
    return InitialOrder(order, homes, stops.ravel(), np.array(most_orders[::-1], np.int64))


def _freest_last(graph: Graph, poset: Poset) -> list[int]:
    """A sort built from its end, always with the vertex that the fewest others must precede.

    That vertex can move the furthest, and the longer the last levels' sweeps, the less each of
    their orders pays for the levels above.
    """
    backwards = graph._replace(edges=tuple((head, tail) for tail, head in graph.edges))
    size = len(graph.names)
    ranks = [before.bit_count() * size - vertex for vertex, before in enumerate(poset.before)]
    return peel(successors_of(backwards), ranks)[::-1]
