"""A search's moves as the driver's steps, for each goal: to count, to optimise, and to list."""

from collections.abc import Callable
from typing import Any, NamedTuple

from treeswarm.kernels.contract import Steps
from treeswarm.kernels.engine.steps import Tally, step
from treeswarm.kernels.user.base import MAX_DEPTH
from treeswarm.kernels.user.steps.adapters import Move, Moves, agreed, as_bound, as_value, whole
from treeswarm.kernels.user.steps.incumbent import (
    HAS_MET_NAN,
    IS_LEVEL_PRUNED,
    LENGTH,
    LIMIT,
    NO_WITNESS,
    State,
    beats,
    cost_to_beat,
    is_real,
    keep,
    limit_for,
)
from treeswarm.kernels.user.steps.weights import is_found

Mark = Callable[[Move], Move]


class Options(NamedTuple):
    write: Move | None = None  # (tally, solution), for a listing
    record_sums: Move | None = None  # (state, depth, tally), for a search with sums
    prunes_levels: bool = False
    # (path, cost) -> the cost when the solution is reached straight from the root. Uncompiled
    # steps need it, for `-=` does not quite undo `+=` on reals.
    replayed_cost: Move | None = None
    # (walker, depth, child), where `descend` does only as much as `bound` needs: it does the rest.
    finish_descent: Move | None = None


def steps_for(moves: Moves, goal: str, options: Options, mark: Mark) -> Steps:
    """`mark` prepares a function to be a step."""
    count_children, go_up, write = moves.children, moves.ascend, options.write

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
        descend = mark(_bounded_descend(moves, descend, options))
    cost_here = None if goal == "count" else mark(_costing(moves, options.replayed_cost))
    if write:
        visit = _listing_visit(moves, cost_here, write, mark)
    else:
        visit = _optimising_visit(moves, cost_here) if cost_here else _counting_visit(moves)
    if options.record_sums:
        visit = _summing_visit(mark(visit), options.record_sums)
    return Steps(
        mark(children),
        descend,
        mark(visit),
        mark(ascend),
        refuses_rest=_is_level_pruned if options.prunes_levels else None,
        logs=options.record_sums is not None,
        lists=write is not None,
    )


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


def _bounded_descend(moves: Moves, go_down: Move, options: Options) -> Move:
    bound, go_up = moves.bound, moves.ascend
    keeps_ties, prunes_levels = options.write is not None, options.prunes_levels
    finish_descent = options.finish_descent or _is_finished
    assert bound

    def descend(state: State, depth: int, child: int) -> bool:
        if prunes_levels:
            state.best[IS_LEVEL_PRUNED] = 0
        if not go_down(state, depth, child):
            return False
        given = bound(state.walker, depth + 1)
        cost, limit = state.sign * as_bound(given), limit_for(state, given)
        if (keeps_ties and cost == limit) or beats(state, cost, limit, depth + 1):
            finish_descent(state.walker, depth, child)
            return True
        go_up(state.walker, depth, child)
        if prunes_levels:  # A later sibling has no better bound, and would lose a tie as well.
            state.best[IS_LEVEL_PRUNED] = 1
        return False

    return descend


@step
def _is_finished(walker: Any, depth: int, child: int) -> None:
    pass


@step
def _is_level_pruned(state: State) -> bool:
    return bool(state.best[IS_LEVEL_PRUNED])


def _summing_visit(count: Move, record_sums: Move) -> Move:
    def visit(state: State, depth: int, tally: Tally) -> Any:
        record_sums(state, depth, tally)
        return count(state, depth, tally)

    return visit


def _costing(moves: Moves, replayed_cost: Move | None) -> Move:
    value = moves.value
    assert value

    def cost_here(state: State, depth: int) -> Any:
        cost = state.sign * as_value(value(state.walker, depth))
        if cost != cost:
            state.best[HAS_MET_NAN] = 1  # Only Python can name the user's line.
        return cost

    if not replayed_cost:
        return cost_here

    def exact_cost_here(state: State, depth: int) -> Any:
        cost = cost_here(state, depth)
        if is_real(cost) and cost <= state.best[LIMIT]:
            return replayed_cost(tuple(state.path[:depth].tolist()), cost)
        return cost

    return exact_cost_here


def _counting_visit(moves: Moves) -> Move:
    is_solution = moves.is_solution

    def visit(state: State, depth: int, tally: Tally) -> int:
        if is_found(state, is_solution(state.walker, depth)):
            tally.counts[0] += 1
        return 0

    return visit


def _optimising_visit(moves: Moves, cost_here: Move) -> Move:
    is_solution = moves.is_solution

    def visit(state: State, depth: int, tally: Tally) -> int:
        if is_solution(state.walker, depth):
            cost = cost_here(state, depth)
            if beats(state, cost, cost_to_beat(state, cost), depth):
                keep(state, state.path, depth, cost)
        return 0

    return visit


def _listing_visit(moves: Moves, cost_here: Any, write: Move, mark: Mark) -> Move:
    is_solution = moves.is_solution
    solution: Any = moves.solution

    def is_optimal(state: State, depth: int) -> bool:
        cost = cost_here(state, depth)
        optimum = cost_to_beat(state, cost)
        if cost < optimum or (cost == optimum and state.best[LENGTH] == NO_WITNESS):
            raise ValueError("the listing met a solution better than the optimum; check `bound`")
        return bool(cost == optimum)

    def write_solution(state: State, depth: int, tally: Tally) -> None:
        write(tally, solution(state.walker, depth))

    def write_path(state: State, depth: int, tally: Tally) -> None:
        write(tally, state.path[:depth])

    is_wanted = mark(is_optimal if cost_here else lambda state, depth: True)
    write_line = mark(write_solution if solution else write_path)

    def visit(state: State, depth: int, tally: Tally) -> int:
        if is_found(state, is_solution(state.walker, depth)) and is_wanted(state, depth):
            tally.counts[0] += 1
            write_line(state, depth, tally)
        return 0

    return visit
