"""The `self` of compiled steps: a tuple of the attributes, which never changes.

The plain attributes, which steps assign, are kept in the tuple's last item, an array of records.
Its first row holds their present values, and the rest those that were saved at each depth.
"""

import linecache
import mmap
from collections.abc import Callable
from typing import Any, Final

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.core.typing.templates import AttributeTemplate, infer_getattr, signature
from numba.extending import lower_builtin, models, register_model, type_callable, typeof_impl

from treeswarm.kernels.user.base import MAX_DEPTH
from treeswarm.kernels.user.compiling.integers.mixed import MIXED
from treeswarm.kernels.user.steps import plain

ROWS: Final = "plain attributes"  # The name of that item.

_PRESENT: Final = 0
_ROW_OF_DEPTH_0: Final = 1 - plain.ROOT
_EXACT_IN_A_FLOAT: Final = 1 << 53


class SelfType(types.NamedTuple):  # type: ignore[misc]
    are_arrays_apart: bool  # Whether no two attributes share memory that can be written.

    def __init__(self, members: Any, tuple_class: type) -> None:
        super().__init__(members, tuple_class)
        self.name = tuple_class.__name__  # It is in every error message, and every symbol.

    def plain_type(self, name: str) -> Any:
        """The type of a plain attribute, or None for any other name."""
        is_plain = ROWS in self.fields and name in self[-1].dtype.fields
        return self[-1].dtype.typeof(name) if is_plain else None


def self_classes(name: str, fields: tuple[str, ...], are_arrays_apart: bool) -> tuple[type, type]:
    """A class of tuples, and a numba type of its own, so that it can be given methods."""
    # Not `collections.namedtuple`, which refuses a field such as `_size`.
    members = {field: property(_getter(at)) for at, field in enumerate(fields)}
    tuple_class = type(name, (tuple,), {**members, "_fields": fields, "_asdict": None})
    kind = type(f"{name}Type", (SelfType,), {"are_arrays_apart": are_arrays_apart})
    register_model(kind)(models.TupleModel)
    typeof_impl.register(tuple_class)(
        lambda values, _: kind([numba.typeof(value) for value in values], tuple_class)
    )
    return tuple_class, kind


def is_number(value: object) -> bool:
    return isinstance(value, int | float | complex | np.number | np.bool_)


def rows_of(values: dict[str, Any]) -> Any:
    """The array for plain attributes that start with these values."""
    record = np.dtype([(name, _kept_as(value)) for name, value in values.items()], align=True)
    size = (MAX_DEPTH + _ROW_OF_DEPTH_0) * record.itemsize
    # Only the pages that are reached take memory. numpy would ask for huge ones.
    rows = np.frombuffer(mmap.mmap(-1, size, access=mmap.ACCESS_COPY), record)
    rows[:_ROW_OF_DEPTH_0] = tuple(values.values())
    return rows


def read_plain(context: Any, builder: Any, kind: SelfType, search: Any, name: str) -> Any:
    place = _place_of(context, builder, kind, search, name)
    return context.unpack_value(builder, kind.plain_type(name), place)


def assign_plain(lower: Any, assignment: Any) -> None:
    """Lowers `self.name = value`. numba's own cast would drop a fraction without a word."""
    context, builder, name = lower.context, lower.builder, assignment.attr
    kind, value = lower.typeof(assignment.target.name), lower.loadvar(assignment.value.name)
    given, kept = lower.typeof(assignment.value.name), kind.plain_type(name)
    value, given = (
        context.cast(builder, value, given, types.unliteral(given)),
        types.unliteral(given),
    )
    if remedy := _remedy(given, kept):
        raise TypingError(
            f"`self.{name}` starts as {kept}, which cannot hold this {given}; {remedy}",
            loc=assignment.loc,
        )
    if (is_past := _is_past(context, builder, value, given, kept)) is not None:
        with cgutils.if_unlikely(builder, is_past):
            shown = types.uint64 if given == MIXED else given
            # Not the line's number, as machine code is kept when lines only move.
            line = linecache.getline(assignment.loc.filename, assignment.loc.line).strip()
            message = (
                f"`self.{name}` starts as {kept}, which cannot hold this value; start it as "
                f"`np.{shown}(…)` in `__init__` (in `{line}`)"
            )
            lower.return_exception(OverflowError, (message,), loc=assignment.loc)
    place = _place_of(context, builder, kind, lower.loadvar(assignment.target.name), name)
    context.pack_value(builder, kept, context.cast(builder, value, given, kept), place)


