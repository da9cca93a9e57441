"""A solution as a line of a listing, from compiled steps and from Python."""

from typing import Any, Final

import numpy as np
from numba import types
from numba.core.errors import TypingError
from numba.extending import overload

from treeswarm.kernels.contract import InputError
from treeswarm.kernels.engine.output import (
    NUMBER_BYTES,
    end_line,
    keep_lines,
    lines_end,
    put_number,
)
from treeswarm.kernels.engine.steps import Bytes, Tally, step
from treeswarm.kernels.user.steps.witness import as_line

LINE_BYTES: Final = 1 << 20


def write_text(tally: Tally, solution: Any) -> None:
    text = f"{as_line(solution)}\n".encode()
    if len(text) > LINE_BYTES:
        raise InputError(f"one step's lines are past the limit of {LINE_BYTES:,} bytes")
    start = lines_end(tally)
    tally.lines[start : start + len(text)] = np.frombuffer(text, np.uint8)
    keep_lines(tally, start + len(text))


@step
def write_numbers(tally: Tally, solution: Any) -> None:
    start = lines_end(tally)
    end = put_numbers(tally.lines, start, start + LINE_BYTES, solution)
    keep_lines(tally, end_line(tally.lines, start, end))


def put_numbers(lines: Bytes, end: int, limit: int, numbers: Any) -> int:
    """Put every integer in an array, a list or a tuple, however nested; return the new end."""
    raise NotImplementedError("only compiled code calls this")


@overload(put_numbers, strict=False, jit_options={"forceinline": True, "no_cfunc_wrapper": True})  # type: ignore[untyped-decorator]
def _put_numbers(lines: Any, end: Any, limit: Any, numbers: Any) -> Any:
    if isinstance(numbers, types.Integer | types.Boolean):
        return _put_one
    if isinstance(numbers, types.Array):
        return _put_array
    if isinstance(numbers, types.UniTuple | types.List):
        return _put_each
    if isinstance(numbers, types.BaseTuple):
        return _put_mixed if len(numbers) else lambda lines, end, limit, numbers: end
    raise TypingError(f"`solution` must be made of integers, not {numbers}")


def _put_one(lines: Bytes, end: int, limit: int, numbers: Any) -> int:
    if end + NUMBER_BYTES > limit:
        raise ValueError("a solution's line is past the limit of 1 MiB")
    if numbers > 0 and np.int64(numbers) < 0:
        raise ValueError("a number in a solution is past the limit of 2^63 - 1")
    return put_number(lines, end, np.int64(numbers))  # type: ignore[arg-type]


def _put_each(lines: Bytes, end: int, limit: int, numbers: Any) -> int:
    for item in numbers:
        end = put_numbers(lines, end, limit, item)
    return end


def _put_array(lines: Bytes, end: int, limit: int, numbers: Any) -> int:
    for item in numbers.flat:
        end = put_numbers(lines, end, limit, item)
    return end


def _put_mixed(lines: Bytes, end: int, limit: int, numbers: Any) -> int:
    return put_numbers(lines, put_numbers(lines, end, limit, numbers[0]), limit, numbers[1:])
