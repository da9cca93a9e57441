"""Counting the bits of a word in compiled code, by LLVM's intrinsics, which every CPU has.

Words are int64 like every other number here, since numba turns uint64 mixed with int64 into floats.
"""

from collections.abc import Callable
from typing import Any, Final, cast

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

WORD: Final = 64


def _counter(name: str, *flags: Any) -> Callable[[int], int]:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, name)(*values, *flags)

    def count(typing: Any, word: Any) -> Any:
        return types.int64(types.int64), emit

    return cast(Callable[[int], int], intrinsic(count))


count_ones: Final = _counter("ctpop")
# Both are 64 for an empty word.
trailing_zeros: Final = _counter("cttz", ir.IntType(1)(0))
leading_zeros: Final = _counter("ctlz", ir.IntType(1)(0))
