"""One worker's time on one range: slices, splits, budgets and reports."""

import itertools
import logging
import queue
import time
from collections.abc import Callable
from functools import partial
from typing import Any, Final, TypeAlias

from msgspec.structs import replace

from treeswarm.kernels.contract import Data
from treeswarm.kernels.engine.cursor import Cursor, tree_hash
from treeswarm.kernels.engine.frontier import Explorer
from treeswarm.node.jobs.builder import PreparedJob, skip_reason_of
from treeswarm.node.runner.detail import Detail
from treeswarm.p2p import index
from treeswarm.p2p.index import Index, Range
from treeswarm.p2p.ledger import Segment
from treeswarm.p2p.protocol import timing
from treeswarm.p2p.protocol.effects import Assign, Recall, Split
from treeswarm.p2p.protocol.events import Report
from treeswarm.p2p.protocol.records import SkipReason, WorkItem

REPORT_S: Final = 0.5
SLOWEST_REPORT_S: Final = 4.0  # In a very deep tree a report is dear, so they are spaced out.
MAX_RETURNED: Final = 5_000  # Subproblems at once; any more stay together in the last.
SLOW_CALL_S: Final = 0.1
LONE_CALLS_PER_S: Final = 50  # For each second of a slow call. Each costs a trip to the peer.
MAX_SPARE: Final = 16  # The items that a range is handed back in, before a slow call.

Order: TypeAlias = Split | Recall | None

log = logging.getLogger("treeswarm")


