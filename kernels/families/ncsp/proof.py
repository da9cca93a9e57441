"""Proving that a pruned box holds exactly one root, or one for each value of its parameters.

Pruning leaves a box too tight for Newton's test, so the test is made on a wider *region*. A root
found there may belong to a neighbouring leaf, and the *cell* tells whose it is.
"""

from typing import Final

from treeswarm.kernels.engine.steps import routine, step
from treeswarm.kernels.families.ncsp.arithmetic.intervals import (
    INFINITY,
    ULP,
    Interval,
    hull,
    is_empty,
    magnitude,
    meet,
    most,
    widened,
)
from treeswarm.kernels.families.ncsp.boxes import copy, load, store, width
from treeswarm.kernels.families.ncsp.jacobian import inequalities_hold, take_survey
from treeswarm.kernels.families.ncsp.newton import (
    NO_ROOT,
    REGULAR,
    UNCLEAR,
    UNDERFLOW,
    is_moderate,
    newton_step,
)
from treeswarm.kernels.families.ncsp.solver import (
    EMPTY,
    FINENESS,
    INNER,
    OPEN,
    SHARED,
    SOLUTION,
    UNDECIDED,
    Solver,
)

PROVED: Final = 3  # beside what `newton_step` can show
MAX_INFLATIONS: Final = 6
TIGHTENINGS: Final = 3


@step
def tolerance(solver: Solver, variable: int, side: Interval) -> float:
    """The widest that a solution's box may be."""
    fixed: float = solver.variables[variable]["tolerance"]
    return fixed + FINENESS * magnitude(side)


@routine
def step_on_trial(solver: Solver) -> int:
    copy(solver.room.trial, solver.survey.values, solver.graph.variables)
    take_survey(solver.graph, solver.survey)
    return newton_step(solver.graph, solver.survey, solver.newton, solver.room.trial)


@step
def inflate(solver: Solver, margin: float) -> int:
    """Seek a region that holds the box, and that Newton's step maps into itself. The trial is
    then where its roots are."""
    room, newton, excess = solver.room, solver.newton, INFINITY
    copy(room.values, newton.image, solver.graph.variables)
    for _ in range(MAX_INFLATIONS):
        copy(room.values, room.region, solver.graph.variables)
        for variable in newton.unknowns:
            side = hull(load(room.values, variable), load(newton.image, variable))
            if not is_moderate(side):
                return UNCLEAR
            slack = width(side) / 16 + margin * tolerance(solver, variable, side) + UNDERFLOW
            store(room.region, variable, widened(side.lo, side.hi, 4 * ULP, slack))
        copy(room.region, room.trial, solver.graph.variables)
        shown = step_on_trial(solver)
        if shown != REGULAR:
            return shown
        earlier, excess, is_inside = excess, 0.0, True
        for variable in newton.unknowns:
            image, side = load(newton.image, variable), load(room.region, variable)
            is_inside &= (side.lo < image.lo) & (image.hi < side.hi)
            excess = most(excess, width(image) / width(side))
        if is_inside:
            return PROVED
        if excess > earlier:
            break
    return UNCLEAR


@step
def place(solver: Solver, is_point: bool) -> int:
    """The verdict on the box, given that the trial holds a root, and any that the box has.

    A solution that is two tolerances clear of the split planes is this leaf's alone: another leaf's
    box for it, being no wider than one, would lie wholly in this cell, and be found EMPTY there.
    """
    room = solver.room
    is_proved, is_clear = inequalities_hold(solver.graph, solver.survey), True
    for variable in solver.newton.unknowns:
        side, cell = load(room.trial, variable), load(room.cell, variable)
        left = meet(side, load(room.values, variable))
        if is_empty(left):
            return EMPTY
        store(room.values, variable, left)
        domain = solver.variables[variable]
        is_proved &= (domain["sure_lo"] <= side.lo) & (side.hi <= domain["sure_hi"])
        margin = 2 * tolerance(solver, variable, side) if is_point else 0.0
        is_proved &= not is_point or 2 * width(side) <= margin
        is_clear &= (cell.lo < side.lo - margin) & (side.hi + margin < cell.hi)
    if not is_point:
        return INNER if is_proved and is_clear else OPEN
    if not is_proved:
        return UNDECIDED  # The root is on some boundary, and is known as well as floats allow.
    copy(room.trial, room.values, solver.graph.variables)
    return SOLUTION if is_clear else SHARED


@step
def prove(solver: Solver) -> tuple[int, bool]:
    """The verdict on the box, which may be narrowed; and whether Newton's test was passed."""
    is_point = solver.graph.equations == solver.graph.variables
    # A wide region makes it easy to tell later that two boxes hold the same root.
    margin, shown = 2.0 if is_point else 0.0, UNCLEAR
    while margin >= 0 and (shown == UNCLEAR):
        shown, margin = inflate(solver, margin), margin - 2
    if shown != PROVED:
        return EMPTY if shown == NO_ROOT else OPEN, False
    for _ in range(TIGHTENINGS if is_point else 0):
        step_on_trial(solver)
    return place(solver, is_point), True
