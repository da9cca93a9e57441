"""Checking a witness, which is a path, by taking the user's steps along it from a fresh root."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from treeswarm.kernels.user.errors import fault_of
from treeswarm.kernels.user.instances import Instances
from treeswarm.kernels.user.rules import in_words
from treeswarm.kernels.user.steps.adapters import Moves, agreed, as_value, moves_of, walker_of


class Solution(NamedTuple):
    value: int | float
    shown: Any  # as JSON
    bounds: list[Any]  # the user's, at each node on the way but the root


class Stepwise(NamedTuple):
    """A search's steps as Python calls them, one at a time. Compiled ones stay compiled."""

    moves: Moves
    root: Callable[[], Any]  # Makes a walker.


def uncompiled(instances: Instances) -> Stepwise:
    return Stepwise(moves_of(instances.search_class), lambda: walker_of(instances.fresh()))


def replayed(stepwise: Stepwise, home: str, path: tuple[int, ...], valued: bool) -> Solution | None:
    """The solution at the end of a path, if there is one. Raises InputError if a step raises."""
    try:
        with np.errstate(over="ignore"):  # Compiled integers wrap without a word.
            return _replayed(stepwise.moves, stepwise.root(), path, valued)
    except BaseException as error:
        raise fault_of(error, home) from None


def _replayed(moves: Moves, walker: Any, path: tuple[int, ...], valued: bool) -> Solution | None:
    bounds = []
    for depth, child in enumerate(path):
        if not 0 <= child < moves.children(walker, depth):
            return None
        if not agreed(moves.descend(walker, depth, child)):
            return None
        if valued and moves.bound:
            bounds.append(moves.bound(walker, depth + 1))
    depth = len(path)
    moves.children(walker, depth)  # As the driver does: it may leave something in the state.
    if not moves.is_solution(walker, depth):
        return None
    value = as_value(moves.value(walker, depth)) if valued and moves.value else 0
    shown = moves.solution(walker, depth) if moves.solution else path
    return Solution(value, as_json(shown), bounds)


def as_json(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    if isinstance(value, dict):
        return {str(key): as_json(item) for key, item in value.items()}
    return value if value is None or isinstance(value, int | float | str) else str(value)


def as_line(solution: Any) -> str:
    """A solution on one line: the items of a sequence with spaces between."""
    return in_words(as_json(solution.ravel() if isinstance(solution, np.ndarray) else solution))
