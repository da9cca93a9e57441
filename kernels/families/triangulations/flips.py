"""The walls of a triangulation, and the flips through them.

A triangulation is its simplices' masks, greatest first. A *wall* is a circuit that two neighbours
span, or an unused point and a simplex that holds it, with the points that must be lifted in `plus`.
Flipping it replaces the simplices that lack one point of `plus` by those that lack one of `minus`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from treeswarm.kernels.engine.steps import Integers, natural, routine, step
from treeswarm.kernels.families.triangulations.limits import MAX_SUBSETS, TOO_MANY_CELLS
from treeswarm.kernels.families.triangulations.masks import Masks, everything, subsets
from treeswarm.kernels.families.triangulations.matroid import Matroid
from treeswarm.kernels.families.triangulations.wide import for_steps, lowest_place, size_of


class Circuits(NamedTuple):
    plus: Masks
    minus: Masks
    everything: Masks  # one set
    circuit_of: NDArray[np.int32]
    binomials: Integers
    numbers: NDArray[np.int32]  # of the simplices, by their place among all sets of their size


def circuits_of(matroid: Matroid) -> Circuits:
    sizes = range(1, matroid.rank + 1)
    # No simplex's place is a sum of larger ones, which a word may not hold.
    binomials = np.array(
        [[min(math.comb(place, k), MAX_SUBSETS) for k in sizes] for place in range(matroid.points)]
    )
    numbers = matroid.number(subsets(matroid.points, matroid.rank)).astype(np.int32)
    plus, minus, whole = map(for_steps, (matroid.plus, matroid.minus, everything(matroid.points)))
    return Circuits(plus, minus, whole, matroid.circuit_of, binomials, numbers)


@step
def number_of(circuits: Circuits, simplex: int) -> int:
    place = 0
    for turn in range(circuits.binomials.shape[1]):
        place += circuits.binomials[natural(lowest_place(simplex)), natural(turn)]
        simplex &= simplex - 1
    return natural(circuits.numbers[natural(place)])


@step
def insert(cells: Masks, size: int, simplex: int) -> None:
    at = size
    while at and cells[natural(at - 1)] < simplex:
        cells[natural(at)] = cells[natural(at - 1)]
        at -= 1
    cells[natural(at)] = simplex


@routine
def note_wall(walls: Integers, meetings: Integers, count: int, wall: int) -> int:
    """Returns how many walls there now are."""
    for at in range(count):
        if walls[natural(at)] == wall:
            meetings[natural(at)] += 1
            return count
    walls[count], meetings[count] = wall, 1
    return count + 1


@routine
def find_walls(circuits: Circuits, cells: Masks, walls: Integers, meetings: Integers) -> int:
    """Returns how many. `meetings` is how many pairs of neighbours span each."""
    count, unused = 0, circuits.everything[0]
    for cell in cells:
        unused &= ~cell
    for at in range(len(cells)):
        cell = cells[natural(at)]
        spanned, rest = circuits.circuit_of[number_of(circuits, cell)], unused
        for later in range(at + 1, len(cells)):
            apex = cells[natural(later)] & ~cell
            if not apex & (apex - 1):
                count = note_wall(walls, meetings, count, spanned[natural(lowest_place(apex))])
        while rest:
            wall = spanned[natural(lowest_place(rest))]
            if circuits.plus[natural(wall)] == rest & -rest:
                count = note_wall(walls, meetings, count, wall)
            rest &= rest - 1
    return count


@step
def lacked(circuits: Circuits, wall: int, cell: int) -> int:
    """The one point of `plus` that a simplex lacks, if it has all the rest of the wall; else 0."""
    missing: int = (circuits.plus[wall] | circuits.minus[wall]) & ~cell
    return 0 if missing & (missing - 1) else missing & circuits.plus[wall]


@routine
def is_flip(circuits: Circuits, cells: Masks, wall: int, meetings: int) -> bool:
    """It is if each simplex on the wall has a neighbour for every other point of `plus`."""
    on_wall, neighbours = 0, size_of(circuits.plus[natural(wall)]) - 1
    for cell in cells:
        on_wall += lacked(circuits, natural(wall), cell) != 0
    return not neighbours or on_wall * neighbours == 2 * meetings


@routine
def flip(circuits: Circuits, cells: Masks, wall: int, flipped: Masks) -> int:
    """Returns the new size."""
    size, plus = 0, circuits.plus[wall]
    for cell in cells:
        point = lacked(circuits, natural(wall), cell)
        # A simplex off the wall stays: it gains no point, and loses one that it has not.
        losses = (
            ~cell & (cell + 1)
            if not point
            else circuits.minus[wall]
            if point == plus & -plus
            else 0
        )
        while losses:
            if size == len(flipped):
                raise ValueError(TOO_MANY_CELLS)
            insert(flipped, size, (cell | point) & ~(losses & -losses))
            size, losses = size + 1, losses & (losses - 1)
    return size
