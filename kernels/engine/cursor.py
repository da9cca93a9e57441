"""A cursor: the search of one range, which can pause, report and be cut between any two nodes."""

import itertools
import time
from collections.abc import Callable
from typing import Any, Final, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from treeswarm.kernels.contract import Data, Kernel
from treeswarm.kernels.engine import driver
from treeswarm.kernels.engine.spool import Spool
from treeswarm.kernels.engine.steps import Bytes, Integers, Tally
from treeswarm.p2p.index import END, Index, Range, block_lengths, block_range, child_at, child_bits

HASHED_LEVELS: Final = 60
CONDENSED_EVERY_BYTES: Final = 1 << 19  # Often enough for the log to stay in the processor's cache.
NO_DEADLINE_NS: Final = (1 << 63) - 1
PAUSE_EVERY_S: Final = 0.05
# Raise it when the driver, `advance_exactly` or a loan's search counts or stops otherwise.
DRIVER_VERSION: Final = 1

Item = TypeVar("Item", bound=np.generic)

_bound: WeakKeyDictionary[Kernel, tuple[Callable[..., Any], ...]] = WeakKeyDictionary()


class Finished(NamedTuple):
    """A range that has been searched, with a result for each of its blocks."""

    range: Range
    results: tuple[Data, ...]
    lines: bytes = b""
    spools: tuple[Spool, ...] = ()  # More lines, which are too many for memory.


