"""Pruning one box: the contractors in turn while they pay, and then an attempt at a proof."""

from typing import Final

from treeswarm.kernels.engine.steps import step
from treeswarm.kernels.families.ncsp.arithmetic.intervals import most
from treeswarm.kernels.families.ncsp.boxes import copy, gain, load
from treeswarm.kernels.families.ncsp.hc4 import EVERYTHING, propagate
from treeswarm.kernels.families.ncsp.jacobian import inequalities_hold, take_survey
from treeswarm.kernels.families.ncsp.newton import NO_ROOT, REGULAR, newton_step
from treeswarm.kernels.families.ncsp.proof import prove, tolerance
from treeswarm.kernels.families.ncsp.shaving import shave
from treeswarm.kernels.families.ncsp.solver import EMPTY, HC4, INNER, OPEN, SHAVE, Solver

WORTH_A_ROUND: Final = 0.25
MAX_ROUNDS: Final = 40


@step
def contract(solver: Solver) -> int:
    """Returns what Newton's last step showed. The survey is then of a box that holds this one."""
    graph, room, eps, pruning = (
        solver.graph,
        solver.room,
        solver.settings.eps,
        solver.settings.prune,
    )
    count, is_shaved, shown = graph.variables, pruning != SHAVE, REGULAR
    for _ in range(MAX_ROUNDS):
        if not propagate(graph, solver.agenda, room.values, EVERYTHING, eps):
            return NO_ROOT
        copy(room.values, solver.survey.values, count)
        take_survey(graph, solver.survey)
        copy(room.values, room.earlier, count)
        if pruning != HC4:
            shown = newton_step(graph, solver.survey, solver.newton, room.values)
        if shown == NO_ROOT:
            break
        if gain(room.earlier, room.values, count, eps) < WORTH_A_ROUND:
            if is_shaved:
                break
            if not shave(solver):
                return NO_ROOT
            is_shaved = True
            if gain(room.earlier, room.values, count, eps) < WORTH_A_ROUND:
                break
    return shown


@step
def is_small(solver: Solver) -> bool:
    verdict = True
    for variable in range(solver.graph.variables):
        side = load(solver.room.values, variable)
        verdict &= side.hi - side.lo <= most(solver.settings.eps, tolerance(solver, variable, side))
    return verdict


@step
def prune(solver: Solver) -> tuple[int, bool]:
    """The verdict on the box in `room.values`, and whether its unknowns seem to be a function of
    its parameters."""
    graph = solver.graph
    shown = contract(solver)
    if shown == NO_ROOT:
        return EMPTY, False
    if not graph.equations:
        return INNER if inequalities_hold(graph, solver.survey) else OPEN, False
    is_paving = graph.equations < graph.variables
    is_function = (shown == REGULAR) & (solver.settings.prune != HC4)
    for unknown in solver.newton.unknowns:
        is_function &= solver.newton.is_dominant[unknown] != 0
    # More equations than variables can be shown to have no root, but never to have one.
    if not (
        shown == REGULAR if is_paving else graph.equations == graph.variables and is_small(solver)
    ):
        return OPEN, False
    verdict, has_passed = prove(solver)
    return verdict, is_paving & (is_function | has_passed)
