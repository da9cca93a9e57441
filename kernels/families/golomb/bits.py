"""Shifts across a pair of words, and other operations on the bit vectors of a ruler."""

from collections.abc import Callable
from typing import Any, Final, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from treeswarm.kernels.engine.steps import step
from treeswarm.kernels.jit.bits import WORD, leading_zeros


def _funnel(name: str) -> Callable[[int, int, int], int]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = arguments[0].type
        kind = ir.FunctionType(word, [word] * 3)
        return builder.call(builder.module.declare_intrinsic(name, [word], kind), arguments)

    def shift(context: Any, high: Any, low: Any, places: Any) -> Any:
        return types.int64(types.int64, types.int64, types.int64), generate

    return cast(Callable[[int, int, int], int], intrinsic(shift))


# (high, low, places): shift a pair of words by places % 64, and keep the word shifted into.
shift_up: Final = _funnel("llvm.fshl")
shift_down: Final = _funnel("llvm.fshr")


@step
def up_to(bit: int) -> int:
    """The word with bits 1 to `bit` set, for any `bit`."""
    return (2 << min(max(bit, 0), WORD - 1)) - 2


@step
def highest_of_pair(high: int, low: int) -> int:
    """The highest set bit of two words, or -1."""
    zeros = leading_zeros(high)
    return 2 * WORD - 1 - zeros - (leading_zeros(low) & -(zeros // WORD))


@step
def unsigned(index: int) -> np.uint64:
    """An index that numba need not test for counting from the end."""
    return np.uint64(index)
