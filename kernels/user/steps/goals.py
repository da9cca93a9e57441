"""A search's moves as the driver's steps, for each goal: to count, to optimise, and to list."""

from collections.abc import Callable
from typing import Any, Final, NamedTuple

from treeswarm.kernels.contract import Steps
from treeswarm.kernels.engine.steps import Tally, step
from treeswarm.kernels.user.base import MAX_DEPTH
from treeswarm.kernels.user.steps.adapters import Move, Moves, agreed, whole

COST: Final = 0
LENGTH: Final = 1
NO_WITNESS: Final = -1

Mark = Callable[[Move], Move]


class State(NamedTuple):
    walker: Any
    path: Any  # the child taken at each depth, if the goal needs it
    witness: Any  # the path of the best solution known
    best: Any  # its COST, and its LENGTH or NO_WITNESS
    sign: int  # the cost of a value of 1


@step
def improves(state: State, cost: float, depth: int) -> bool:
    """Whether a solution of that cost, here or below, would be better than the witness.

    A tie goes to the earlier path, so the answer does not depend on who finds what first.
    """
    length = state.best[LENGTH]
    if length == NO_WITNESS:
        return True
    if cost != state.best[COST]:
        return not cost > state.best[COST]  # A bound that is NaN cuts off nothing.
    for level in range(min(depth, length)):
        if state.path[level] != state.witness[level]:
            return bool(state.path[level] < state.witness[level])
    return bool(depth < length)


@step
def keep(state: State, cost: int, depth: int) -> None:
    for level in range(depth):
        state.witness[level] = state.path[level]
    state.best[COST], state.best[LENGTH] = cost, depth


def steps_for(moves: Moves, goal: str, write: Move | None, mark: Mark) -> Steps:
    """`write(tally, solution)` is given for a listing. `mark` prepares a function to be a step."""
    count_children, go_up = moves.children, moves.ascend

    def children(state: State, depth: int) -> int:
        return whole(count_children(state.walker, depth))

    def ascend(state: State, depth: int, child: int) -> None:
        go_up(state.walker, depth, child)

    if goal == "first":  # All solutions tie, so the first one cuts off all that comes after it.
        moves = moves._replace(value=mark(lambda _, depth: 0), bound=mark(lambda _, depth: 0))
    if goal == "count" and (moves.solution or not write):
        descend = mark(_plain_descend(moves))
    else:
        descend = mark(_tracing_descend(moves))
    if goal != "count" and moves.bound:
        descend = mark(_bounded_descend(moves, descend, keeps_ties=write is not None))
    if write:
        visit = _listing_visit(moves, goal, write, mark)
    else:
        visit = _counting_visit(moves) if goal == "count" else _optimising_visit(moves)
    return Steps(mark(children), descend, mark(visit), mark(ascend), lists=write is not None)


def _plain_descend(moves: Moves) -> Move:
    go_down = moves.descend

    def descend(state: State, depth: int, child: int) -> bool:
        return agreed(go_down(state.walker, depth, child))

    return descend


def _tracing_descend(moves: Moves) -> Move:
    go_down = moves.descend

    def descend(state: State, depth: int, child: int) -> bool:
        if depth >= MAX_DEPTH:
            raise ValueError("the tree is more than a million levels deep")
        state.path[depth] = child
        return agreed(go_down(state.walker, depth, child))

    return descend


def _bounded_descend(moves: Moves, go_down: Move, keeps_ties: bool) -> Move:
    bound, go_up = moves.bound, moves.ascend
    assert bound

    def descend(state: State, depth: int, child: int) -> bool:
        if not go_down(state, depth, child):
            return False
        cost = state.sign * bound(state.walker, depth + 1)
        if (keeps_ties and cost == state.best[COST]) or improves(state, cost, depth + 1):
            return True
        go_up(state.walker, depth, child)
        return False

    return descend


def _counting_visit(moves: Moves) -> Move:
    is_solution = moves.is_solution

    def visit(state: State, depth: int, tally: Tally) -> int:
        if is_solution(state.walker, depth):
            tally.counts[0] += 1
        return 0

    return visit


def _optimising_visit(moves: Moves) -> Move:
    is_solution, value = moves.is_solution, moves.value
    assert value

    def visit(state: State, depth: int, tally: Tally) -> int:
        if is_solution(state.walker, depth):
            cost = state.sign * whole(value(state.walker, depth))
            if improves(state, cost, depth):
                keep(state, cost, depth)
        return 0

    return visit


def _listing_visit(moves: Moves, goal: str, write: Move, mark: Mark) -> Move:
    is_solution = moves.is_solution
    solution: Any = moves.solution
    value: Any = moves.value

    def is_optimal(state: State, depth: int) -> bool:
        cost = state.sign * whole(value(state.walker, depth))
        if state.best[LENGTH] == NO_WITNESS or cost < state.best[COST]:
            raise ValueError("the listing met a solution better than the optimum; check `bound`")
        return bool(cost == state.best[COST])

    def write_solution(state: State, depth: int, tally: Tally) -> None:
        write(tally, solution(state.walker, depth))

    def write_path(state: State, depth: int, tally: Tally) -> None:
        write(tally, state.path[:depth])

    is_wanted = mark((lambda state, depth: True) if goal == "count" else is_optimal)
    write_line = mark(write_solution if solution else write_path)

    def visit(state: State, depth: int, tally: Tally) -> int:
        if is_solution(state.walker, depth) and is_wanted(state, depth):
            tally.counts[0] += 1
            write_line(state, depth, tally)
        return 0

    return visit
