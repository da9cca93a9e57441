"""Which side of a box to split, and where."""

from typing import Final

from treeswarm.kernels.engine.steps import routine, step
from treeswarm.kernels.families.ncsp.arithmetic.intervals import (
    INFINITY,
    LARGEST,
    Interval,
    least,
    magnitude,
)
from treeswarm.kernels.families.ncsp.boxes import load, width
from treeswarm.kernels.families.ncsp.jacobian import holds
from treeswarm.kernels.families.ncsp.newton import HUGE
from treeswarm.kernels.families.ncsp.solver import ROUND_ROBIN, SMEAR, Solver

NONE: Final = -1


@step
def smear(solver: Solver, at: int) -> float:
    side = load(solver.room.values, solver.graph.lists[at])
    return least(magnitude(load(solver.survey.gradients, at)), HUGE) * least(width(side), HUGE)


@routine
def score_by_smear(solver: Solver) -> None:
    """Each constraint that is still in doubt shares one point among its variables, by how much
    each can move its value."""
    graph, scores = solver.graph, solver.room.scores
    for variable in range(graph.variables):
        scores[variable] = 0.0
    for number in range(len(graph.constraints)):
        first, end = graph.constraints[number]["variables"], graph.constraints[number]["shared"]
        total = 0.0
        for at in range(first, end):
            total += smear(solver, at)
        if total > 0 and not holds(graph, solver.survey, number):
            for at in range(first, end):
                scores[graph.lists[at]] += smear(solver, at) / total


@step
def cut_of(side: Interval, share: float) -> float:
    """A point strictly inside, if floats allow. Towards infinity the cuts grow by squaring."""
    lo, hi = side
    if lo == -INFINITY and hi == INFINITY:
        return 2 * share - 1
    if lo == -INFINITY or hi == INFINITY:
        sign, end = (1.0, lo) if hi == INFINITY else (-1.0, -hi)
        return sign * (share if end < 0 else least((end + 2) * (end + 2) + share, LARGEST))
    cut = lo * (1 - share) + hi * share
    return cut if lo < cut < hi else lo / 2 + hi / 2


@routine
def choose(solver: Solver, previous: int, is_function: bool) -> tuple[int, float]:
    """A variable and a cut; or NONE, if every side is as narrow as was asked, or as floats allow.

    Where the unknowns are a function of the parameters, splitting those is enough, and
    a plane through an unknown would cut the function's graph into pieces that cannot be proved.
    """
    count, eps, branch = solver.graph.variables, solver.settings.eps, solver.settings.branch
    if branch == SMEAR:
        score_by_smear(solver)
    best, best_rank, best_cut = NONE, 0.0, 0.0
    for turn in range(count):
        variable = (previous + 1 + turn) % count
        side = load(solver.room.values, variable)
        cut, size = cut_of(side, solver.settings.split), side.hi - side.lo
        if (
            side.lo < cut < side.hi
            and size > eps
            and not (is_function and solver.newton.columns[variable] >= 0)
        ):
            rank = 1.0 if branch == ROUND_ROBIN else size
            if branch == SMEAR:  # Its size counts only among sides that have no score.
                rank = solver.room.scores[variable] + least(size, HUGE) / (HUGE * HUGE)
            if size == INFINITY:
                return variable, cut
            if rank > best_rank or best == NONE:
                best, best_rank, best_cut = variable, rank, cut
    return best, best_cut
