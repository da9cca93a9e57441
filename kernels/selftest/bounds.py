"""A search with the user's bound must find as good a solution as one without."""

import math
import time
from dataclasses import dataclass

from treeswarm.kernels.selftest.fault import FaultError
from treeswarm.kernels.selftest.walks import place
from treeswarm.kernels.user.steps.adapters import agreed
from treeswarm.kernels.user.steps.witness import Stepwise


@dataclass
class _Level:
    children: int
    cut_at: int | None  # The depth at which the bound cut this node off, if it did.
    next_child: int = 0
    has_cut_a_child: bool = False


def check_bound(stepwise: Stepwise, sign: int, prunes_levels: bool, seconds: float) -> None:
    """Makes both searches at once, by going on below each node that the bound cuts off.

    With `prunes_levels`, that cuts off its later siblings too. Raises FaultError.
    """
    moves, walker = stepwise.moves, stepwise.root()
    assert moves.value
    assert moves.bound
    value, deadline = moves.value, time.thread_time() + seconds
    with_it = without = math.inf
    path: list[int] = []
    cut_node: list[int] = []

    def entered(cut_at: int | None) -> _Level:
        nonlocal with_it, without, cut_node
        level = _Level(moves.children(walker, len(path)), cut_at)
        if moves.is_solution(walker, len(path)):
            cost = sign * _plain(value(walker, len(path)))
            if cut_at is None:
                with_it = min(with_it, cost)
            elif cost < without:
                without, cut_node = cost, path[:cut_at]
        return level

    levels = [entered(None)]
    while levels and time.thread_time() < deadline:
        level, depth = levels[-1], len(path)
        child, level.next_child = level.next_child, level.next_child + 1
        if child >= level.children:
            del levels[-1]
            if path:
                moves.ascend(walker, depth - 1, path.pop())
        elif agreed(moves.descend(walker, depth, child)):
            path.append(child)
            is_cut = sign * _plain(moves.bound(walker, depth + 1)) >= with_it != math.inf
            level.has_cut_a_child = is_cut or (prunes_levels and level.has_cut_a_child)
            levels.append(entered(level.cut_at or (depth + 1 if level.has_cut_a_child else None)))
    is_rounding = isinstance(without, float) and math.isclose(without, with_it, rel_tol=1e-12)
    if without < with_it and not is_rounding:
        raise FaultError(
            "bound",
            f"cuts off better solutions: {sign * with_it} with it, {sign * without} without, "
            f"at or below {place(cut_node)}",
        )


def _plain(number: float) -> float:
    """Negating one of numpy's unsigned integers would wrap."""
    return number.item() if hasattr(number, "item") else number
