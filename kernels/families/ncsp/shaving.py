"""Shaving, as in 3BCID (Trombettoni and Chabert): HC4 on slices of one side at a time.

Slices are tried from each end until one survives, and then all that lies between those two. The box
becomes the hull of the survivors, which narrows its other sides too.
"""

from typing import Final

from treeswarm.kernels.engine.steps import routine, step
from treeswarm.kernels.families.ncsp.arithmetic.intervals import (
    EMPTY,
    Interval,
    hull,
    is_empty,
    least,
)
from treeswarm.kernels.families.ncsp.boxes import copy, gain, load, store
from treeswarm.kernels.families.ncsp.branching import score_by_smear
from treeswarm.kernels.families.ncsp.hc4 import propagate
from treeswarm.kernels.families.ncsp.newton import HUGE
from treeswarm.kernels.families.ncsp.solver import Solver

SLICES: Final = 8
WORTHWHILE: Final = 0.1
PATIENCE: Final = 2  # Sides in a row whose shaving is not worthwhile.


@routine
def survives(solver: Solver, variable: int, first: int, end: int) -> bool:
    """Try some neighbouring slices as one, and add what is left of them to the hull."""
    room, (lo, hi) = solver.room, load(solver.room.values, variable)
    size = (hi - lo) / SLICES
    part = Interval(
        least(lo + first * size, hi), hi if end == SLICES else least(lo + end * size, hi)
    )
    copy(room.values, room.trial, solver.graph.size)
    store(room.trial, variable, part)
    if not propagate(solver.graph, solver.agenda, room.trial, variable, solver.settings.eps):
        return False
    for each in range(solver.graph.variables):
        store(room.hull, each, hull(load(room.hull, each), load(room.trial, each)))
    return True


@step
def shave_side(solver: Solver, variable: int) -> None:
    for each in range(solver.graph.variables):
        store(solver.room.hull, each, EMPTY)
    first, end = 1, SLICES - 1
    while not survives(solver, variable, first - 1, first) and first < SLICES:
        first += 1
    while end >= first and not survives(solver, variable, end, end + 1):
        end -= 1
    if end > first:
        survives(solver, variable, first, end)


@step
def shave(solver: Solver) -> bool:
    """The sides in order of smear, for as long as it pays. Returns whether anything is left."""
    room, count, misses = solver.room, solver.graph.variables, 0
    score_by_smear(solver)
    while misses < PATIENCE:
        best = 0
        for variable in range(count):
            best = variable if room.scores[variable] > room.scores[best] else best
        if room.scores[best] <= 0:
            break
        room.scores[best], side = 0.0, load(room.values, best)
        if solver.settings.eps < side.hi - side.lo < HUGE:
            shave_side(solver, best)
            if is_empty(load(room.hull, best)):
                return False
            is_worthwhile = gain(room.values, room.hull, count, solver.settings.eps) > WORTHWHILE
            misses = 0 if is_worthwhile else misses + 1
            copy(room.hull, room.values, count)
    return True
