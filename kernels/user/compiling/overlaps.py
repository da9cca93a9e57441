"""Finding `row[k:] += row[:-k]` and its like in a typed function.

numpy, and today's compiled steps, read the right side as it was before the statement. The first
release read items that it had already changed, so its results for such a search are in doubt.
"""

from typing import Any

from numba import types
from numba.core import ir, ir_utils


def updates_a_row_from_itself(function: Any, typemap: Any) -> bool:
    def shares_a_row(update: Any) -> bool:
        target, source = (_slice_of(function, typemap, each) for each in (update.lhs, update.rhs))
        return bool(target and source and target[0] == source[0] and target[1] != source[1])

    updates = (
        each for block in function.blocks.values() for each in block.find_exprs("inplace_binop")
    )
    return any(map(shares_a_row, updates))


def _slice_of(function: Any, typemap: Any, variable: Any) -> tuple[Any, Any] | None:
    """The spellings of a row and of a slice, if that is what a variable holds."""
    access = ir_utils.guard(function.get_definition, variable)
    if not (isinstance(access, ir.Expr) and access.op in ("getitem", "static_getitem")):
        return None
    index = access.index if access.op == "getitem" else access.index_var
    if index is None:
        return None
    packing = ir_utils.guard(function.get_definition, index)
    is_packed = isinstance(packing, ir.Expr) and packing.op == "build_tuple"
    *rows, last = (packing.items if is_packed else None) or [index]
    if not isinstance(typemap.get(last.name), types.SliceType):
        return None
    return [_spelling(function, each) for each in (access.value, *rows)], _spelling(function, last)


def _spelling(function: Any, variable: Any) -> Any:
    """Equal for two variables that are computed in the same way."""
    definition = ir_utils.guard(function.get_definition, variable)
    if isinstance(definition, ir.Const):
        return repr(definition.value)
    if isinstance(definition, ir.Arg | ir.Global | ir.FreeVar):
        return definition.name
    if not isinstance(definition, ir.Expr) or definition.op in ("phi", "iternext"):
        return variable.name
    details = [definition.op, *map(definition._kws.get, ("fn", "attr"))]
    if definition.op == "static_getitem":
        details.append(repr(definition.index))
    return details, [_spelling(function, each) for each in definition.list_vars()]
