"""Reverse search over flips, as in mptopcom (Jordan, Joswig and Kastner).

A flip goes *up*, to a greater GKZ vector, if its wall is an even circuit. Each node is the
representative of an orbit, and its parent is where its first flip up leads; among the regular
triangulations, its first that leads to one. Every regular one but the greatest has such a flip.
"""

from typing import Final, NamedTuple

import numpy as np

from treeswarm.kernels.contract import Steps
from treeswarm.kernels.engine.steps import Integers, Tally, routine, step
from treeswarm.kernels.families.triangulations.configuration import Task, configuration_of
from treeswarm.kernels.families.triangulations.flips import (
    Circuits,
    circuits_of,
    find_walls,
    flip,
    insert,
    is_flip,
)
from treeswarm.kernels.families.triangulations.limits import MAX_FLIPS
from treeswarm.kernels.families.triangulations.masks import Masks
from treeswarm.kernels.families.triangulations.orbits import (
    Sieve,
    Symmetries,
    image,
    represent,
    sieve_for,
    symmetries_of,
)
from treeswarm.kernels.families.triangulations.regularity import Folds, Judge, can_fold
from treeswarm.kernels.families.triangulations.tally import (
    COUNTERS,
    Counting,
    count_orbit,
    write_line,
)
from treeswarm.kernels.families.triangulations.wide import for_steps, room_like
from treeswarm.kernels.jit.by_pointer import pinned

TOO_DEEP: Final = f"a triangulation is past the limit of {MAX_FLIPS:,} flips from the root"
UP, DOWN = range(2)


class Room(NamedTuple):
    """Nothing in it carries over from one step to the next."""

    cells: Masks
    walls: Integers
    meetings: Integers
    flips: Integers
    sieve: Sieve
    folds: Folds


class ReverseState(NamedTuple):
    circuits: Circuits
    symmetries: Symmetries
    room: Room
    cells: Masks  # a row for each depth,
    sizes: Integers  # of so many
    flips: Integers  # a row for each depth: the wall of each child
    stabilisers: Integers
    is_regular: bool
    is_fine: bool
    is_listing: bool


@routine
def find_flips(search: ReverseState, cells: Masks, way: int) -> int:
    """Returns how many. Those that change the earliest points come last."""
    room, size = search.room, 0
    for at in range(find_walls(search.circuits, cells, room.walls, room.meetings)):
        wall = room.walls[at]
        if wall & 1 == way and is_flip(search.circuits, cells, wall, room.meetings[at]):
            insert(room.flips, size, wall)
            size += 1
    return size


@routine
def counts_here(search: ReverseState, cells: Masks) -> bool:
    """Whether a triangulation belongs to the graph that is searched."""
    room = search.room
    if not search.is_regular:
        return True
    count = find_walls(search.circuits, cells, room.walls, room.meetings)
    return can_fold(room.folds, room.walls[:count])


@step
def undoes(search: ReverseState, symmetries: Integers, down: int, up: int) -> bool:
    """Whether one of the symmetries takes a flip's reverse to another flip."""
    plus, minus, verdict = search.circuits.plus, search.circuits.minus, False
    for symmetry in symmetries:
        is_same = image(search.symmetries, symmetry, minus[down]) == plus[up]
        verdict |= is_same and image(search.symmetries, symmetry, plus[down]) == minus[up]
    return verdict


@routine
def children(search: ReverseState, depth: int) -> int:
    """The flips down, one from each orbit of the node's own symmetries."""
    room, circuits, cells = search.room, search.circuits, search.cells[depth, : search.sizes[depth]]
    if depth == MAX_FLIPS:
        raise ValueError(TOO_DEEP)
    search.stabilisers[depth] = represent(
        circuits, search.symmetries, room.sieve, cells, room.cells
    )
    stabiliser, count = room.sieve.winners[: search.stabilisers[depth]], 0
    for wall in room.flips[: find_flips(search, cells, DOWN)]:
        points, is_first = circuits.plus[wall] | circuits.minus[wall], True
        for symmetry in stabiliser:
            is_first &= image(search.symmetries, symmetry, points) <= points
        search.flips[depth, count], count = wall, count + is_first
    return count


@routine
def descend(search: ReverseState, depth: int, child: int) -> bool:
    room, circuits, down = search.room, search.circuits, search.flips[depth, child]
    size = flip(circuits, search.cells[depth, : search.sizes[depth]], down, room.cells)
    cells, search.sizes[depth + 1] = search.cells[depth + 1, :size], size
    moves = represent(circuits, search.symmetries, room.sieve, room.cells[:size], cells)
    for at in range(find_flips(search, cells, UP) - 1, -1, -1):
        if undoes(search, room.sieve.winners[:moves], down, room.flips[at]):
            return counts_here(search, cells)
        if counts_here(search, room.cells[: flip(circuits, cells, room.flips[at], room.cells)]):
            break
    return False


@step
def visit(search: ReverseState, depth: int, tally: Tally) -> int:
    order, points = search.symmetries.targets.shape
    cells, used = search.cells[depth, : search.sizes[depth]], 0
    for cell in cells:
        used |= cell
    if used == search.circuits.everything[0] or not search.is_fine:
        count_orbit(tally, order, search.stabilisers[depth])
        if search.is_listing:
            write_line(tally, cells, points)
    return 0


class Reverse(Counting):
    steps = Steps(children, descend, visit, counters=COUNTERS, lists=True)

    def __init__(self, task: Task, is_listing: bool) -> None:
        matroid, _, elements = configuration_of(task)
        super().__init__(matroid)
        self._matroid, self._flags = matroid, (task.method == "regular", task.fine, is_listing)
        self._circuits, self._symmetries = circuits_of(matroid), symmetries_of(matroid, elements)
        self._judge = Judge(matroid, is_needed=task.method == "regular")
        self._greatest = for_steps(matroid.pulled)  # None of its walls goes up.

    def root(self) -> ReverseState:
        matroid, size, depth = self._matroid, self._matroid.most_cells, MAX_FLIPS + 1
        walls = min(size * matroid.rank // 2 + matroid.points, len(matroid.plus))
        found, meetings, chosen = (np.empty(walls, np.int64) for _ in range(3))
        spare, rival = (room_like(self._greatest, size) for _ in range(2))
        sieve, folds = sieve_for(self._symmetries, rival), self._judge.folds(walls)
        room = Room(spare, found, meetings, chosen, sieve, folds)
        cells = room_like(self._greatest, depth, size)
        sizes, flips, stabilisers = (
            np.empty(shape, np.int64) for shape in (depth, (depth, walls), depth)
        )
        cells[0, : len(self._greatest)], sizes[0] = self._greatest, len(self._greatest)
        path = cells, sizes, flips, stabilisers
        return pinned(ReverseState(self._circuits, self._symmetries, room, *path, *self._flags))
