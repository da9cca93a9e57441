"""Sets of points in compiled steps: one word each, or an unsigned integer of 256 bits.

The wide integer has the operators of a word, and a word that meets one is widened. So the steps are
written once, and numba compiles them for whichever kind their arrays hold. They must not write
`1 << place` for a set, but `singleton`, and must count bits with the functions here.
"""

import itertools
import operator
from collections.abc import Callable
from typing import Any, Final

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typeconv import Conversion
from numba.extending import lower_builtin, lower_cast, register_model, type_callable, typeof_impl

from treeswarm.kernels.families.triangulations.masks import WIDE, Masks, as_bytes
from treeswarm.kernels.jit.simd import Lowering, Register, instruction, register_layout

_WORD: Final = ir.IntType(64)
_ZERO_IS_POISON: Final = ir.IntType(1)(0)


class WideArray(np.ndarray[Any, Any]):
    """Wide masks with their least significant byte first. numpy can only copy them."""


def for_steps(masks: Masks) -> Masks:
    if masks.dtype != WIDE:
        return masks
    return as_bytes(masks).copy().view(f"V{WIDE.itemsize}")[..., 0].view(WideArray)


def room_like(masks: Masks, *shape: int) -> Masks:
    """An unfilled array for sets of the same kind as these, which are `for_steps`."""
    return np.empty(shape, masks.dtype).view(type(masks))


class _WideType(Register):
    def can_convert_from(self, typing: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Integer) else None

    def unify(self, typing: Any, other: Any) -> Any:
        return self if isinstance(other, types.Integer) else None


_WIDE: Final = _WideType(ir.IntType(8 * WIDE.itemsize))


def _define(symbol: Any, arity: int, result: Any, emit: Callable[..., Any]) -> None:
    """`emit` takes a builder and the operands, all widened."""

    def lowered(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(context.cast(builder, value, kind, _WIDE) for value, kind in pairs))

    def typer(left: Any, right: Any = None) -> Any:  # numba wants named parameters.
        kinds = [left] if right is None else [left, right]
        are_numbers = all(isinstance(kind, _WideType | types.Integer) for kind in kinds)
        return result if are_numbers and _WIDE in kinds and len(kinds) == arity else None

    type_callable(symbol)(lambda context: typer)
    for kinds in itertools.product((_WideType, types.Integer), repeat=arity):
        if _WideType in kinds:
            lower_builtin(symbol, *kinds)(lowered)


def _comparison(sign: str) -> Callable[..., Any]:
    """With zero, if there is one operand."""
    zero = _WIDE.llvm(0)
    return lambda builder, left, right=zero: builder.icmp_unsigned(sign, left, right)


def _widen(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return builder.sext(context.cast(builder, value, source, types.int64), target.llvm)


def _register() -> None:
    register_model(_WideType)(register_layout)
    lower_cast(types.Integer, _WideType)(_widen)
    typeof_impl.register(WideArray)(
        lambda array, context: types.Array(_WIDE, array.ndim, "C", aligned=False)
    )
    for name in "add", "sub", "and_", "or_":
        for symbol in name, f"i{name.rstrip('_')}":
            _define(getattr(operator, symbol), 2, _WIDE, getattr(ir.IRBuilder, name))
    for name, sign in {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">"}.items():
        _define(getattr(operator, name), 2, types.boolean, _comparison(sign))
    _define(operator.neg, 1, _WIDE, ir.IRBuilder.neg)
    _define(operator.invert, 1, _WIDE, ir.IRBuilder.not_)
    _define(operator.not_, 1, types.boolean, _comparison("=="))
    _define(bool, 1, types.boolean, _comparison("!="))


_register()


def _counter(count: Callable[[Any, Any], Any]) -> Callable[[int], int]:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.trunc(count(builder, values[0]), _WORD)

    def counter(typing: Any, points: Any) -> Lowering:
        return types.int64(_WIDE if points == _WIDE else types.int64), emit

    return instruction(counter)


def _highest(builder: Any, points: Any) -> Any:
    return builder.sub(points.type(points.type.width - 1), builder.ctlz(points, _ZERO_IS_POISON))


size_of: Final = _counter(ir.IRBuilder.ctpop)
lowest_place: Final = _counter(lambda builder, points: builder.cttz(points, _ZERO_IS_POISON))
highest_place: Final = _counter(_highest)


@instruction
def singleton(typing: Any, like: Any, place: Any) -> Lowering:
    """The set of one place, of the same kind as another set or an array of them."""
    kind = _WIDE if getattr(like, "dtype", like) == _WIDE else types.int64

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        shift = context.cast(builder, values[1], types.int64, kind)
        return builder.shl(shift.type(1), shift)

    return kind(like, types.int64), emit


@instruction
def are_wide(typing: Any, masks: Any) -> Lowering:
    """It is a constant, so a branch on it costs nothing."""
    verdict = ir.IntType(1)(masks.dtype == _WIDE)
    return types.boolean(masks), lambda context, builder, signature, values: verdict
