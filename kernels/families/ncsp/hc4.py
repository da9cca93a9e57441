"""HC4: narrow the nodes of one constraint at a time, forward and back, until little changes.

It works on `values`, an interval for each node. The variables come first, so those are the box.
"""

from typing import Final, NamedTuple

import numpy as np

from treeswarm.kernels.engine.steps import Bytes, Integers, natural, routine, step
from treeswarm.kernels.families.ncsp.arithmetic.intervals import Interval, is_empty, meet
from treeswarm.kernels.families.ncsp.arithmetic.operations import backward, forward
from treeswarm.kernels.families.ncsp.boxes import Box, Floats, load, store, width
from treeswarm.kernels.families.ncsp.graph import Graph
from treeswarm.kernels.families.ncsp.tape import DIVIDE

KEPT_SHARE: Final = 0.9  # A node that keeps less of its width wakes the constraints that have it.
MAX_ROUNDS: Final = 60  # Revisions for each constraint, where the gains dwindle only slowly.
EVERYTHING: Final = -1


class Agenda(NamedTuple):
    queue: Integers  # a ring, whose length is a power of two
    is_queued: Bytes
    is_narrowed: Bytes  # for each node: whether it has something to tell its operands
    widths: Floats  # of the nodes that a constraint watches, before its backward pass


def agenda_for(graph: Graph) -> Agenda:
    count = len(graph.constraints)
    return Agenda(
        queue=np.zeros(1 << count.bit_length(), np.int64),
        is_queued=np.zeros(count, np.uint8),
        is_narrowed=np.zeros(graph.size, np.uint8),
        widths=np.zeros(graph.size),
    )


@step
def narrow(values: Box, is_narrowed: Bytes, node: int, bounds: Interval) -> bool:
    """Returns whether anything is left."""
    old = load(values, node)
    new = meet(old, bounds)
    is_narrowed[natural(node)] |= (new.lo > old.lo) | (new.hi < old.hi)
    store(values, node, new)
    return not is_empty(new)


@step
def evaluate(graph: Graph, values: Box, is_narrowed: Bytes, number: int) -> bool:
    constraint = graph.constraints[number]
    for at in range(constraint["members"], constraint["variables"]):
        node = natural(graph.lists[natural(at)])
        item = graph.nodes[node]
        known = load(values, node)
        value = forward(item["op"], load(values, item["left"]), load(values, item["right"]))
        store(values, node, value)
        is_narrowed[node] = item["op"] >= DIVIDE  # It may have a domain to enforce.
        if is_empty(value) or (item["is_shared"] and not narrow(values, is_narrowed, node, known)):
            return False
    bounds = Interval(constraint["lo"], constraint["hi"])
    return narrow(values, is_narrowed, constraint["node"], bounds)


@step
def project(graph: Graph, values: Box, is_narrowed: Bytes, number: int) -> bool:
    constraint = graph.constraints[number]
    for at in range(constraint["variables"] - 1, constraint["members"] - 1, -1):
        node = natural(graph.lists[natural(at)])
        if is_narrowed[node]:
            item = graph.nodes[node]
            left, right = item["left"], item["right"]
            x, y = backward(item["op"], load(values, node), load(values, left), load(values, right))
            if not narrow(values, is_narrowed, left, x) & narrow(values, is_narrowed, right, y):
                return False
    return True


@step
def wake(graph: Graph, agenda: Agenda, node: int, tail: int) -> int:
    """Queue the constraints that watch a node, and return the queue's new end."""
    item = graph.nodes[natural(node)]
    for at in range(item["watchers"], item["watchers_end"]):
        number = natural(graph.lists[natural(at)])
        if not agenda.is_queued[number]:
            agenda.is_queued[number], agenda.queue[tail & (len(agenda.queue) - 1)] = 1, number
            tail += 1
    return tail


@routine
def propagate(graph: Graph, agenda: Agenda, values: Box, changed: int, floor: float) -> bool:
    """Start from a variable that has changed, or from EVERYTHING. Returns whether a solution may
    be left. Gains in widths below `floor` are not followed up."""
    count, widths = len(graph.constraints), agenda.widths
    for number in range(count):
        agenda.queue[number], agenda.is_queued[number] = number, changed == EVERYTHING
    head, tail = 0, count if changed == EVERYTHING else wake(graph, agenda, changed, 0)
    while head < tail and head < MAX_ROUNDS * count:
        number = natural(agenda.queue[head & (len(agenda.queue) - 1)])
        constraint, head = graph.constraints[number], head + 1
        first, end = constraint["variables"], constraint["end"]
        for at in range(first, constraint["shared"]):
            widths[natural(at - first)] = width(load(values, graph.lists[natural(at)]))
        if not evaluate(graph, values, agenda.is_narrowed, number):
            return False
        for at in range(constraint["shared"], end):
            widths[natural(at - first)] = width(load(values, graph.lists[natural(at)]))
        if not project(graph, values, agenda.is_narrowed, number):
            return False
        agenda.is_queued[number] = not constraint["repeats"]
        for at in range(first, end):
            node, was = graph.lists[natural(at)], widths[natural(at - first)]
            if (width(load(values, node)) < KEPT_SHARE * was) & (was > floor):
                tail = wake(graph, agenda, node, tail)
        agenda.is_queued[number] &= constraint["repeats"]
    return True
