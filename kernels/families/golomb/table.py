"""The pruning table: the least length of some gaps that must avoid a set of short distances."""

import functools
from pathlib import Path
from typing import Final, TypeAlias

import numpy as np
from numpy.typing import NDArray

from treeswarm.kernels.engine.steps import Integers, step
from treeswarm.kernels.families.golomb.bits import shift_down, shift_up, unsigned
from treeswarm.kernels.families.golomb.rulers import published_span
from treeswarm.kernels.jit.bits import WORD, trailing_zeros
from treeswarm.kernels.jit.cache import cached, source_hash
from treeswarm.kernels.jit.compiler import Compiled

Table: TypeAlias = NDArray[np.uint16]  # A row for each number of gaps, a column for each set.

SHORT: Final = 16  # Bit d - 1 of a column's number says whether distance d is used, up to this d.
SETS: Final = 1 << SHORT
SEARCHED_GAPS: Final = 7  # A further row takes five times as long to search, and prunes little.
WORTH_SEARCHING: Final = 13  # With fewer marks, the rows take longer to build than they ever save.
CEILING: Final = 2 * WORD  # One word of distances shows every clash in a ruler shorter than this.

# One depth of the search for an entry. `banned` is the first word of the complement of `free`.
FRAME: Final = np.dtype([(name, np.int64) for name in ("at", "gap", "back", "used", "banned")])


@step
def least_span(table: Table, gaps: int, used: int) -> int:
    """No ruler with this many gaps is shorter, if it avoids the distances whose bits are set."""
    span: int = table[unsigned(gaps), unsigned(used >> 1 & SETS - 1)]
    return span


@functools.lru_cache(maxsize=4)
def pruning_table(marks: int) -> Table:
    """The rows for every proper part of a ruler with this many marks. Threads share them."""
    table = sums_of_unused(max(marks - 1, 1))
    if marks >= WORTH_SEARCHING:
        first_rows = table[: SEARCHED_GAPS + 1]
        np.maximum(first_rows, stored_rows(), out=first_rows)
    for gaps, row in enumerate(table):
        np.maximum(row, published_span(gaps), out=row)
        for part in range(1, min(gaps // 2, SEARCHED_GAPS) + 1):
            np.maximum(row, table[part] + table[gaps - part], out=row)
    return table


def stored_rows() -> Table:
    """The searched rows, from the cache if they are there and whole."""
    name = f"golomb-{source_hash(Path(__file__).parent)}.table"
    content = cached(name, lambda: searched_rows().astype("<u2").tobytes())
    return np.frombuffer(content, "<u2").reshape(-1, SETS)


def sums_of_unused(rows: int) -> Table:
    """For each number of gaps and each set, the sum of that many of the least unused distances."""
    sums = np.zeros((rows, SETS), np.uint16)
    # With every short distance used, then with each one freed in turn, longest first.
    sums[1:, -1] = np.cumsum(np.arange(SHORT + 1, SHORT + rows))
    for bit in reversed(range(SHORT)):
        stride = 2 << bit
        sums[1:, stride // 2 - 1 :: stride] = sums[:-1, stride - 1 :: stride] + (bit + 1)
    return sums


def searched_rows() -> Table:
    """The exact entries of the first rows, but none above the ceiling."""
    table = np.zeros((SEARCHED_GAPS + 1, SETS), np.uint16)
    witnesses, frames = np.zeros(SETS, np.int64), np.zeros(SEARCHED_GAPS + 1, FRAME)
    for gaps in range(1, SEARCHED_GAPS + 1):
        fill_row(table, gaps, witnesses, frames)
    return table


def _fill_row(table: Table, gaps: int, witnesses: Integers, frames: NDArray[np.void]) -> None:
    """Fill a row from those above it. A witness is the set that an entry's ruler measures."""
    for column in range(SETS):
        subset = subset_with_same_ruler(column, witnesses)
        if subset >= 0:
            length, witness = least_span(table, gaps, subset << 1), witnesses[subset]
        else:
            length, witness = shortest(table, gaps, column, frames)
        table[gaps, column], witnesses[column] = length, witness


fill_row: Final = Compiled(_fill_row)


@step
def subset_with_same_ruler(column: int, witnesses: Integers) -> int:
    """A set with one distance fewer whose shortest ruler avoids that distance too, or -1."""
    for bit in range(SHORT):
        subset = column & ~(1 << bit)
        if subset != column and not witnesses[subset] & column:
            return subset
    return -1


@step
def shortest(table: Table, gaps: int, column: int, frames: NDArray[np.void]) -> tuple[int, int]:
    """The length and the witness of the shortest ruler that avoids a set, by the shift search."""
    best, witness, depth = CEILING, 0, 0
    root = frames[0]
    root["at"], root["gap"], root["back"] = 0, 0, 1
    root["used"] = root["banned"] = column << 1
    while depth >= 0:
        here, below = frames[depth], frames[depth + 1]
        gap = here["gap"] = next_clear(here["banned"], here["gap"] + 1)
        at = here["at"] + gap
        if at + least_span(table, gaps - depth - 1, here["used"]) >= best:
            depth -= 1
            continue
        fits = -(gap < WORD)  # A longer gap shifts everything out of the word.
        fresh = shift_up(here["back"], 0, gap) & fits
        below["at"], below["gap"], below["back"] = at, 0, fresh | 1
        below["used"] = here["used"] | fresh
        below["banned"] = shift_down(0, here["banned"], gap) & fits | below["used"]
        if depth + 1 < gaps:
            depth += 1
        else:
            best, witness = at, below["used"] >> 1 & ~column
    return best, witness


@step
def next_clear(word: int, start: int) -> int:
    """The first clear bit from `start` on. Those past the word are all clear."""
    return trailing_zeros(~word & -1 << start) if start < WORD else start
