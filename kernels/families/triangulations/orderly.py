"""All triangulations: simplices are added in lexicographic order, until no facet is left open.

A set of simplices that meet in common faces is a triangulation once every interior facet is covered
on both sides. So a set is dropped as soon as some open facet has no later simplex left to cover it,
or a symmetry takes it to an earlier set.
"""

from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from treeswarm.kernels.contract import Steps
from treeswarm.kernels.engine.steps import Integers, Tally, natural, routine, step
from treeswarm.kernels.families.triangulations.configuration import Task, configuration_of
from treeswarm.kernels.families.triangulations.fitting import (
    NONE,
    Fitting,
    as_words,
    empty_simplices,
    fitting_of,
)
from treeswarm.kernels.families.triangulations.group import orbit_leaders
from treeswarm.kernels.families.triangulations.leaders import (
    BEATEN,
    Leads,
    extend,
    keys_of,
    leads_for,
    moves_of,
)
from treeswarm.kernels.families.triangulations.limits import TOO_MANY_CELLS
from treeswarm.kernels.families.triangulations.masks import Masks
from treeswarm.kernels.families.triangulations.tally import (
    COUNTERS,
    Counting,
    count_orbit,
    write_line,
)
from treeswarm.kernels.families.triangulations.wide import room_like, singleton
from treeswarm.kernels.jit.bits import WORD, count_ones, trailing_zeros
from treeswarm.kernels.jit.by_pointer import pinned

LEVEL: Final = np.dtype(
    [
        ("simplex", np.int64),  # the last one added
        ("bound", np.int64),  # Some open facet has no later cover, so the next is no later.
        ("first", np.int64),  # where the open facets begin in `open`,
        ("end", np.int64),  # and end
        ("child", np.int64),  # the one last asked for,
        ("choice", np.int64),  # and its simplex
        ("stabiliser", np.int64),
    ]
)


class OrderlyState(NamedTuple):
    fitting: Fitting
    leaders: Integers  # for each simplex: the first in its orbit
    leads: Leads
    levels: NDArray[np.void]
    allowed: Integers  # for each depth: the simplices that fit all so far
    open: NDArray[np.int32]  # for each open facet: its last allowed cover, as a place in `covers`
    cells: Masks  # room for a triangulation that is listed
    points: int
    symmetries: int
    is_listing: bool


@step
def children(search: OrderlyState, depth: int) -> int:
    level, allowed = search.levels[depth], search.allowed[depth]
    first, last, count = level["simplex"] + 1, level["bound"], 0
    if last < first:
        return 0
    if depth + 1 == len(search.levels):
        raise ValueError(TOO_MANY_CELLS)
    word, bits = first >> 6, allowed[natural(first >> 6)] & -1 << (first & 63)
    while word < last >> 6:
        count, word = count + count_ones(bits), word + 1
        bits = allowed[natural(word)]
    return count + count_ones(bits << (63 - (last & 63)))


@step
def choose(search: OrderlyState, depth: int, child: int) -> int:
    level, allowed = search.levels[depth], search.allowed[depth]
    if child < level["child"]:
        level["child"], level["choice"] = NONE, level["simplex"]
    choice: int = level["choice"]
    for _ in range(child - level["child"]):
        word = natural((choice + 1) >> 6)
        bits = allowed[word] & -1 << ((choice + 1) & 63)
        while not bits:
            word += 1
            bits = allowed[natural(word)]
        choice = word * WORD + trailing_zeros(bits)
    level["child"], level["choice"] = child, choice
    return choice


@step
def last_cover(search: OrderlyState, depth: int, simplex: int, place: int) -> tuple[int, int]:
    """The first from a place on that is still allowed, or is not after `simplex`; and its place."""
    allowed, fits = search.allowed[depth], search.fitting.fits[simplex]
    while True:
        cover = search.fitting.covers[natural(place)]
        word = natural(cover >> 6 if cover > simplex else simplex >> 6)
        if (cover <= simplex) | ((allowed[word] & fits[word]) >> (cover & 63) & 1 != 0):
            return cover, place
        place += 1


