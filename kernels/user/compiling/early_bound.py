"""Asking for the bound before the costly part of `descend`.

In branch and bound most children are cut off at once, and the state that `descend` built for them
is never read. So it is first run as a slice that sets only what `bound` depends on, and in full
only for a child that survives. A search with no `ascend` cannot tell: its steps must already work
whichever children were tried before, since a steal skips some and repeats others.
"""

from collections.abc import Callable
from types import FunctionType
from typing import Any

from numba.core.registry import cpu_target
from numba.extending import overload

from treeswarm.kernels.user.base import ReverseSearch, Search, defines
from treeswarm.kernels.user.compiling.assignments import named_by
from treeswarm.kernels.user.compiling.class_compiler import WRAPPER_OPTIONS, CompiledClass
from treeswarm.kernels.user.compiling.lowering import slicing
from treeswarm.kernels.user.steps.adapters import Move, Moves


def suits(search_class: type[Search]) -> bool:
    is_plain = isinstance(search_class.descend, FunctionType)
    has_undo = defines(search_class, "ascend") or issubclass(search_class, ReverseSearch)
    return is_plain and defines(search_class, "bound") and not has_undo


def split(
    search_class: type[Search],
    compiled: CompiledClass,
    full: Moves,
    moves_with: Callable[[Callable[[str], Move]], Moves],
) -> tuple[Moves, Move]:
    """Moves whose `descend` may be a slice, and the move that then finishes the descent."""
    request = slicing.Request(named_by(search_class, "bound") | set(search_class.shared))
    sliced = compiled.sliced("descend", request)
    moves = moves_with(lambda name: sliced if name == "descend" else compiled.method(name))
    go_down, go_up = full.descend, moves.ascend
    bound: Any = moves.bound

    def again(walker: Any, depth: Any, child: Any) -> None:
        go_up(walker, depth, child)
        go_down(walker, depth, child)
        bound(walker, depth + 1)  # It may leave something in the state.

    def finish_descent(walker: Any, depth: Any, child: Any) -> None:
        """All there is to do if no slice was worth making."""

    def choose(walker: Any, depth: Any, child: Any) -> Move:
        typing = cpu_target.typing_context  # Only compiling the first part tells whether it was.
        typing.resolve_function_type(
            typing.resolve_value_type(moves.descend), (walker, depth, child), {}
        )
        return again if request.is_met else finish_descent

    overload(finish_descent, jit_options=WRAPPER_OPTIONS, strict=False)(choose)
    return moves, finish_descent
