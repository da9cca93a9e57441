"""What compiled steps are written with: the decorators, array types, and the tally."""

from collections.abc import Callable
from typing import Any, Final, NamedTuple, TypeAlias, TypeVar, cast

import numpy as np
from numba import types
from numba.extending import intrinsic, register_jitable
from numpy.typing import NDArray

from treeswarm.kernels.jit.pipeline import RoutineCompiler, StepCompiler

Integers: TypeAlias = NDArray[np.int64]
Bytes: TypeAlias = NDArray[np.uint8]

Function = TypeVar("Function", bound=Callable[..., Any])

# All have the same options, or numba would compile a callee once for each kind of caller.
_OPTIONS: Final = {"error_model": "numpy", "no_cfunc_wrapper": True, "forceinline": True}


def step(function: Function) -> Function:
    """Mark a function that compiled code calls, and inlines. From Python it runs as Python."""
    return cast(Function, register_jitable(pipeline_class=StepCompiler, **_OPTIONS)(function))


def routine(function: Function) -> Function:
    """Like `step`, for a function too large to be worth a copy at every call."""
    return cast(Function, register_jitable(pipeline_class=RoutineCompiler, **_OPTIONS)(function))


def _natural(typing: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.assume(builder.icmp_signed(">=", values[0], values[0].type(0)))
        return values[0]

    return types.int64(types.int64), emit


# Promises the compiler that a number is not negative: indexing with it then needs no code to wrap.
natural: Final = cast(Callable[[int], int], intrinsic(_natural))


class Tally(NamedTuple):
    """Where steps put what they find. They only ever add to it.

    A block's result is the growth of the tally while the cursor was inside it. In a kernel that
    logs or lists, one more counter, the last, is the length of the log. In one that lists, the
    one before that is the length of the lines.
    """

    counts: Integers
    log: Bytes
    lines: Bytes


@step
def record(tally: Tally, byte: int) -> None:
    last = len(tally.counts) - 1
    tally.log[tally.counts[last]] = byte
    tally.counts[last] += 1