@step
def update_facets(search: OrderlyState, depth: int, simplex: int) -> bool:
    """Returns whether every open facet can still be covered."""
    fitting, level, below = search.fitting, search.levels[depth], search.levels[depth + 1]
    end, bound, closed = level["end"], len(fitting.simplices), 0
    for at in range(level["first"], level["end"]):
        cover, place = last_cover(search, depth, simplex, search.open[natural(at)])
        if cover < simplex:
            return False
        if cover == simplex:  # The facet's other covers overlap this one, so none came before it.
            closed |= singleton(fitting.simplices, fitting.corners[natural(place)])
        else:
            search.open[natural(end)], end, bound = place, end + 1, min(bound, cover)
    for corner in range(fitting.across.shape[1]):
        side = fitting.across[simplex, natural(corner)]
        if (side != NONE) & (closed & singleton(fitting.simplices, corner) == 0):
            cover, place = last_cover(search, depth, simplex, side)
            if cover <= simplex:
                return False
            search.open[natural(end)], end, bound = place, end + 1, min(bound, cover)
    below["first"], below["end"] = level["end"], end
    below["bound"] = bound if end > level["end"] else NONE
    return True


@routine
def drop_earlier_orbits(search: OrderlyState, first: int) -> None:
    """A set that begins with `first` is beaten if any of its simplices has an earlier image."""
    for simplex in range(first, len(search.leaders)):
        if search.leaders[natural(simplex)] < first:
            search.allowed[1, natural(simplex >> 6)] &= ~(1 << (simplex & 63))


@routine
def descend(search: OrderlyState, depth: int, child: int) -> bool:
    depth, simplex = natural(depth), natural(choose(search, natural(depth), child))
    if not update_facets(search, depth, simplex):
        return False
    stabiliser = extend(search.leads, depth, simplex)
    if stabiliser == BEATEN:
        return False
    below = search.levels[depth + 1]
    below["simplex"], below["child"], below["choice"] = simplex, NONE, simplex
    below["stabiliser"] = stabiliser
    allowed, left = search.allowed[depth], search.allowed[depth + 1]
    fits = search.fitting.fits[simplex]
    for word in range(simplex >> 6, len(left)):
        left[natural(word)] = allowed[natural(word)] & fits[natural(word)]
    if not depth:
        drop_earlier_orbits(search, simplex)
    return True


@step
def visit(search: OrderlyState, depth: int, tally: Tally) -> int:
    level = search.levels[depth]
    if level["bound"] == NONE:
        count_orbit(tally, search.symmetries, level["stabiliser"])
        if search.is_listing:
            for at in range(depth):
                search.cells[at] = search.fitting.simplices[search.levels[at + 1]["simplex"]]
            write_line(tally, search.cells[:depth], search.points)
    return 0


class Orderly(Counting):
    steps = Steps(children, descend, visit, counters=COUNTERS, lists=True)

    def __init__(self, task: Task, is_listing: bool) -> None:
        matroid, group, symmetries = configuration_of(task)
        super().__init__(matroid)
        self._matroid, self._symmetries, self._is_listing = matroid, len(symmetries), is_listing
        self._fitting, self._leaders = fitting_of(matroid), orbit_leaders(matroid, group)
        self._moves = moves_of(symmetries)
        self._keys = keys_of(matroid.simplices)
        every = np.ones(len(matroid.simplices), bool)
        self._usable = as_words(empty_simplices(matroid) if task.fine else every)

    def root(self) -> OrderlyState:
        matroid, depth = self._matroid, self._matroid.most_cells
        levels = np.zeros(depth + 1, LEVEL)
        levels[0] = NONE, len(matroid.simplices) - 1, 0, 0, NONE, NONE, 0
        allowed = np.empty((depth + 1, len(self._usable)), np.int64)
        allowed[0] = self._usable
        leads = leads_for(self._moves, self._fitting.simplices, self._keys, depth)
        facets = np.empty(matroid.rank * (depth + 1) * depth // 2, np.int32)
        cells = room_like(self._fitting.simplices, depth)
        facts = cells, matroid.points, self._symmetries, self._is_listing
        return pinned(
            OrderlyState(self._fitting, self._leaders, leads, levels, allowed, facets, *facts)
        )