class Cursor:
    """Searches `range_`. What it has finished is taken off the front, and steals off the back."""

    def __init__(
        self,
        kernel: Kernel,
        range_: Range,
        depth_histogram: bool = False,
        chunk_bytes: int = driver.CHUNK_BYTES,
    ) -> None:
        chunk_bytes = max(1, min(chunk_bytes, driver.CHUNK_BYTES))
        self._kernel = kernel
        self._state = kernel.root()
        self._spooled = kernel.spooled(self._state)
        self._knowledge: Data = None
        steps = kernel.steps
        self._width = steps.width
        # Uncompiled steps are handed Python's own integers, which never wrap.
        self._kind: Any = np.int64 if steps.compiled else object
        at: Any = np.zeros(1, driver.POSITION)
        self._tally = Tally(
            counts=self._integers(self._width),
            log=np.zeros(2 * kernel.log_bytes, np.uint8),
            lines=np.empty(steps.lists * (chunk_bytes + 2 * kernel.line_bytes), np.uint8),
        )
        self._stack = driver.Stack(
            at=at if steps.compiled else np.array([dict.fromkeys(at.dtype.names, 0)]),
            child=self._integers(64),
            stop=self._integers(64),
            children=self._integers(64),
            offset=self._integers(64),
            row=self._integers(64),
            marks=self._integers(1024 * self._width),
            marked=self._integers(1024),
            prefix=np.zeros(0, np.uint8),
            lengths=self._integers(0),
            totals=self._integers(0),
            depth_histogram=self._integers(64 * depth_histogram),
        )
        self._at = self._stack.at[0]
        self._at["depth"], self._at["chunk_bytes"] = -1, chunk_bytes
        self._at["deadline_ns"] = NO_DEADLINE_NS
        self._at["log_bytes"], self._at["line_bytes"] = kernel.log_bytes, kernel.line_bytes
        if kernel not in _bound:  # Working out the types costs more than all the rest here.
            stack = self._stack
            _bound[kernel] = (
                driver.driver_for(steps).bind(self._state, stack, self._tally, 0, False),
                driver.compiled_locate.bind(stack, 0, stack.prefix, stack.totals)
                if steps.compiled
                else driver.locate,
            )
        self._advance, self._locate = _bound[kernel]
        self._aim(range_)

    @property
    def done(self) -> bool:
        return bool(self._at["block"] == len(self._stack.lengths))

    @property
    def refused(self) -> int:
        """How many of the nodes that `advance` has taken so far were refused children."""
        return int(self._at["refused"])

    @property
    def has_chunk(self) -> bool:
        """Whether so many lines wait for `finished` that `advance` now only creeps."""
        if self._spooled:
            return True
        return self._kernel.steps.lists and self._tally.counts[-2] >= self._at["chunk_bytes"]

    def advance(
        self, budget: int, knowledge: Data = None, allowance: int = 0, seconds: float | None = None
    ) -> int:
        """Search on for about `budget` nodes, and return how many it took.

        A family's `finish` may spend as many again, or the `allowance` if one is given.
        Uncompiled steps also stop at the first node after so many `seconds`.
        """
        self._stop_after(seconds)
        self._begin_slice(knowledge, allowance or budget)
        self._drive(budget, seek_only=False)
        return self._end_slice()

    def advance_exactly(
        self, budget: int, knowledge: Data, is_abandoned: Callable[[], bool]
    ) -> int:
        """`advance` for steps that do not list, to a place that the clock has no part in.

        Uncompiled steps may take any time, so they pause now and then to ask `is_abandoned`. A
        pause changes nothing, since a slice ends only below a block's floor, with its budget spent.
        """
        steps, at = self._kernel.steps, self._at
        pauses = not (steps.compiled or steps.finish)  # A pause could not be told from LATER.
        self._begin_slice(knowledge, budget)
        while True:
            self._stop_after(PAUSE_EVERY_S if pauses else None)
            self._drive(budget, seek_only=False)
            is_paused = at["floor"] < 0 or (pauses and at["spent"] < budget)
            if self.done or not is_paused or is_abandoned():
                self._stop_after(None)
                return self._end_slice()

    def take_depth_histogram(self) -> Integers:
        """The nodes spent at each depth since the last call. Those in a subtree that a family
        finishes whole count at the subtree's root."""
        depth_histogram = self._stack.depth_histogram.copy()
        self._stack.depth_histogram[:] = 0
        return depth_histogram

    def discovered(self) -> Data:
        """The best knowledge found here. The results may rely on it, so it travels with them."""
        return self._kernel.discovered(self._state)

    def finished(self) -> Finished | None:
        """Take what has been searched since the last call off the front of `range_`."""
        if self._kernel.condenses:
            self._condense()
        position, totals = self._position()
        if position == self.range.start:
            return None
        lines = self._tally.lines[: totals[-2]].tobytes() if self._kernel.steps.lists else b""
        spooled = [each for each in self._spooled if each.at < len(lines)]
        for each in reversed(spooled):
            lines = lines[: each.at] + lines[each.at + 1 :]
        range_, text = Range(self.range.start, position), self._kernel.decode_lines(lines)
        finished = Finished(range_, self._results(totals), text)
        self._aim(Range(position, self.range.end))
        return finished._replace(spools=tuple(each.spool for each in spooled))

    def shorten(self, end: Index) -> None:
        """Give up everything from `end` on. What is finished must have been taken first."""
        if self._position()[0] != self.range.start or not self.range.start < end <= self.range.end:
            raise ValueError("a cut must lie inside the part of the range that is left")
        self._aim(Range(self.range.start, end))

    def unopened_around(self, point: Index) -> Range:
        """The largest subtree with that index in it whose root's children are not known here, or
        else the leaf. What is finished must have been taken first."""
        stack, last, path = self._stack, self._at["depth"], ""
        for depth in range(last + 1):
            children = int(stack.children[depth])
            child = child_at(point, len(path), children)
            path += child_bits(child, children)
            if child != stack.child[depth]:
                break
        return block_range(path)

    def aligned(self, point: Index, within: Range) -> Index | None:
        """A cut near `point`, and strictly `within`, that leaves every unopened node whole."""
        ends = self.unopened_around(point)
        return next((end for end in ends if within.start < end < within.end), None)

    def _stop_after(self, seconds: float | None) -> None:
        self._at["deadline_ns"] = (
            NO_DEADLINE_NS if seconds is None else time.perf_counter_ns() + int(seconds * 1e9)
        )

    def _begin_slice(self, knowledge: Data, allowance: int) -> None:
        if knowledge is not self._knowledge and knowledge is not None:
            self._knowledge = knowledge
            self._kernel.learn(self._state, knowledge)
        self._at["spent"], self._at["allowance"] = 0, allowance

    def _end_slice(self) -> int:
        assisted = self._kernel.assist(self._state)
        if self._kernel.has_closed(self._state):
            self._drive(int(self._at["spent"]) + 1, seek_only=False)
        return int(self._at["spent"]) + assisted

    def _drive(self, budget: int, seek_only: bool) -> None:
        while (
            self._advance(self._state, self._stack, self._tally, budget, seek_only)
            == driver.BUFFER_FULL
        ):
            self._grow()

    def _aim(self, range_: Range) -> None:
        """Start on a range. The stack must lie on the path of its start, and is kept."""
        self.range = range_
        lengths = np.array(block_lengths(range_), self._kind)
        start = "" if range_.start == END else range_.start
        prefix = np.zeros(max(len(start), len(range_.end)), np.uint8)
        prefix[: len(start)] = np.frombuffer(start.encode(), np.uint8) - ord("0")
        totals = self._integers(len(lengths) * self._width)
        self._stack = self._stack._replace(prefix=prefix, lengths=lengths, totals=totals)
        self._tally.counts[:] = 0
        self._spooled.clear()
        at = self._at
        at["block"], at["significant"], at["floor"], at["turned"] = 0, len(start), -1, 0

    def _position(self) -> tuple[Index, Integers]:
        """The index of the next node to search, and the tally after each block before it."""
        stack, at, width = self._stack, self._at, self._width
        totals = stack.totals[: at["block"] * width]
        if self.done:
            return self.range.end, totals
        path: Bytes = stack.prefix[: stack.lengths[at["block"]]]
        if at["floor"] >= 0:
            stops = stack.stop[at["floor"] : at["depth"] + 1]
            room = len(stops) * int(stops.max()).bit_length()
            below, partial = np.zeros(room, np.uint8), self._integers(room * width)
            bits, rows = self._locate(stack, width, below, partial)
            path = np.concatenate([path, below[:bits]])
            totals = np.concatenate([totals, partial[: rows * width]])
        return (path + ord("0")).tobytes().decode().rstrip("0"), totals

    def _results(self, totals: Integers) -> tuple[Data, ...]:
        rows = totals.reshape(-1, self._width)
        counts = np.diff(rows[:, : self._kernel.steps.counters], axis=0, prepend=0).tolist()
        if not self._kernel.steps.logs:
            return tuple(map(self._kernel.result, counts, itertools.repeat(b"")))
        cuts = itertools.pairwise([0, *rows[:, -1].tolist()])
        logs = (self._tally.log[start:end].tobytes() for start, end in cuts)
        return tuple(map(self._kernel.result, counts, logs))

    def _grow(self) -> None:
        stack, at, tally = self._stack, self._at, self._tally
        levels = at["depth"] + 2
        rows = stack.row[at["depth"]] + 2 if at["floor"] >= 0 else 0
        self._stack = stack._replace(
            child=_grown(stack.child, levels),
            stop=_grown(stack.stop, levels),
            children=_grown(stack.children, levels),
            offset=_grown(stack.offset, levels),
            depth_histogram=_grown(
                stack.depth_histogram, levels if len(stack.depth_histogram) else 0
            ),
            row=_grown(stack.row, levels),
            marks=_grown(stack.marks, rows * self._width),
            marked=_grown(stack.marked, rows),
        )
        if self._kernel.steps.logs:
            room = at["log_bytes"]
            if self._kernel.condenses and tally.counts[-1] + room > len(tally.log):
                self._condense()
                room += max(tally.counts[-1], CONDENSED_EVERY_BYTES // 2)
            tally = tally._replace(log=_grown(tally.log, tally.counts[-1] + room))
        if self._kernel.steps.lists:
            tally = tally._replace(lines=_grown(tally.lines, tally.counts[-2] + at["line_bytes"]))
        self._tally = tally

    def _condense(self) -> None:
        """The log is cut wherever a finished block, or a child that is still marked, begins."""
        stack, at, width = self._stack, self._at, self._width
        marked = stack.row[at["depth"]] + 1 if at["floor"] >= 0 else 0
        rows = (stack.totals[: at["block"] * width], stack.marks[: marked * width])
        places = [each[width - 1 :: width] for each in (*rows, self._tally.counts)]
        cuts = np.unique(np.concatenate([[0], *places]))
        moved = np.array(self._kernel.condense(self._tally.log, cuts.tolist()), self._kind)
        for each in places:
            each[:] = moved[np.searchsorted(cuts, each)]

    def _integers(self, size: int) -> Integers:
        return np.zeros(size, self._kind)


def tree_hash(kernel: Kernel, index: Index) -> int:
    """A hash of what shapes the tree on the way to an index. It is the same on every peer."""
    cursor = Cursor(kernel, Range(index, END))
    cursor._drive(HASHED_LEVELS, seek_only=True)
    return int(cursor._at["tree_hash"])


def kernel_version(kernel: Kernel) -> str:
    """Where it is the same, `advance_exactly` takes the same nodes."""
    return f"{DRIVER_VERSION}.{kernel.version}"


def _grown(array: NDArray[Item], size: int) -> NDArray[Item]:
    if len(array) >= size:
        return array
    return np.concatenate([array, np.zeros(2 * size - len(array), array.dtype)])
