"""The tree of rulers as steps for the driver: child i puts the next mark i + 1 further on."""

import zlib
from typing import Final

import numpy as np

from treeswarm.kernels.contract import Data, Kernel, Steps
from treeswarm.kernels.engine.output import (
    NUMBER_BYTES,
    end_line,
    keep_lines,
    lines_end,
    put_number,
)
from treeswarm.kernels.engine.steps import Tally, record, routine, step
from treeswarm.kernels.families.golomb.rulers import MAX_MARKS, upright
from treeswarm.kernels.families.golomb.shift import next_gap, place
from treeswarm.kernels.families.golomb.state import GolombState, Record, Records, root_search
from treeswarm.kernels.families.golomb.sweep import fits_sweep, sweep
from treeswarm.kernels.families.golomb.table import pruning_table


@step
def children(search: GolombState, depth: int) -> int:
    level = search.levels[depth]
    count: int = max(level["furthest"] - level["at"], 0)
    return count


@routine
def descend(search: GolombState, depth: int, child: int) -> bool:
    level, gap = search.levels[depth], child + 1
    if gap < level["resume"] or next_gap(search, depth, gap) != gap:
        return False
    if gap != level["resume"]:
        # This leaves the path on which `finish` stopped, so its notes no longer apply.
        level["resume"] = search.levels[depth + 1]["resume"] = 0
    place(search, depth, gap)
    return True


@routine
def visit(search: GolombState, depth: int, tally: Tally) -> int:
    """Lower the bound to a whole ruler, and log its length if rulers are being counted."""
    length = search.levels[depth]["at"]
    if depth == search.last and length <= search.bound[0]:
        for level in search.levels:
            level["found"] = level["at"]
        search.bound[0] = length if search.ties else length - 1
        if search.ties and leans_left(search.levels, depth):
            record(tally, length & 0xFF)
            record(tally, length >> 8)
    return 0


@routine
def visit_and_list(search: GolombState, depth: int, tally: Tally) -> int:
    logged = tally.counts[len(tally.counts) - 1]
    visit(search, depth, tally)
    if tally.counts[len(tally.counts) - 1] > logged:
        # Of the ruler and its mirror, tables print the one whose first gap is the shorter.
        levels, length = search.levels, search.levels[depth]["at"]
        is_mirrored = depth > 0 and levels[1]["at"] > length - levels[depth - 1]["at"]
        start = end = lines_end(tally)
        for mark in range(depth + 1):
            at = length - levels[depth - mark]["at"] if is_mirrored else levels[mark]["at"]
            end = put_number(tally.lines, end, at)
        keep_lines(tally, end_line(tally.lines, start, end))
    return 0


@step
def leans_left(levels: Records, last: int) -> bool:
    """Whether this whole ruler, and not its mirror, is the one to count.

    The two sides are equal only for one or two marks, where the ruler is its own mirror.
    """
    leans: bool = levels[last >> 1]["at"] + levels[(last + 1) >> 1]["at"] <= levels[last]["at"]
    return leans


@routine
def finish(search: GolombState, top: int, tally: Tally, allowance: int) -> tuple[bool, int]:
    """Prove that a subtree holds no wanted ruler, or give up: at one, or past the allowance.

    Giving up wastes nothing. The stack of this loop is `resume`, which stays behind: `descend`
    refuses what it has passed, and the next call, a level down, goes on from where it points.
    """
    depth, spent = top, 0
    while depth < search.last and spent < allowance:
        level, used = search.levels[depth], search.vectors[depth, 0]["used"]
        if not level["resume"] and fits_sweep(level["reach"], used, search.last - depth):
            refuted, work = sweep(search, depth, allowance - spent)
            spent += work
            if not refuted:
                continue
        else:
            gap = next_gap(search, depth, level["resume"])
            if gap:
                resume_at(level, search.levels[depth + 1], gap)
                place(search, depth, gap)
                depth, spent = depth + 1, spent + 1
                continue
        if depth == top:
            return True, spent
        depth -= 1
        above = search.levels[depth]
        resume_at(above, level, above["resume"] + 1)
    return False, spent


@step
def resume_at(level: Record, below: Record, gap: int) -> None:
    if gap != level["resume"]:
        level["resume"], below["resume"] = gap, 0


STEPS: Final = Steps(children, descend, visit, finish=finish, counters=0, logs=True)


class GolombKernel(Kernel):
    """The search for rulers no longer than `limit`. With `ties`, it counts the shortest."""

    steps = STEPS
    log_bytes = 2

    def __init__(self, marks: int, limit: int, ties: bool) -> None:
        self._marks, self._limit, self._ties = marks, limit, ties
        self._table = pruning_table(marks)
        self.version = f"1-{zlib.crc32(self._table.astype('<u2').data):08x}"

    def root(self) -> GolombState:
        return root_search(self._marks, self._limit, self._ties, self._table)

    def result(self, counts: list[int], log: bytes) -> Data:
        if not log:
            return ()
        lengths = np.frombuffer(log, "<u2").tolist()
        return min(lengths), lengths.count(min(lengths))

    def learn(self, state: GolombState, knowledge: Data) -> None:
        length = knowledge[-1]
        state.bound[0] = min(state.bound[0], length if self._ties else length - 1)

    def discovered(self, state: GolombState) -> Data:
        marks = state.levels["found"].tolist()
        return upright(marks) if marks[0] == 0 else None


class GolombLister(GolombKernel):
    """Lists the rulers as short as the best that it is shown, which must be the optimum."""

    steps = Steps(
        children, descend, visit_and_list, None, finish, counters=0, logs=True, lists=True
    )
    line_bytes = NUMBER_BYTES * MAX_MARKS

    def __init__(self, marks: int, limit: int, counting: bool) -> None:
        super().__init__(marks, limit, ties=True)
        self._counting = counting

    def result(self, counts: list[int], log: bytes) -> Data:
        return super().result(counts, log) if self._counting else ()
