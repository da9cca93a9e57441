"""The type of an integer that comes of mixing uint64 with a signed one.

Neither type would do: `mask - 1` may need the top bit, and `position - 9` may be negative. So a
mixed integer holds any value of either type, and a result beyond both wraps to uint64. It has 128
bits in LLVM, whose optimiser drops the upper half wherever nothing asks for the sign.
"""

from typing import Any, Final

from llvmlite import ir
from numba import types
from numba.core.typeconv import Conversion
from numba.extending import NativeValue, box, lower_cast, models, register_model, unbox

WORD: Final = ir.IntType(64)
DOUBLE_WORD: Final = ir.IntType(128)


class Mixed(types.Integer):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("mixed_integer", bitwidth=128, signed=True)

    def can_convert_to(self, context: Any, other: Any) -> Any:
        """To code that is not the user's, it is the int64 that numba would have made."""
        if other == types.int64:
            return Conversion.promote
        return context.can_convert(types.int64, other)


MIXED: Final = Mixed()
register_model(Mixed)(models.IntegerModel)


def joined(builder: Any, bits: Any, is_negative: Any) -> Any:
    upper = builder.shl(builder.sext(is_negative, DOUBLE_WORD), DOUBLE_WORD(64))
    return builder.or_(builder.zext(bits, DOUBLE_WORD), upper)


def is_negative(builder: Any, value: Any) -> Any:
    return builder.icmp_signed("<", value, value.type(0))


def magnitude(builder: Any, value: Any) -> Any:
    bits = builder.trunc(value, WORD)
    return builder.select(is_negative(builder, value), builder.neg(bits), bits)


def wrapped(builder: Any, exact: Any) -> Any:
    bits = builder.trunc(exact, WORD)
    fits_int64 = builder.icmp_signed("==", builder.sext(bits, DOUBLE_WORD), exact)
    return joined(builder, bits, builder.and_(fits_int64, is_negative(builder, bits)))


@lower_cast(Mixed, types.Float)  # type: ignore[untyped-decorator]
def _to_float(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    """LLVM would call a library for 128 bits, which numba does not link."""
    size = builder.uitofp(magnitude(builder, value), context.get_value_type(target))
    return builder.select(is_negative(builder, value), builder.fneg(size), size)


@box(Mixed)  # type: ignore[untyped-decorator]
def _to_python(kind: Any, value: Any, call: Any) -> Any:
    """numba makes every `@njit` function callable from Python, a user's helper too."""
    builder, bits = call.builder, call.builder.trunc(value, WORD)
    signed, unsigned = call.pyapi.long_from_longlong(bits), call.pyapi.long_from_ulonglong(bits)
    call.pyapi.decref(builder.select(is_negative(builder, value), unsigned, signed))
    return builder.select(is_negative(builder, value), signed, unsigned)


@unbox(Mixed)  # type: ignore[untyped-decorator]
def _from_python(kind: Any, number: Any, call: Any) -> Any:
    narrow = call.unbox(types.int64, number)
    return NativeValue(call.builder.sext(narrow.value, DOUBLE_WORD), is_error=narrow.is_error)


def is_integer(kind: Any) -> bool:
    return isinstance(kind, types.Integer | types.Boolean)


def is_signed(kind: Any) -> bool:
    return isinstance(kind, types.Integer) and bool(kind.signed)


def is_small(kind: Any) -> bool:
    return is_integer(kind) and getattr(kind, "bitwidth", 1) < 64


def are_mixed(*kinds: Any) -> bool:
    """Whether no 64-bit type holds the values of all these integer types."""
    plain = list(map(types.unliteral, kinds))
    return MIXED in plain or (types.uint64 in plain and any(map(is_signed, plain)))


def replaced(kind: Any, by: Any) -> Any:
    """A type with another in place of each mixed integer in it."""
    if isinstance(kind, types.BaseAnonymousTuple):
        items = [replaced(each, by) for each in kind]
        return kind if items == list(kind) else types.BaseTuple.from_types(items)
    if isinstance(kind, types.Optional):
        return types.Optional(replaced(kind.type, by))
    return by if kind == MIXED else kind
