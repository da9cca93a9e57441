"""Splitting in a problem that has a horizon, so that its search ends towards infinity.

A box that lies beyond the horizon is split only a few times. So is one on a *plateau*, where floats
cannot tell the equations from true because their terms overflow, underflow or cancel. All that
these rules do is to choose a cut, or to leave a box undecided, so they cannot lose a root.
"""

from typing import Final

import numpy as np

from treeswarm.kernels.engine.steps import routine, step
from treeswarm.kernels.families.ncsp.arithmetic.intervals import (
    LARGEST,
    Interval,
    least,
    magnitude,
    most,
)
from treeswarm.kernels.families.ncsp.boxes import copy, is_thin, load, store
from treeswarm.kernels.families.ncsp.branching import NONE
from treeswarm.kernels.families.ncsp.hc4 import propagate
from treeswarm.kernels.families.ncsp.solver import Solver

MAX_FAR_SPLITS: Final = 6
# Where a side is sampled: near both ends and between them, and never at a round number.
SAMPLES: Final = (0.4713, 0.0137, 0.9859, 0.2371, 0.7529)
BINADE: Final = 2.0**52  # The floats from one power of two to the next.
ONE_AS_BITS: Final = 1023 << 52


@step
def to_log_scale(x: float) -> float:
    """About log2(1 + |x|), with the sign of x. It is read off the bits, so every CPU agrees."""
    size = (np.float64(least(abs(x), LARGEST) + 1).view(np.int64) - ONE_AS_BITS) / BINADE
    return float(size if x > 0 else -size)


@step
def from_log_scale(x: float) -> float:
    size = np.int64(int(abs(x) * BINADE) + ONE_AS_BITS).view(np.float64) - 1
    return float(size if x > 0 else -size)


@routine
def binades(side: Interval) -> float:
    return to_log_scale(side.hi) - to_log_scale(side.lo)


@routine
def point_in(side: Interval, share: float) -> float:
    """On a logarithmic scale, if the side is wide enough for that to matter."""
    lo, hi, span = most(side.lo, -LARGEST), least(side.hi, LARGEST), binades(side)
    point = lo * (1 - share) + hi * share
    if span > 1:
        point = from_log_scale(to_log_scale(lo) + share * span)
    return least(most(point, lo), hi)


@routine
def is_far(solver: Solver) -> bool:
    """A side that is as good as a point does not count, for it needs no more splitting."""
    verdict, horizon = False, solver.settings.horizon
    for variable in range(solver.graph.variables):
        side = load(solver.room.values, variable)
        verdict |= ((side.lo >= horizon) | (side.hi <= -horizon)) & (not is_thin(side))
    return verdict


@step
def sample_survives(solver: Solver, first: int, share: float) -> bool:
    """Whether HC4 fails to refute an arbitrary point. Each variable is fixed in turn, unless the
    earlier ones have determined it."""
    graph, trial, is_arbitrary = solver.graph, solver.room.trial, False
    copy(solver.room.values, trial, graph.size)
    for turn in range(graph.variables):
        variable = (first + turn) % graph.variables
        side = load(trial, variable)
        if not is_thin(side):
            point, is_arbitrary = point_in(side, share), True
            store(trial, variable, Interval(point, point))
            if not propagate(graph, solver.agenda, trial, variable, 0.0):
                return False
    return is_arbitrary


@step
def samples_on_plateau(solver: Solver, first: int) -> int:
    count = 0
    if solver.graph.equations >= solver.graph.variables:  # In a paving they may be solutions.
        for share in SAMPLES:
            count += sample_survives(solver, first, share)
    return count


@step
def widest_side(solver: Solver) -> tuple[int, bool]:
    """The one that spans most binades, or NONE if none spans two; and whether any of those that
    do lies on both sides of zero, where samples are too sparse to find a formula's features."""
    best, best_span, straddles = NONE, 1.0, False
    for variable in range(solver.graph.variables):
        side = load(solver.room.values, variable)
        span = binades(side)
        straddles |= (side.lo < -1) & (side.hi > 1)
        if span > best_span and side.hi - side.lo > solver.settings.eps:
            best, best_span = variable, span
    return best, straddles


@routine
def revised_choice(solver: Solver, variable: int, cut: float, far_splits: int) -> tuple[int, float]:
    """In place of the usual variable and cut. NONE leaves the box undecided."""
    values, horizon, is_beyond = solver.room.values, solver.settings.horizon, is_far(solver)
    if is_beyond and far_splits >= MAX_FAR_SPLITS:
        return NONE, 0.0
    for each in range(0 if is_beyond else solver.graph.variables):
        side = load(values, each)
        if magnitude(side) > horizon and side.lo < horizon and side.hi > -horizon:
            return each, horizon if side.hi > horizon else -horizon
    widest, straddles = widest_side(solver)
    hits = samples_on_plateau(solver, variable)
    if (hits > 0 and widest == NONE) or (hits == len(SAMPLES) and not straddles):
        return NONE, 0.0
    if widest != NONE and (hits > 0 or is_beyond):
        return widest, point_in(load(values, widest), solver.settings.split)
    return variable, cut