class RangeSearch:
    def __init__(
        self,
        orders: "queue.SimpleQueue[Any]",
        tell: Callable[[Report], None],
        prepared: PreparedJob,
        assign: Assign,
    ) -> None:
        item, options, lists = assign.item, assign.options, assign.lists
        self._orders, self._tell, self._worker = orders, tell, assign.worker
        self._report_of = partial(Report, assign.worker, assign.job)
        self._prepared = prepared
        self._kernel = prepared.lister if lists and prepared.lister else prepared.kernel
        self._item = item
        self._only_hashes, self._chunk_bytes = assign.only_hashes, assign.chunk_bytes
        # Under a poorer bound than the optimum, a listing would have too much in it.
        self._schedule = replace(options.schedule, share="global") if lists else options.schedule
        self._traced = options.trace
        may_give = self._schedule.name == "steal" and not assign.is_check
        self._gives_unasked = may_give and self._kernel.steps.makes_calls
        self._last_cut_from: Index | None = None
        self._left = item.range  # As last reported.
        self._reported = time.perf_counter()
        self._report_s = REPORT_S
        self._searching_s = 0.0
        self._nodes = self._nodes_reported = self._refused_reported = 0
        self._found: Data = None
        self._is_useful = False
        self._put_off: Split | None = None
        self._calm_at = self._reported + timing.POST_STEAL_S
        self._shown = prepared.knowledge_for(self._schedule.share, self._worker)

    def run(self) -> None:
        try:
            if self._return_tree_hash() or self._return_below_max_depth():
                return
            cursor = Cursor(self._kernel, self._range_to_search(), self._traced, self._chunk_bytes)
            while self._search_a_slice(cursor):
                pass
        except BaseException as error:  # A step may raise anything, and the peer awaits a report.
            log.debug("worker %d failed", self._worker, exc_info=True)
            self._give_up(skip_reason_of(error, self._left, self._prepared.has_travelled))

    def _return_tree_hash(self) -> bool:
        """Hand the item back unsearched, if only its hash is wanted or that is not the tree's."""
        expected = self._item.tree_hash
        if expected is None and not self._only_hashes:
            return False
        own = tree_hash(self._kernel, self._left.start)
        if self._only_hashes:
            self._give_up(None, own)
        elif own != expected:
            self._give_up(
                SkipReason("it builds another tree than the peer that it stole from"), own
            )
        return self._only_hashes or own != expected

    def _range_to_search(self) -> Range:
        """The item; or, to jump, all the way to the next task that the bound leaves."""
        range_, schedule = self._left, self._schedule
        if not (schedule.name == "jump" or (self._traced and schedule.has_tasks)):
            return range_
        useful = Explorer(self._kernel, self._shown).next_task(range_.start, schedule.depth)
        self._is_useful = useful < range_.end
        return Range(range_.start, max(range_.end, useful)) if schedule.name == "jump" else range_

    def _search_a_slice(self, cursor: Cursor) -> bool:
        """Returns whether to go on."""
        self._advance(cursor)
        found, earlier = cursor.discovered(), self._found
        self._found = found
        order: Order = None
        if not self._orders.empty() and (order := self._orders.get()) is None:
            self._orders.put(None)
            return False
        order, self._put_off = order or self._put_off, None
        if isinstance(order, Split) and not self._nodes:
            # The range may lie under a leaf. If it were halved before its path had been rebuilt,
            # two peers could pass ever smaller halves back and forth without either finding out.
            order, self._put_off = None, order
        is_due = cursor.has_chunk or time.perf_counter() > self._reported + self._report_s
        if order or cursor.done or is_due or self._is_over_budget() or self._expects_slow_call():
            return self._report(cursor, order)
        if found != earlier:  # Knowledge goes at once, and alone: in a deep tree results are dear.
            self._tell(self._report_of(self._left, knowledge=found))
        return True

    def _expects_slow_call(self) -> bool:
        """No thief is heard during a call, so before a slow one all else goes back to the peer."""
        return self._gives_unasked and self._prepared.lone_calls > 0

    def _advance(self, cursor: Cursor) -> None:
        prepared, max_nodes = self._prepared, self._item.max_nodes
        if self._schedule.share == "global":
            self._shown = prepared.knowledge
        divisor = timing.POST_STEAL_SLICE_DIVISOR if time.perf_counter() < self._calm_at else 1
        is_lone, seconds = self._expects_slow_call(), 2 * self._schedule.slice_s
        budget = 1 if is_lone else max(1, prepared.budget // divisor)
        if max_nodes:  # Where it stops must not depend on the slices, so nor may the allowance.
            budget = min(budget, max_nodes - self._nodes % max_nodes)
        began, began_cpu = time.perf_counter(), time.thread_time()
        nodes = cursor.advance(budget, self._shown, max_nodes, seconds)
        wall_s = time.perf_counter() - began
        self._nodes, self._searching_s = self._nodes + nodes, self._searching_s + wall_s
        if self._gives_unasked and wall_s > seconds + SLOW_CALL_S:
            prepared.lone_calls = max(prepared.lone_calls, int(wall_s * LONE_CALLS_PER_S))
        elif is_lone:
            prepared.lone_calls -= cursor.done
        elif nodes and not cursor.done:
            # On a busy machine a slice may stretch tenfold, rather than shrink to all overhead.
            took_s = max(time.thread_time() - began_cpu, wall_s / 10, 1e-6)
            fitting = nodes * self._schedule.slice_s / took_s
            prepared.budget = max(
                1, int(min(max(fitting, prepared.budget / 2), prepared.budget * 4))
            )

    def _report(self, cursor: Cursor, order: Order) -> bool:
        began = time.perf_counter()
        has_chunk, finished, spare = cursor.has_chunk, cursor.finished(), []
        left = None if cursor.done else cursor.range
        if left and self._is_over_budget() and left != self._item.range:
            spare = self._unexplored(left, below=0)
            left = None if spare else left
        elif left and self._expects_slow_call() and not isinstance(order, Recall):
            spare = self._all_but_the_next_node(cursor)
            self._prepared.lone_calls -= bool(spare)
            left = cursor.range
        elif left and isinstance(order, Split):
            spare = self._split(cursor, order)
            left = cursor.range
        # After each chunk it is for the peer to say whether the writer has room for more.
        released = left is None or isinstance(order, Recall) or bool(has_chunk and finished)
        self._prepared.keep_for(self._worker, self._found)
        now = time.perf_counter()
        report = self._report_of(
            left=left,
            released=released,
            segment=Segment(*finished.range, finished.results) if finished else None,
            knowledge=self._found,
            spare=tuple(spare),
            nodes=self._nodes - self._nodes_reported,
            refused=cursor.refused - self._refused_reported,
            busy_s=now - self._reported,
            lines=finished.lines if finished else b"",
            spools=tuple(each.hand_over() for each in finished.spools) if finished else (),
            detail=self._detail(cursor, released) if self._traced else None,
        )
        self._left, self._nodes_reported, self._reported = cursor.range, self._nodes, now
        self._refused_reported = cursor.refused
        self._report_s = min(max(REPORT_S, 200 * (now - began)), SLOWEST_REPORT_S)
        self._tell(report)
        return not released

    def _detail(self, cursor: Cursor, released: bool) -> Detail:
        searching_s, self._searching_s = self._searching_s, 0.0
        size = self._nodes if released else None
        return Detail(searching_s, cursor.take_depth_histogram(), size, self._is_useful)

    def _split(self, cursor: Cursor, order: Split) -> list[WorkItem]:
        cut = index.cut_by_size if self._prepared.family.depth_tells_size else index.cut_by_blocks
        steps, kept = self._kernel.steps, cursor.range
        # A cut has the cursor enter its first nodes again. If they are slow, and it were cut
        # blindly after each, it would never get past them.
        is_stuck = not steps.compiled and kept.start == self._last_cut_from
        self._last_cut_from = kept.start
        self._calm_at = time.perf_counter() + timing.POST_STEAL_S
        aligner = cursor if steps.makes_calls or is_stuck else None
        return self._cut_off(cursor, _cuts(kept, order.items + 1, cut, aligner), order.tree_hashes)

    def _all_but_the_next_node(self, cursor: Cursor) -> list[WorkItem]:
        rest = Range(cursor.unopened_around(cursor.range.start).end, cursor.range.end)
        if rest.start >= rest.end:
            return []
        points = [*_cuts(rest, MAX_SPARE, index.cut_by_size, cursor), rest.start]
        return self._cut_off(cursor, points, tree_hashes=True)

    def _cut_off(self, cursor: Cursor, points: list[Index], tree_hashes: bool) -> list[WorkItem]:
        """The `points` go from last to first."""
        spare = [
            WorkItem(Range(start, end), tree_hash(self._kernel, start) if tree_hashes else None)
            for end, start in itertools.pairwise([cursor.range.end, *points])
        ]
        if points:
            cursor.shorten(points[-1])
        return spare

    def _is_over_budget(self) -> bool:
        return 0 < self._item.max_nodes <= self._nodes

    def _unexplored(self, range_: Range, below: int) -> list[WorkItem]:
        explorer = Explorer(self._kernel, self._shown)
        return list(
            map(WorkItem, explorer.subproblems(range_, below, self._schedule.prune, MAX_RETURNED))
        )

    def _return_below_max_depth(self) -> bool:
        """The nodes above `max_depth` need no search here: each counts with its first child."""
        max_depth = self._item.max_depth
        spare = tuple(self._unexplored(self._left, max_depth)) if max_depth else ()
        if len(spare) < 2:
            return False
        busy_s = time.perf_counter() - self._reported
        self._tell(self._report_of(None, True, spare=spare, busy_s=busy_s))
        return True

    def _give_up(self, skip_reason: SkipReason | None, own_hash: int | None = None) -> None:
        self._tell(self._report_of(self._left, True, skip_reason=skip_reason, tree_hash=own_hash))


def _cuts(
    range_: Range, parts: int, cut: Callable[[Range, int], Index], aligner: Cursor | None
) -> list[Index]:
    """Where to cut a range into parts, from last to first. Aligned cuts may make fewer."""
    points = []
    for left in range(parts, 1, -1):
        blind = cut(range_, left)
        point = aligner.aligned(blind, range_) if aligner else blind
        if point is None:
            break
        points.append(point)
        range_ = Range(range_.start, point)
    return points
