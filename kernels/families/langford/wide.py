"""Integers wider than a word for compiled steps: rows of cells, and sums past 128 bits.

They are LLVM's own, in two's complement, so a carry or a shift across words costs what it would in
assembly. `+`, `-`, `*`, `&`, `|` and `^` take two of one width, and wrap. `<<` and `>>` shift in
zeros, by an ordinary integer less than the width. These functions exist in compiled code only.
"""

import operator
import sys
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, register_model, type_callable
from numpy.typing import NDArray

from treeswarm.kernels.jit.simd import (
    Lowering,
    Register,
    call_llvm,
    define_operator,
    instruction,
    register_layout,
    row_pointer,
)

Wide: TypeAlias = Any
Wides: TypeAlias = NDArray[np.void]


def wides(numbers: list[int], bits: int) -> Wides:
    """An array of non-negative numbers for `read` and `write`, of at least so many bits each."""
    size = 64
    while size < bits:
        size *= 2  # Each size is compiled apart, and has no padding.
    content = bytearray().join(number.to_bytes(size // 8, sys.byteorder) for number in numbers)
    return np.frombuffer(content, [("words", np.uint64, (size // 64,))])


class WideType(Register):
    """The numba type of a `Wide`."""


register_model(WideType)(register_layout)


def _resize(builder: Any, value: Any, llvm: Any) -> Any:
    return (builder.sext if value.type.width < llvm.width else builder.trunc)(value, llvm)


def _define_shift(symbol: Callable[..., Any], opcode: str) -> None:
    def result(number: Any, places: Any) -> Any:
        return number if isinstance(number, WideType) else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        number, places = values
        return getattr(builder, opcode)(number, _resize(builder, places, number.type))

    type_callable(symbol)(lambda context: result)
    lower_builtin(symbol, WideType, types.Integer)(emit)


define_operator(WideType, operator.add, "add")
define_operator(WideType, operator.sub, "sub")
define_operator(WideType, operator.mul, "mul")
define_operator(WideType, operator.and_, "and_")
define_operator(WideType, operator.or_, "or_")
define_operator(WideType, operator.xor, "xor")
_define_shift(operator.lshift, "shl")
_define_shift(operator.rshift, "lshr")


@instruction
def widen(typing: Any, number: Any, bits: Any) -> Lowering:
    """A signed integer, wide or not, extended to a constant number of bits."""
    kind = WideType(ir.IntType(bits.literal_value))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _resize(builder, values[0], kind.llvm)

    return kind(number, bits), emit


@instruction
def low_word(typing: Any, number: Any) -> Lowering:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _resize(builder, values[0], ir.IntType(64))

    return types.int64(number), emit


@instruction
def read(typing: Any, array: Any, row: Any) -> Lowering:
    kind = WideType(ir.IntType(8 * array.dtype.size))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(row_pointer(context, builder, signature, values, kind), align=8)

    return kind(array, types.intp), emit


@instruction
def write(typing: Any, array: Any, row: Any, number: Any) -> Lowering:
    kind = WideType(ir.IntType(8 * array.dtype.size))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], row_pointer(context, builder, signature, values, kind), align=8)

    return types.void(array, types.intp, kind), emit


def _bit_count(number: Any, name: str, *flags: Any) -> Lowering:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        llvm = values[0].type
        count = call_llvm(builder, f"llvm.{name}.{llvm}", llvm, values[0], *flags)
        return _resize(builder, count, ir.IntType(64))

    return types.int64(number), emit


@instruction
def count_ones(typing: Any, number: Any) -> Lowering:
    """How many bits are set in an integer, wide or not."""
    return _bit_count(number, "ctpop")


@instruction
def trailing_zeros(typing: Any, number: Any) -> Lowering:
    """The place of the lowest set bit in an integer, wide or not. For 0, the width."""
    return _bit_count(number, "cttz", ir.IntType(1)(0))