def _kept_as(value: Any) -> Any:
    """Arithmetic widens a small integer, and an assignment must not narrow it again."""
    dtype = np.asarray(value).dtype
    return np.int64 if dtype.kind in "iu" and dtype.itemsize < 8 else dtype


def _remedy(given: Any, kept: Any) -> str:
    """What to do about a value of one type for an attribute of another; "" if it fits."""
    ranks = (types.Boolean, types.Integer, types.Float, types.Complex)
    if given == kept:
        return ""
    if not isinstance(given, ranks):
        return "give it a number"
    has, needs = ([isinstance(each, rank) for rank in ranks].index(True) for each in (kept, given))
    is_narrow = kept in (types.float32, types.complex64) and given != types.boolean
    if needs <= has and not is_narrow:
        return ""
    return f"start it as `{('False', '0', '0.0', '0j')[max(has, needs)]}` in `__init__`"


def _is_past(context: Any, builder: Any, value: Any, given: Any, kept: Any) -> Any:
    """Whether an integer would change on being kept, or None if it never does."""
    if given == types.uint64 and kept == types.int64:
        return builder.icmp_signed("<", value, value.type(0))
    if given == MIXED and kept == types.int64:
        return builder.icmp_signed(">=", value, value.type(1 << 63))
    if given in (types.int64, types.uint64, MIXED) and not isinstance(kept, types.Integer):
        shifted = builder.add(value, value.type(_EXACT_IN_A_FLOAT * given.signed))
        return builder.icmp_unsigned(">", shifted, value.type(_EXACT_IN_A_FLOAT << given.signed))
    return None


def _getter(at: int) -> Callable[[Any], Any]:
    return lambda values: values[at]


def _row(context: Any, builder: Any, kind: SelfType, search: Any, row: Any) -> Any:
    rows = context.make_array(kind[-1])(
        context, builder, builder.extract_value(search, len(kind) - 1)
    )
    return builder.gep(rows.data, [row], inbounds=True)


def _place_of(context: Any, builder: Any, kind: SelfType, search: Any, name: str) -> Any:
    present = _row(context, builder, kind, search, cgutils.intp_t(_PRESENT))
    stored_as = context.get_data_type(kind.plain_type(name))
    return cgutils.get_record_member(builder, present, kind[-1].dtype.offset(name), stored_as)


def _copy_row(context: Any, builder: Any, kind: SelfType, source: Any, target: Any) -> None:
    # A field at a time: a wide load would stall on the narrow stores that came just before it.
    for name in kind[-1].dtype.fields:
        field = kind[-1].dtype.offset(name), context.get_data_type(kind.plain_type(name))
        one, other = (cgutils.get_record_member(builder, row, *field) for row in (source, target))
        builder.store(builder.load(one), other)


def _rows_at(context: Any, builder: Any, kind: SelfType, search: Any, depth: Any) -> list[Any]:
    rows = depth.type(_PRESENT), builder.add(depth, depth.type(_ROW_OF_DEPTH_0))
    return [_row(context, builder, kind, search, row) for row in rows]


def _save(context: Any, builder: Any, call: Any, values: Any) -> Any:
    kind, (search, depth) = call.args[0], values
    if ROWS in kind.fields:
        with cgutils.if_unlikely(builder, builder.icmp_signed(">=", depth, depth.type(MAX_DEPTH))):
            message = "the tree is more than a million levels deep"
            context.call_conv.return_user_exc(builder, ValueError, (message,))
        _copy_row(context, builder, kind, *_rows_at(context, builder, kind, search, depth))
    return context.get_dummy_value()


def _restore(context: Any, builder: Any, call: Any, values: Any) -> Any:
    kind = call.args[0]
    if ROWS in kind.fields:
        _copy_row(context, builder, kind, *reversed(_rows_at(context, builder, kind, *values)))
    return context.get_dummy_value()


class _PlainAttributes(AttributeTemplate):  # type: ignore[misc]
    key = SelfType

    def generic_resolve(self, kind: SelfType, name: str) -> Any:
        return kind.plain_type(name)


infer_getattr(_PlainAttributes)
for _move, _emit in (plain.save, _save), (plain.restore, _restore):
    type_callable(_move)(lambda _: lambda search, depth: signature(types.none, search, types.int64))
    lower_builtin(_move, SelfType, types.int64)(_emit)
