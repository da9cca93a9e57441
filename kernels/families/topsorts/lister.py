"""The same tree, with a line for each order.

The lines of a sweep differ only in where one name stands. So the others are spelt once, and each
line is that text, copied in wide moves, around the name.
"""

from collections.abc import Sequence
from typing import Final, NamedTuple

import numpy as np

from treeswarm.kernels.contract import Kernel, Steps
from treeswarm.kernels.engine.output import NEWLINE, Words, keep_lines, lines_end, words_of
from treeswarm.kernels.engine.steps import Bytes, Tally, step
from treeswarm.kernels.families.topsorts import kernel
from treeswarm.kernels.families.topsorts.moves import WIDE_BYTES, copy_wide, item
from treeswarm.kernels.families.topsorts.plan import InitialOrder

MAX_SWEEP_BYTES: Final = 1 << 18  # A longer sweep is written a line at a time.


class Page(NamedTuple):
    sort: kernel.Sort
    words: Words  # for each vertex: its name and a space
    others: Bytes  # a line without the last mover
    sweeps: bool


@step
def put(target: Bytes, end: int, source: Bytes, start: int, stop: int) -> int:
    """Append `source[start:stop]`, and return the new end. Both arrays need room to overshoot."""
    done = 0
    while done < stop - start:
        copy_wide(target, end + done, source, start + done)
        done += WIDE_BYTES
    return end + stop - start


@step
def spell(page: Page, target: Bytes, end: int, first: int, last: int) -> int:
    """Append the names from one place to another, inclusive."""
    text, starts = page.words
    for place in range(first, last + 1):
        vertex = item(page.sort.order, place)
        end = put(target, end, text, item(starts, vertex), item(starts, vertex + 1))
    return end


@step
def children(page: Page, depth: int) -> int:
    return kernel.children(page.sort, depth)


@step
def descend(page: Page, depth: int, child: int) -> bool:
    return kernel.descend(page.sort, depth, child)


@step
def ascend(page: Page, depth: int, child: int) -> None:
    kernel.ascend(page.sort, depth, child)


@step
def visit(page: Page, depth: int, tally: Tally) -> int:
    if depth < len(page.sort.movers):
        return 0
    end = spell(page, tally.lines, lines_end(tally), 1, page.sort.size)
    tally.lines[end - 1] = NEWLINE
    keep_lines(tally, end)
    tally.counts[0] += 1
    return 0


@step
def finish(page: Page, depth: int, tally: Tally, allowance: int) -> tuple[bool, int]:
    sort, (text, starts) = page.sort, page.words
    if depth != len(sort.movers) - 1 or not page.sweeps:
        return False, 0
    mover, count, end = item(sort.movers, depth), kernel.children(sort, depth), lines_end(tally)
    gap = spell(page, page.others, 0, 1, mover - 1)
    length = spell(page, page.others, gap, mover + 1, sort.size)
    for moved in range(count):
        end = put(tally.lines, end, page.others, 0, gap)
        end = put(tally.lines, end, text, item(starts, mover), item(starts, mover + 1))
        end = put(tally.lines, end, page.others, gap, length)
        tally.lines[end - 1] = NEWLINE
        passed = item(sort.order, mover - 1 - moved)
        gap -= item(starts, passed + 1) - item(starts, passed)
    keep_lines(tally, end)
    tally.counts[0] += count
    return True, count


class Lister(Kernel):
    steps = Steps(children, descend, visit, ascend, finish, lists=True)

    def __init__(self, plan: InitialOrder, names: Sequence[str]) -> None:
        self._plan = plan
        spaced = [f"{names[vertex]} " for vertex in plan.first_order]
        self._words = words_of(["", *spaced, " " * WIDE_BYTES])
        line_bytes = int(self._words.starts[-2])
        sweep_bytes = line_bytes * int(plan.most_orders[max(len(plan.movers) - 1, 0)])
        self._sweeps = sweep_bytes <= MAX_SWEEP_BYTES
        self.line_bytes = (sweep_bytes if self._sweeps else line_bytes) + WIDE_BYTES

    def root(self) -> Page:
        others = np.zeros(len(self._words.text), np.uint8)
        return Page(kernel.first_sort(self._plan), self._words, others, self._sweeps)
