"""Sets of up to 64 edges as machine words, and arrays of them a vector at a time."""

from collections.abc import Callable
from typing import Any, Final, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from treeswarm.kernels.engine.steps import Integers, step
from treeswarm.kernels.jit.bits import WORD
from treeswarm.kernels.jit.simd import CACHE_LINE_BYTES, Lowering, instruction

# numba compiles a function once more for each constant that it is called with, unless told this.
variable: Final = cast(Callable[[int], int], np.int64)

LANES: Final = 8

_MASK: Final = ir.IntType(WORD)
_VECTOR: Final = ir.VectorType(_MASK, LANES)


def aligned_masks(size: int) -> Integers:
    memory = np.zeros(size + LANES, np.int64)
    start = -memory.ctypes.data % CACHE_LINE_BYTES // memory.itemsize
    return memory[start : start + size]


def vector_pointer(context: Any, builder: Any, kind: Any, array: Any, at: Any, vector: Any) -> Any:
    """The address of a vector that starts at any item of an array."""
    items = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        cgutils.do_boundscheck(
            context, builder, builder.add(at, at.type(vector.count - 1)), items.nitems
        )
    return builder.bitcast(builder.gep(items.data, [at]), vector.as_pointer())


@instruction
def _extend_vector(typing: Any, masks: Any, source: Any, target: Any, edges: Any) -> Lowering:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        before, after = (
            vector_pointer(context, builder, masks, values[0], at, _VECTOR) for at in values[1:3]
        )
        one = builder.insert_element(_VECTOR(None), values[3], ir.IntType(32)(0))
        each = builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), LANES)(None))
        extended = builder.or_(builder.load(before, align=8), each)
        _store_volatile(builder, extended, after)

    return types.void(masks, types.int64, types.int64, types.int64), emit


class _VolatileStore(ir.StoreInstr):  # type: ignore[misc]
    """A store that LLVM may neither drop nor merge with another. llvmlite has no word for it."""

    def descr(self, text: list[str]) -> None:
        super().descr(text)
        text[-1] = text[-1].replace("store", "store volatile", 1)


def _store_volatile(builder: Any, value: Any, pointer: Any) -> None:
    builder.store(value, pointer, align=8).__class__ = _VolatileStore


@step
def extend(masks: Integers, source: int, size: int, target: int, edges: int) -> None:
    """Copy one or more masks, adding some edges to each. It overruns to a whole vector."""
    end = source + size
    while True:
        _extend_vector(masks, source, target, edges)
        source, target = source + LANES, target + LANES
        if source >= end:
            break
