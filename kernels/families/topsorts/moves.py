"""The loads and stores that numba has no words for. They exist in compiled code only."""

from typing import Any, Final

from llvmlite import ir
from numba import types
from numba.core import cgutils

from treeswarm.kernels.jit.simd import Lowering, instruction

LANES: Final = 8  # of `copy_upper_halves`
WIDE_BYTES: Final = 32  # of `copy_wide`


def _address(context: Any, builder: Any, kind: Any, operands: Any, llvm: Any) -> Any:
    """A pointer to a value that starts at an array's item, and may span several."""
    array, at = operands
    view = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        items = context.get_abi_sizeof(llvm) * 8 // kind.dtype.bitwidth
        for index in at, builder.add(at, at.type(items - 1)):
            cgutils.do_boundscheck(context, builder, index, view.nitems)
    return builder.bitcast(builder.gep(view.data, [at]), llvm.as_pointer())


@instruction
def item(typing: Any, array: Any, at: Any) -> Lowering:
    """`array[at]`, without the test for a negative index."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        llvm = context.get_data_type(array.dtype)
        value = builder.load(_address(context, builder, array, values, llvm))
        return context.cast(builder, value, array.dtype, types.int64)

    return types.int64(array, types.intp), emit


@instruction
def store_32(typing: Any, array: Any, at: Any, value: Any) -> Lowering:
    """Store 32 bits from `array[at]` on, at any alignment."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        word = builder.trunc(values[2], ir.IntType(32))
        builder.store(word, _address(context, builder, array, values[:2], word.type), align=1)

    return types.void(array, types.intp, types.int64), emit


@instruction
def copy_upper_halves(typing: Any, target: Any, source: Any, at: Any) -> Lowering:
    """`target[at : at + LANES] = source[at : at + LANES] >> 16`, from 32 bits to 16."""
    wide, narrow = (ir.VectorType(ir.IntType(bits), LANES) for bits in (32, 16))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        lanes = builder.load(_address(context, builder, source, values[1:], wide), align=1)
        halves = builder.trunc(builder.lshr(lanes, ir.Constant(wide, [16] * LANES)), narrow)
        builder.store(halves, _address(context, builder, target, values[::2], narrow), align=1)

    return types.void(target, source, types.intp), emit


@instruction
def copy_wide(typing: Any, target: Any, to: Any, source: Any, start: Any) -> Lowering:
    """Copy `WIDE_BYTES` bytes."""
    llvm = ir.VectorType(ir.IntType(8), WIDE_BYTES)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        chunk = builder.load(_address(context, builder, source, values[2:], llvm), align=1)
        builder.store(chunk, _address(context, builder, target, values[:2], llvm), align=1)

    return types.void(target, types.intp, source, types.intp), emit


@instruction
def publish(typing: Any) -> Lowering:
    """Make the compiler complete every store so far, as if a signal handler were about to look.

    It is C's `atomic_signal_fence`, and costs no instruction.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.fence("seq_cst", "singlethread")

    return types.void(), emit
