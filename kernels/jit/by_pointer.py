"""Handing compiled steps a large state by its address.

numba passes a tuple of arrays as seven words for each array, at every call. With dozens of arrays
that is slow to run, and slower to compile. A pinned tuple is one pointer, to a table of words that
never changes. Its fields are read by name as before.
"""

import hashlib
from collections.abc import Iterator
from typing import Any, Final, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, lower_getattr_generic, models, register_model, unbox

Fields = TypeVar("Fields", bound=tuple[Any, ...])

WORD: Final = ir.IntType(64)


def pinned(fields: Fields) -> Fields:
    """A NamedTuple of contiguous arrays, numbers, and other such tuples."""
    return cast(Fields, _Pinned(fields))


class _Pinned:
    def __init__(self, fields: Any) -> None:
        vars(self).update(fields._asdict())
        self._table = np.array(list(_words(fields)), np.int64)
        self._address, self._fields = self._table.ctypes.data, fields

    @property
    def _numba_type_(self) -> "_PinnedType":
        return _PinnedType(numba.typeof(self._fields))


def _words(value: Any) -> Iterator[int]:
    if isinstance(value, tuple):
        for field in value:
            yield from _words(field)
    elif isinstance(value, np.ndarray):
        assert value.flags.c_contiguous
        yield from (value.ctypes.data, *value.shape)
    else:
        yield int(np.float64(value).view(np.int64)) if isinstance(value, float) else int(value)


def _size(kind: Any) -> int:
    if isinstance(kind, types.BaseNamedTuple):
        return sum(map(_size, kind))
    return 1 + int(kind.ndim) if isinstance(kind, types.Array) else 1


class _PinnedType(types.Type):  # type: ignore[misc]
    def __init__(self, fields: Any) -> None:
        self.fields = fields
        digest = hashlib.blake2b(repr((fields.fields, fields)).encode(), digest_size=8).hexdigest()
        super().__init__(f"{fields.instance_class.__name__}_{digest}")


def _field_type(kind: _PinnedType, name: str) -> Any:
    field = kind.fields[kind.fields.fields.index(name)]
    return _PinnedType(field) if isinstance(field, types.BaseNamedTuple) else field


class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _PinnedType) -> None:
        super().__init__(manager, kind, WORD.as_pointer())


class _Attributes(AttributeTemplate):  # type: ignore[misc]
    key = _PinnedType

    def generic_resolve(self, kind: _PinnedType, name: str) -> Any:
        return _field_type(kind, name) if name in kind.fields.fields else None


def _unbox(kind: _PinnedType, value: Any, unboxer: Any) -> Any:
    address = unboxer.pyapi.object_getattr_string(value, "_address")
    table = unboxer.pyapi.long_as_voidptr(address)
    unboxer.pyapi.decref(address)
    return NativeValue(unboxer.builder.bitcast(table, WORD.as_pointer()))


def _read_field(context: Any, builder: Any, kind: _PinnedType, table: Any, name: str) -> Any:
    first = sum(map(_size, kind.fields.types[: kind.fields.fields.index(name)]))
    field = _field_type(kind, name)
    if isinstance(field, _PinnedType):
        return builder.gep(table, [WORD(first)], inbounds=True)

    def read(offset: int, wanted: Any) -> Any:
        place = builder.gep(table, [WORD(first + offset)], inbounds=True)
        word = builder.load(builder.bitcast(place, wanted.as_pointer()))
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
        return word

    if isinstance(field, types.Float):
        return read(0, ir.DoubleType())
    if not isinstance(field, types.Array):
        return context.cast(builder, read(0, WORD), types.int64, field)
    model, itemsize = (
        context.data_model_manager[field],
        context.get_abi_sizeof(context.get_data_type(field.dtype)),
    )
    array, place = ir.Constant(model.get_value_type(), None), model.get_field_position
    data = read(0, model.get_value_type().elements[place("data")])
    array = builder.insert_value(array, data, place("data"))
    array = builder.insert_value(array, WORD(itemsize), place("itemsize"))
    items = WORD(1)
    for axis in reversed(range(field.ndim)):
        stride, length = builder.mul(items, WORD(itemsize)), read(1 + axis, WORD)
        array = builder.insert_value(array, stride, [place("strides"), axis])
        array = builder.insert_value(array, length, [place("shape"), axis])
        items = builder.mul(items, length)
    return builder.insert_value(array, items, place("nitems"))


register_model(_PinnedType)(_Model)
infer_getattr(_Attributes)
unbox(_PinnedType)(_unbox)
lower_getattr_generic(_PinnedType)(_read_field)
