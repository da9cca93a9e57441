"""The LLVM code for each integer operation that numba would get wrong."""

import functools
import operator
from collections.abc import Callable
from typing import Any, Final

from numba import types
from numba.core import cgutils
from numba.extending import overload

from treeswarm.kernels.contract import InputError
from treeswarm.kernels.jit import bits as instructions
from treeswarm.kernels.user import bits
from treeswarm.kernels.user.compiling.integers import mixed
from treeswarm.kernels.user.compiling.integers.mixed import DOUBLE_WORD, MIXED, WORD
from treeswarm.kernels.user.errors import fault_at

COMPARISONS: Final = {
    operator.eq: "==",
    operator.ne: "!=",
    operator.lt: "<",
    operator.le: "<=",
    operator.gt: ">",
    operator.ge: ">=",
}
ARITHMETIC: Final = {operator.add: "add", operator.sub: "sub", operator.mul: "mul"}
BITWISE: Final = {operator.and_: "and_", operator.or_: "or_", operator.xor: "xor"}
DIVISIONS: Final = (operator.floordiv, operator.mod, divmod)
SHIFTS: Final = (operator.lshift, operator.rshift)


class Operation:
    """One operation at one line. Its methods take and give mixed integers, unless they say so."""

    def __init__(self, context: Any, builder: Any, signature: Any, place: Any) -> None:
        self._context, self._builder, self._place = context, builder, place
        self._kinds = [types.unliteral(each) for each in signature.args]
        self._result = signature.return_type

    def emit(self, function: Callable[..., Any], values: list[Any]) -> Any:
        """It takes and gives values of the signature's types."""
        builder = self._builder
        if function in SHIFTS and self._result != MIXED:
            return self._plain_shift(function, *values)
        wide = [self._cast(*each, MIXED) for each in zip(values, self._kinds, strict=True)]
        if function in COMPARISONS:
            return builder.icmp_signed(COMPARISONS[function], *wide)
        if function is divmod:
            return cgutils.pack_array(builder, self._divmod(*wide))
        return self._cast(self._exact(function, wide), MIXED, self._result)

    def converted(self, value: Any, must_fit: bool) -> Any:
        """A number as the type of the array that it meets."""
        builder, wide = self._builder, self._cast(value, self._kinds[0], MIXED)
        narrow = self._cast(wide, MIXED, self._result)
        if must_fit:
            differs = builder.icmp_signed("!=", self._cast(narrow, self._result, MIXED), wide)
            self._refuse_if(differs, f"this number does not fit the array's type, {self._result}")
        return narrow

    def mask_shift(self, value: Any, count: Any) -> Any:
        """The shift in `(1 << count) - 1`, which is right for a count of 64 too."""
        return self._plain_shift(operator.lshift, value, count, most=64)

    def _exact(self, function: Callable[..., Any], values: list[Any]) -> Any:
        builder = self._builder
        if function in ARITHMETIC:
            return mixed.wrapped(builder, getattr(builder, ARITHMETIC[function])(*values))
        if function in BITWISE:
            return self._bitwise(function, values)
        if function in (min, max):
            order = "<" if function is min else ">"
            return functools.reduce(
                lambda a, b: builder.select(builder.icmp_signed(order, b, a), b, a), values
            )
        emitters: dict[Any, Callable[..., Any]] = {
            operator.floordiv: lambda a, b: self._divmod(a, b)[0],
            operator.mod: lambda a, b: self._divmod(a, b)[1],
            operator.pow: self._power,
            operator.lshift: self._shift_left,
            operator.rshift: self._shift_right,
            operator.neg: lambda a: mixed.wrapped(builder, builder.neg(a)),
            operator.invert: lambda a: mixed.wrapped(builder, builder.not_(a)),
            abs: lambda a: builder.zext(mixed.magnitude(builder, a), DOUBLE_WORD),
        }
        return emitters[function](*values) if function in emitters else values[0]

    def _bitwise(self, function: Any, values: list[Any]) -> Any:
        """A signed operand is taken for a mask, so `unsigned | 1 << 63` is not negative."""
        builder = self._builder
        exact = getattr(builder, BITWISE[function])(*values)
        signs = [value for value, kind in zip(values, self._kinds, strict=True) if kind == MIXED]
        any_sign = functools.reduce(builder.or_, signs, DOUBLE_WORD(0))
        is_negative = mixed.is_negative(builder, builder.and_(exact, any_sign))
        low = builder.trunc(exact, WORD)
        is_negative = builder.and_(is_negative, mixed.is_negative(builder, low))
        return mixed.joined(builder, low, is_negative)

    def _divmod(self, left: Any, right: Any) -> list[Any]:
        builder = self._builder
        top, bottom = (mixed.magnitude(builder, each) for each in (left, right))
        self._refuse_if(cgutils.is_null(builder, bottom), "division by zero")
        quotient = builder.zext(builder.udiv(top, bottom), DOUBLE_WORD)
        is_inexact = cgutils.is_not_null(builder, builder.urem(top, bottom))
        rounded_down = builder.sub(builder.neg(quotient), builder.zext(is_inexact, DOUBLE_WORD))
        signs_differ = mixed.is_negative(builder, builder.xor(left, right))
        quotient = builder.select(signs_differ, rounded_down, quotient)
        remainder = builder.sub(left, builder.mul(quotient, right))
        return [mixed.wrapped(builder, each) for each in (quotient, remainder)]

    def _power(self, base: Any, exponent: Any) -> Any:
        builder = self._builder
        is_unit = builder.icmp_unsigned("==", mixed.magnitude(builder, base), WORD(1))
        self._refuse_if(
            builder.and_(mixed.is_negative(builder, exponent), builder.not_(is_unit)),
            "an integer to a negative power is no integer; make the base a float",
        )
        words = [builder.trunc(base, WORD), mixed.magnitude(builder, exponent)]
        signature = types.uint64(types.uint64, types.uint64)
        low = self._context.compile_internal(builder, _wrapping_power, signature, words)
        is_odd = builder.trunc(exponent, cgutils.bool_t)
        is_negative = builder.and_(mixed.is_negative(builder, base), is_odd)
        is_negative = builder.and_(is_negative, mixed.is_negative(builder, low))
        return mixed.joined(builder, low, is_negative)

    def _shift_left(self, value: Any, count: Any) -> Any:
        return mixed.wrapped(self._builder, self._builder.shl(value, self._at_most_64(count)))

    def _shift_right(self, value: Any, count: Any) -> Any:
        return self._builder.ashr(value, self._at_most_64(count))

    def _at_most_64(self, count: Any) -> Any:
        is_less = self._builder.icmp_unsigned("<", count, count.type(64))
        return self._builder.select(is_less, count, count.type(64))

    def _plain_shift(self, function: Any, value: Any, count: Any, most: int = 63) -> Any:
        """LLVM leaves a shift by 64 or more undefined, and processors take the count modulo 64."""
        builder, is_signed = self._builder, self._result.signed
        value = self._cast(value, self._kinds[0], self._result)
        count = self._cast(count, self._kinds[1], types.int64)
        is_within = builder.icmp_unsigned("<", count, WORD(64))
        if function is operator.rshift and is_signed:
            return builder.ashr(value, builder.select(is_within, count, WORD(63)))
        if is_signed:  # Python would go on past 64 bits. For an unsigned type, numpy gives 0 too.
            is_beyond = builder.icmp_unsigned(">", count, WORD(most))
            self._refuse_if(
                builder.and_(is_beyond, cgutils.is_not_null(builder, value)),
                "a compiled integer has 64 bits, so it can be shifted left by 0 to 63; "
                "use an array of words, or set `compiled = False`",
            )
        shift = builder.lshr if function is operator.rshift else builder.shl
        return builder.select(is_within, shift(value, count), WORD(0))

    def _cast(self, value: Any, source: Any, target: Any) -> Any:
        return self._context.cast(self._builder, value, source, target)

    def _refuse_if(self, condition: Any, cause: str) -> None:
        message = str(fault_at(self._place.filename, self._place.line, cause))
        with self._builder.if_then(condition, likely=False):
            self._context.call_conv.return_user_exc(self._builder, InputError, (message,))


def _wrapping_power(base: Any, exponent: Any) -> Any:
    result = one = types.uint64(1)
    while exponent:
        if exponent & one:
            result *= base
        base *= base
        exponent >>= one
    return result


def _count_with(function: Callable[..., int], instruction: Callable[[int], int]) -> None:
    def count(number: Any) -> int:
        return instruction(types.int64(number))

    options = {"forceinline": True, "no_cfunc_wrapper": True}
    overload(function, jit_options=options, strict=False)(
        lambda number: count if mixed.is_integer(number) else None
    )


_count_with(bits.popcount, instructions.count_ones)
_count_with(bits.trailing_zeros, instructions.trailing_zeros)
