"""Writing a listing's lines from compiled steps.

A step takes `lines_end`, puts its text from there on, and hands the new end to `keep_lines`.
Keeping the end in a local is what makes it quick.
"""

from collections.abc import Sequence
from typing import Final, NamedTuple

import numpy as np

from treeswarm.kernels.engine.steps import Bytes, Integers, Tally, step

SPACE: Final = ord(" ")
NEWLINE: Final = ord("\n")
MINUS: Final = ord("-")
ZERO: Final = ord("0")
NUMBER_BYTES: Final = 21  # The longest int64, and a space.


class Words(NamedTuple):
    """Pieces of text by number, such as the names of vertices."""

    text: Bytes
    starts: Integers  # one more than there are words


def words_of(texts: Sequence[str]) -> Words:
    encoded = [text.encode() for text in texts]
    starts = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
    return Words(np.frombuffer(b"".join(encoded), np.uint8).copy(), starts)


@step
def lines_end(tally: Tally) -> int:
    end: int = tally.counts[len(tally.counts) - 2]
    return end


@step
def keep_lines(tally: Tally, end: int) -> None:
    tally.counts[len(tally.counts) - 2] = end


@step
def put_number(lines: Bytes, end: int, number: int) -> int:
    """Put a number and a space, and return the new end."""
    if number < 0:
        lines[end] = MINUS
        end += 1
    size = np.uint64(-(number + 1)) + np.uint64(1) if number < 0 else np.uint64(number)
    ten, rest, digits = np.uint64(10), size, 1
    while rest >= ten:
        rest, digits = rest // ten, digits + 1
    for at in range(end + digits - 1, end - 1, -1):
        lines[at] = np.uint64(ZERO) + size % ten
        size //= ten
    lines[end + digits] = SPACE
    return end + digits + 1


@step
def end_line(lines: Bytes, start: int, end: int) -> int:
    """Put a newline in place of the last space of the line from `start`; return the new end."""
    end = max(end, start + 1)
    lines[end - 1] = NEWLINE
    return end
