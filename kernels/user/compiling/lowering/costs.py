"""The lines of a user's steps that allocate memory even when compiled, for `selftest` to name."""

from typing import Any, Final

import numba
from numba import types
from numba.core import ir
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from treeswarm.kernels.contract import Steps
from treeswarm.kernels.engine.steps import Tally
from treeswarm.kernels.user.compiling.lowering.regions import has_memory, index_of
from treeswarm.kernels.user.errors import fault_at

NOTES: Final = "costly lines"  # The global of a user's function that holds its class's `Costs`.

_KEPT: Final = (
    "allocates an array that is returned or kept; make one in `__init__`, and write into it"
)
_BY_NUMPY: Final = "allocates an array; a loop that fills one made in `__init__` is faster"
_BY_INDEX: Final = "indexing with an array allocates a copy; a loop over the items is faster"
_CONTAINER: Final = "allocates a list, set or dict; an array made in `__init__` is faster"
_CONTAINERS: Final = (types.List, types.Set, types.ListType, types.DictType)
_VIEWS: Final = frozenset(
    [
        "reshape",
        "ravel",
        "view",
        "transpose",
        "asarray",
        "ascontiguousarray",
        "flip",
        "swapaxes",
        "expand_dims",
    ]
)


class Costs:
    def __init__(self) -> None:
        self.is_read = False  # Whether this process has compiled the steps.
        self.reasons: dict[tuple[str, int], str] = {}

    def in_words(self) -> list[str]:
        return [str(fault_at(*place, reason)) for place, reason in sorted(self.reasons.items())]


def note(lower: Any, assignment: Any) -> None:
    costs = lower.func_ir.func_id.func.__globals__.get(NOTES, Costs())
    costs.is_read = True
    is_listing = lower.func_ir.func_id.func_name == "solution"  # Its line costs more to write.
    is_judged = isinstance(assignment.value, ir.Expr) and not is_listing
    if is_judged and (reason := _reason(lower, assignment)):
        costs.reasons.setdefault((assignment.loc.filename, assignment.loc.line), reason)


def read_steps(steps: Steps, state: Any) -> None:
    """Lowers the steps, without making machine code of them."""
    typing, here = cpu_target.typing_context, (numba.typeof(state), types.int64)
    text = types.uint8[::1]
    tally = types.NamedTuple([types.int64[::1], text, text], Tally)
    calls: list[tuple[Any, tuple[Any, ...]]] = [
        (steps.children, here),
        (steps.visit, (*here, tally)),
    ]
    calls += ((move, (*here, types.int64)) for move in (steps.descend, steps.ascend) if move)
    with global_compiler_lock:
        typing.refresh()
        for function, arguments in calls:
            typing.resolve_function_type(typing.resolve_value_type(function), arguments, {})


def _reason(lower: Any, assignment: Any) -> str:
    expr, kind = assignment.value, lower.typeof(assignment.target.name)
    if id(expr) in lower.rows.regions.made:
        return "" if lower.rows.is_free(assignment) else _KEPT
    is_made = expr.op in ("arrayexpr", "build_list", "build_set") or _calls_numpy(lower, expr)
    if isinstance(kind, _CONTAINERS):
        return _CONTAINER if is_made else ""
    if not has_memory(kind):
        return ""
    if expr.op == "getitem" and isinstance(lower.typeof(expr.value.name), types.Array):
        return _BY_INDEX if has_memory(lower.typeof(index_of(expr).name)) else ""
    holds_array = isinstance(getattr(kind, "dtype", None), types.Array)
    return _BY_NUMPY if is_made and (isinstance(kind, types.Array) or holds_array) else ""


def _calls_numpy(lower: Any, expr: Any) -> bool:
    """Or a built-in function. A function of the user's is judged by its own lines."""
    if expr.op != "call":
        return False
    kind, named = lower.typeof(expr.func.name), lower.definition_of(expr.func)
    if isinstance(named, ir.Expr) and named.op == "getattr" and named.attr in _VIEWS:
        return False
    if isinstance(kind, types.BoundFunction):
        return isinstance(kind.this, types.Array)
    module = getattr(getattr(kind, "typing_key", None), "__module__", None) or "numpy"
    return isinstance(kind, types.Function) and module.startswith(("numpy", "builtins", "numba"))
