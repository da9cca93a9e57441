"""A sum as compiled steps see it: a type that can be indexed and added to, and never read.

Its value is a few words: the address of the state's appender, its first cell, and its shape.
Indexing gives the same type with fewer dimensions, and with none it is a cell.
"""

import operator
from typing import Any, Final

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.core.typing.templates import (
    AbstractTemplate,
    AttributeTemplate,
    infer_getattr,
    infer_global,
    signature,
)
from numba.extending import lower_builtin, lower_getattr, models, register_model, unbox

from treeswarm.kernels.engine.steps import Integers
from treeswarm.kernels.user.compiling.integers.mixed import MIXED
from treeswarm.kernels.user.steps.compiled_sums import LOW_BITS, LOW_MASK, append_term
from treeswarm.kernels.user.sums import UNASSIGNABLE, UNREADABLE
from treeswarm.kernels.user.totals import SumsLayout

_WORD: Final = ir.IntType(64)
_INTEGERS: Final = (types.Integer, types.Boolean)


class Table:
    def __init__(self, words: tuple[int, ...]) -> None:
        self.words = words

    @property
    def _numba_type_(self) -> "TableType":
        return TableType(len(self.words) - 2)


def tables_of(layout: SumsLayout, appender: Integers) -> list[Table]:
    """One for each sum. The state that holds them must also keep the appender."""
    address = appender.ctypes.data
    return [Table((address, layout.starts[name], *shape)) for name, shape in layout.shapes.items()]


class TableType(types.Type):  # type: ignore[misc]
    mutable = True  # Or numba would take `+=` for `+`, which reads.

    def __init__(self, ndim: int) -> None:
        self.ndim, self.words = ndim, ndim + 2
        super().__init__(f"treeswarm.sums({ndim}d)")


class TermType(types.Type):  # type: ignore[misc]
    """What `+=` makes of a cell, and hands back to the table: the two words of an amount."""

    words = 2

    def __init__(self) -> None:
        super().__init__("treeswarm.sums(term)")


class _Words(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: TableType | TermType) -> None:
        super().__init__(manager, kind, ir.ArrayType(_WORD, kind.words))


def _unbox_table(kind: TableType, table: Any, unboxing: Any) -> Any:
    words = unboxing.pyapi.object_getattr_string(table, "words")
    native = unboxing.unbox(types.UniTuple(types.int64, kind.words), words)
    unboxing.pyapi.decref(words)
    return native


def _kinds_in(index: Any) -> tuple[Any, ...]:
    return tuple(index) if isinstance(index, types.BaseTuple) else (index,)


def _selected(table: TableType, index: Any) -> TableType:
    kinds = _kinds_in(index)
    if len(kinds) > table.ndim or not all(isinstance(each, _INTEGERS) for each in kinds):
        raise TypingError(UNASSIGNABLE)
    return TableType(table.ndim - len(kinds))


def _assigned(table: TableType, index: Any, term: Any) -> Any:
    if _selected(table, index).ndim or not isinstance(term, TermType):
        raise TypingError(UNASSIGNABLE)
    return types.none


def _added(cell: TableType, amount: Any) -> TermType:
    if cell.ndim or isinstance(amount, TableType):
        raise TypingError(UNASSIGNABLE if cell.ndim else UNREADABLE)
    if not isinstance(amount, _INTEGERS):
        raise TypingError(f"a step must add integers to a sum, not {amount}")
    return TermType()


def _located(context: Any, builder: Any, kind: Any, table: Any, index: Any) -> list[Any]:
    """The words of what an index selects. It is always checked, or a total would be wrong."""
    address, first, *shape = cgutils.unpack_tuple(builder, table)
    indices = cgutils.unpack_tuple(builder, index) if isinstance(kind, types.BaseTuple) else [index]
    cell = _WORD(0)
    for each, given, length in zip(_kinds_in(kind), indices, shape, strict=False):
        at = context.cast(builder, given, each, types.int64)
        if each != types.uint64:
            at = builder.select(builder.icmp_signed("<", at, _WORD(0)), builder.add(at, length), at)
        with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", at, length)):
            message = "`tally` gave an index that is outside the shape of a sum"
            context.call_conv.return_user_exc(builder, IndexError, (message,))
        cell = builder.add(builder.mul(cell, length), at)
    rest = shape[len(indices) :]
    for length in rest:
        cell = builder.mul(cell, length)
    return [address, builder.add(first, cell), *rest]


def _get_item(context: Any, builder: Any, call: Any, values: Any) -> Any:
    return cgutils.pack_array(builder, _located(context, builder, call.args[1], *values))


def _set_item(context: Any, builder: Any, call: Any, values: Any) -> Any:
    cell = _located(context, builder, call.args[1], *values[:2])
    function = context.typing_context.resolve_value_type(append_term)
    appending = function.get_call_type(context.typing_context, (types.int64,) * 4, {})
    term = cgutils.unpack_tuple(builder, values[2])
    context.get_function(function, appending)(builder, [*cell, *term])
    return context.get_dummy_value()


def _add(context: Any, builder: Any, call: Any, values: Any) -> Any:
    amount = context.cast(builder, values[1], call.args[1], MIXED)
    words = builder.and_(amount, amount.type(LOW_MASK)), builder.ashr(amount, amount.type(LOW_BITS))
    return cgutils.pack_array(builder, [builder.trunc(each, _WORD) for each in words])


def _subtract(context: Any, builder: Any, call: Any, values: Any) -> Any:
    words = cgutils.unpack_tuple(builder, _add(context, builder, call, values))
    return cgutils.pack_array(builder, list(map(builder.neg, words)))


def _length(context: Any, builder: Any, call: Any, values: Any) -> Any:
    return builder.extract_value(values[0], 2)


def _shape(context: Any, builder: Any, kind: TableType, table: Any) -> Any:
    return cgutils.pack_array(builder, cgutils.unpack_tuple(builder, table)[2:], _WORD)


class _Attributes(AttributeTemplate):  # type: ignore[misc]
    key = TableType

    def resolve_shape(self, kind: TableType) -> Any:
        return types.UniTuple(types.int64, kind.ndim)


def _define(operation: Any, type_of: Any, emit: Any) -> None:
    """As typing and lowering, for an overload would be compiled again for each kind of index."""

    def generic(template: Any, kinds: Any, options: Any) -> Any:
        if not (kinds and isinstance(kinds[0], TableType)):
            return None
        kinds = tuple(map(types.unliteral, kinds))
        return (kind := type_of(*kinds)) and signature(kind, *kinds)

    infer_global(operation)(type("Sums", (AbstractTemplate,), {"generic": generic}))
    lower_builtin(operation, TableType, types.VarArg(types.Any))(emit)


register_model(TableType)(_Words)
register_model(TermType)(_Words)
unbox(TableType)(_unbox_table)
infer_getattr(_Attributes)
lower_getattr(TableType, "shape")(_shape)
_define(operator.getitem, _selected, _get_item)
_define(operator.setitem, _assigned, _set_item)
_define(operator.iadd, _added, _add)
_define(operator.isub, _added, _subtract)
_define(len, lambda table: types.int64 if table.ndim else None, _length)
