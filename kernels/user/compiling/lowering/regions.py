"""Which memory each variable of a function may refer to.

A region is an attribute of `self`, or the arrays that one expression of the function makes.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, Final

from numba import types
from numba.core import analysis, ir

from treeswarm.kernels.user.compiling.lowering.arrays import SCALARS
from treeswarm.kernels.user.compiling.self_type import SelfType

UNKNOWN: Final = "?"
_WITHOUT_MEMORY: Final = (
    *SCALARS,
    *(types.NoneType, types.SliceType, types.RangeType, types.RangeIteratorType, types.Omitted),
    *(types.Function, types.Dispatcher, types.Module, types.DTypeSpec, types.StringLiteral),
    SelfType,
)


class Regions:
    """`makes_array` tells the expressions whose result is a new array."""

    def __init__(
        self, function: Any, typeof: Callable[[str], Any], makes_array: Callable[[Any], bool]
    ) -> None:
        self._blocks, self._typeof = function.blocks, typeof
        statements = [each for block in self._blocks.values() for each in block.body]
        assignments = [each for each in statements if isinstance(each, ir.Assign)]
        self.made = {  # The region of each such expression.
            id(each.value): f"{function.func_id.unique_name} {at}"
            for at, each in enumerate(assignments)
            if isinstance(each.value, ir.Expr) and makes_array(each)
        }
        self._regions: dict[str, set[str]] = defaultdict(set)
        holders = [each for each in assignments if has_memory(self._typeof(each.target.name))]
        while sum(map(self._spread, holders)):
            pass
        self._escaped = {
            region
            for each in statements
            if self._may_keep(each)
            for variable in each.list_vars()
            for region in self._regions[variable.name]
        }

    def of(self, variable: Any) -> str | None:
        """The region that it is sure to lie in."""
        regions = self._regions[variable.name]
        return next(iter(regions)) if len(regions) == 1 and UNKNOWN not in regions else None

    def reached_by(self, variable: Any) -> set[str]:
        return self._regions[variable.name]

    def buffers_for(self, assignment: Any) -> int:
        """How many buffers, used in turn, can hold all the arrays that it makes; or 0 if no number.

        One will do if each array is dead before the next is made, and two if it is an operand.
        """
        region = self.made[id(assignment.value)]
        outliving = self._live_after(assignment) - {assignment.target.name}
        if region in self._escaped or any(region in self._regions[name] for name in outliving):
            return 0
        return 1 + any(region in self._regions[each.name] for each in assignment.value.list_vars())

    def _spread(self, assignment: Any) -> bool:
        known = self._regions[assignment.target.name]
        before = len(known)
        known |= self._sources(assignment.value)
        return len(known) > before

    def _sources(self, value: Any) -> set[str]:
        if isinstance(value, ir.Var):
            return self._regions[value.name]
        if not isinstance(value, ir.Expr):
            return {UNKNOWN}
        if id(value) in self.made:
            return {self.made[id(value)]}
        if value.op in ("null", "undef"):
            return set()
        viewed = value.lhs if value.op == "inplace_binop" else value._kws.get("value")
        kind = self._typeof(viewed.name) if isinstance(viewed, ir.Var) else None
        if value.op == "getattr" and isinstance(kind, SelfType) and kind.are_arrays_apart:
            return {f"self.{value.attr}" if value.attr in kind.fields else UNKNOWN}
        is_view = value.op in ("getitem", "static_getitem", "inplace_binop")
        if is_view and isinstance(kind, types.Array) and self._is_basic(value):
            return self._regions[viewed.name]
        return {UNKNOWN}.union(*(self._regions[each.name] for each in value.list_vars()))

    def _is_basic(self, expr: Any) -> bool:
        index = index_of(expr) if expr.op != "inplace_binop" else None
        return index is None or not has_memory(self._typeof(index.name))

    def _may_keep(self, statement: Any) -> bool:
        """Whether it may leave a reference to an array where these sets would not follow it."""
        if isinstance(statement, ir.Return | ir.DynamicRaise | ir.DynamicTryRaise):
            return True
        parts = (part for each in statement.list_vars() for part in _parts(self._typeof(each.name)))
        return not all(isinstance(part, (types.Array, *_WITHOUT_MEMORY)) for part in parts)

    def _live_after(self, statement: Any) -> set[str]:
        graph = analysis.compute_cfg_from_blocks(self._blocks)
        uses = analysis.compute_use_defs(self._blocks)
        live_in = analysis.compute_live_map(graph, self._blocks, uses.usemap, uses.defmap)
        label = next(
            label
            for label, block in self._blocks.items()
            if any(each is statement for each in block.body)
        )
        live = {name for following, _ in graph.successors(label) for name in live_in[following]}
        for each in reversed(self._blocks[label].body):
            if each is statement:
                break
            if isinstance(each, ir.Assign):
                live.discard(each.target.name)
            live.update(variable.name for variable in operands_of(each))
        return live


def index_of(access: Any) -> Any:
    """The variable that holds the index of a `getitem` or a `setitem`, if there is one."""
    is_static = (
        isinstance(access, ir.StaticSetItem) or getattr(access, "op", "") == "static_getitem"
    )
    return access.index_var if is_static else access.index


def operands_of(statement: Any) -> list[Any]:
    if not isinstance(statement, ir.Assign):
        return list(statement.list_vars())
    value = statement.value
    if isinstance(value, ir.Inst):
        return list(value.list_vars())
    return [value] if isinstance(value, ir.Var) else []


def _parts(kind: Any) -> Iterator[Any]:
    """The types that a value is made of, through tuples and iterators."""
    if isinstance(kind, types.BaseTuple) and not isinstance(kind, SelfType):
        inner = list(kind)
    elif isinstance(kind, types.Pair):
        inner = [kind.first_type, kind.second_type]
    elif isinstance(kind, types.ZipType):
        inner = list(kind.source_types)
    else:
        wrappers = {
            types.BoundFunction: "this",
            types.Optional: "type",
            types.ArrayIterator: "array_type",
            types.EnumerateType: "source_type",
        }
        inner = [getattr(kind, name) for each, name in wrappers.items() if isinstance(kind, each)]
        if not inner:
            yield kind
    for each in inner:
        yield from _parts(each)


def has_memory(kind: Any) -> bool:
    return not all(isinstance(part, _WITHOUT_MEMORY) for part in _parts(kind))
