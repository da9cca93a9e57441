"""Building every topological sort, after Varol and Rotem.

Each level has one vertex, its *mover*, and child i has moved it i places to the left. It stops at
the first vertex that must precede it, so every node is a sort, and each sort is one leaf.

Nearly all the work is the last mover's *sweep*. A *cell* holds a vertex in its upper 16 bits and,
if the last mover may pass it, that mover in the lower 16. Those are the very bytes that two places
of the order hold once it has passed, so the next order costs one load, one test and one store.
"""

from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from treeswarm.kernels.contract import Data, Kernel, Steps
from treeswarm.kernels.engine.steps import Bytes, Integers, Tally, step
from treeswarm.kernels.families.topsorts.moves import (
    LANES,
    copy_upper_halves,
    item,
    publish,
    store_32,
)
from treeswarm.kernels.families.topsorts.plan import InitialOrder

LOWER_HALF: Final = 0xFFFF


class Sort(NamedTuple):
    """The present order. Vertices and places are as in `InitialOrder`."""

    order: NDArray[np.uint16]  # the vertex at each place
    cells: NDArray[np.uint32]  # the same, but a sweep leaves them alone
    places: Integers  # for each level: where its mover is, if those of later levels are at home
    size: int
    movers: Integers
    stops: Bytes
    most_orders: Integers


def first_sort(plan: InitialOrder) -> Sort:
    size = len(plan.first_order)
    order = np.arange(1 + size + LANES, dtype=np.uint16)
    cells = (order.astype(np.int64) << 16).astype(np.uint32)
    if len(plan.movers):
        cells[np.flatnonzero(plan.stops[-1 - size :] == 0)] |= int(plan.movers[-1])
    return Sort(order, cells, plan.movers.copy(), size, plan.movers, plan.stops, plan.most_orders)


@step
def may_pass(sort: Sort, level: int, cell: int) -> bool:
    return not item(sort.stops, level * (sort.size + 1) + (cell >> 16))


@step
def mend(sort: Sort, start: int, end: int) -> None:
    """Make the order agree with the cells from `start` to `end`, inclusive."""
    while True:
        copy_upper_halves(sort.order, sort.cells, start)
        start += LANES
        if start > end:
            return


@step
def step_left(sort: Sort, place: int) -> None:
    """Swap the vertex at a place with the one before it."""
    passed, mover = item(sort.cells, place - 1), item(sort.cells, place)
    store_32(sort.cells, place - 1, mover)
    store_32(sort.cells, place, passed)
    store_32(sort.order, place - 1, mover >> 16 | passed & ~LOWER_HALF)


@step
def go_home(sort: Sort, place: int, home: int) -> None:
    while place < home:
        place += 1
        step_left(sort, place)


@step
def children(sort: Sort, depth: int) -> int:
    if depth == len(sort.movers):
        return 0
    home, count = item(sort.movers, depth), 1
    while may_pass(sort, depth, item(sort.cells, home - count)):
        count += 1
    return count


@step
def descend(sort: Sort, depth: int, child: int) -> bool:
    home = item(sort.movers, depth)
    for moved in range(child):
        step_left(sort, home - moved)
    return True


@step
def ascend(sort: Sort, depth: int, child: int) -> None:
    home = item(sort.movers, depth)
    go_home(sort, home - child, home)


@step
def visit(sort: Sort, depth: int, tally: Tally) -> int:
    publish()
    tally.counts[0] += depth == len(sort.movers)
    return 0


@step
def sweep(sort: Sort, home: int) -> int:
    """Build the orders that differ only in the last mover's place, and count them."""
    place = home
    publish()
    while item(sort.cells, place - 1) & LOWER_HALF:
        store_32(sort.order, place - 1, item(sort.cells, place - 1))
        publish()
        place -= 1
    mend(sort, place, home)
    return home - place + 1


@step
def sweep_pair(sort: Sort, last: int) -> int:
    """Sweep the last mover from each place of the one before it."""
    inner, outer = item(sort.movers, last), item(sort.movers, last - 1)
    place, count = outer, 0
    while True:
        count += sweep(sort, inner)
        if not may_pass(sort, last - 1, item(sort.cells, place - 1)):
            go_home(sort, place, outer)
            return count
        step_left(sort, place)
        place -= 1


@step
def carry(sort: Sort, top: int, level: int) -> bool:
    """Move the deepest mover from `level` up to `top` that can move; send those below it home."""
    while level >= top:
        place = item(sort.places, level)
        if may_pass(sort, level, item(sort.cells, place - 1)):
            step_left(sort, place)
            sort.places[level] = place - 1
            return True
        sort.places[level] = home = item(sort.movers, level)
        go_home(sort, place, home)
        level -= 1
    return False


@step
def finish(sort: Sort, depth: int, tally: Tally, allowance: int) -> tuple[bool, int]:
    """Take only a subtree that is sure to fit the allowance, so that no work is ever wasted."""
    last = len(sort.movers) - 1
    if depth == last:
        count = sweep(sort, item(sort.movers, last))
    elif depth < last and item(sort.most_orders, depth) <= allowance:
        count, more = 0, True
        while more:
            count += sweep_pair(sort, last)
            more = carry(sort, depth, last - 2)
    else:
        return False, 0
    tally.counts[0] += count
    return True, count


class Enumerator(Kernel):
    """A block's result is the number of sorts in it, each worth `weight`."""

    steps = Steps(children, descend, visit, ascend, finish)

    def __init__(self, plan: InitialOrder, weight: int = 1) -> None:
        self._plan, self._weight = plan, weight

    def root(self) -> Sort:
        return first_sort(self._plan)

    def result(self, counts: list[int], log: bytes) -> Data:
        return counts[0] * self._weight
