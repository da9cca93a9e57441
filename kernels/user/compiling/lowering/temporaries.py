"""Memory for the arrays that a function makes and does not hand on.

Each expression has a buffer in the function's frame, and uses it again every time, so nothing is
allocated or counted. An array that is too large for it gets a block that the frame owns instead.
"""

from typing import Any, Final

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.np.arrayobj import populate_array

from treeswarm.kernels.jit.simd import call_llvm
from treeswarm.kernels.user.compiling.lowering.arrays import WORD

BUFFER_BYTES: Final = 2048

_ADDRESS: Final = cgutils.voidptr_t


class Buffers:
    """Those of one expression. Make them in the function's first block."""

    def __init__(self, lower: Any, count: int) -> None:
        self._context, self._builder, self._count = lower.context, lower.builder, count
        room = ir.ArrayType(ir.ArrayType(cgutils.int8_t, BUFFER_BYTES), count)
        self._small = self._builder.alloca(room)  # numba's `alloca_once` would fill it with zeros.
        self._small.align = 32
        self._large = [
            cgutils.alloca_once_value(self._builder, _ADDRESS(None)) for _ in range(count)
        ]
        self._turn = cgutils.alloca_once_value(self._builder, WORD(0))

    def array(self, kind: Any, shape: list[Any]) -> Any:
        """A C-contiguous array in the next buffer."""
        context, builder = self._context, self._builder
        itemsize = WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
        strides, is_past = [itemsize], cgutils.false_bit
        for length in reversed(shape):
            product, overflows = cgutils.unpack_tuple(
                builder, builder.smul_with_overflow(strides[0], length), 2
            )
            strides, is_past = [product, *strides], builder.or_(is_past, overflows)
        size = builder.select(is_past, WORD(-1), strides.pop(0))
        array = context.make_array(kind)(context, builder)
        data = builder.bitcast(self._memory(size), array.data.type)
        meminfo = context.get_constant_null(types.MemInfoPointer(kind.dtype))
        populate_array(array, data, shape, strides, itemsize, meminfo)
        return array._getvalue()

    def release(self) -> None:
        for slot in self._large:
            block = self._builder.load(slot)
            with cgutils.if_unlikely(self._builder, cgutils.is_not_null(self._builder, block)):
                free(self._builder, block)

    def _memory(self, size: Any) -> Any:
        builder = self._builder
        turn = builder.and_(builder.add(builder.load(self._turn), WORD(1)), WORD(self._count - 1))
        builder.store(turn, self._turn)
        small = builder.gep(self._small, [WORD(0), turn, WORD(0)], inbounds=True)
        memory = cgutils.alloca_once_value(builder, small)
        with cgutils.if_unlikely(builder, builder.icmp_unsigned(">", size, WORD(BUFFER_BYTES))):
            self._large_turn(size, memory)
        return builder.load(memory)

    def _large_turn(self, size: Any, memory: Any) -> None:
        """The oldest block is freed, and a new one becomes the latest."""
        builder = self._builder
        blocks = [builder.load(slot) for slot in self._large]
        blocks.append(allocate(self._context, builder, size))
        free(builder, blocks.pop(0))
        for block, slot in zip([*blocks, blocks[-1]], [*self._large, memory], strict=True):
            builder.store(block, slot)


def allocate(context: Any, builder: Any, size: Any) -> Any:
    block = call_llvm(builder, "malloc", _ADDRESS, size)
    cgutils.guard_memory_error(context, builder, block, "an array in a step is too large")
    return block


def free(builder: Any, block: Any) -> None:
    call_llvm(builder, "free", ir.VoidType(), block)
