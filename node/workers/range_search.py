"""One worker's time on one range: slices, splits, budgets and reports."""

import logging
import time
from typing import Final

from msgspec.structs import replace

from treeswarm.kernels.contract import Data
from treeswarm.kernels.engine.cursor import Cursor, tree_digest
from treeswarm.kernels.engine.frontier import Explorer
from treeswarm.node.jobs.builder import reason_for
from treeswarm.node.monitoring.tracing import Detail
from treeswarm.node.workers.thread import Order, Task, Worker
from treeswarm.p2p import index
from treeswarm.p2p.index import Range
from treeswarm.p2p.ledger import Run
from treeswarm.p2p.protocol import timing
from treeswarm.p2p.protocol.effects import Recall, Split
from treeswarm.p2p.protocol.events import Report
from treeswarm.p2p.protocol.records import Excuse, Parcel
from treeswarm.p2p.wire import frames

REPORT_S: Final = 0.5
SLOWEST_REPORT_S: Final = 4.0  # In a very deep tree a report is dear, so they are spaced out.
MOST_LINE_BYTES: Final = frames.MOST_BYTES * 3 // 4
MOST_RETURNED: Final = 5_000  # Subproblems at once; any more stay together in the last.

log = logging.getLogger("treeswarm")


class Stint:
    def __init__(self, worker: Worker, task: Task) -> None:
        search, parcel, options, lists = task
        self._worker = worker
        self._search = search
        self._kernel = search.lister if lists and search.lister else search.kernel
        self._parcel = parcel
        # Under a poorer bound than the optimum, a listing would have too much in it.
        self._schedule = replace(options.schedule, share="global") if lists else options.schedule
        self._traced = options.trace
        self._left = parcel.span  # As last reported.
        self._reported = time.perf_counter()
        self._report_s = REPORT_S
        self._searching_s = 0.0
        self._nodes = self._nodes_reported = 0
        self._found: Data = None
        self._is_useful = False
        self._put_off: Split | None = None
        self._calm_at = self._reported + timing.HASTY_FOR_S
        self._shown = search.knowledge_for(self._schedule.share, worker.number)

    def run(self) -> None:
        kernel, digest = self._kernel, self._parcel.digest
        try:
            if digest is not None and digest != tree_digest(kernel, self._left.start):
                self._excuse(Excuse("it builds another tree than the peer that it stole from"))
            elif not self._return_below_max_depth():
                cursor = Cursor(kernel, self._span_to_search(), census=self._traced)
                while self._search_a_slice(cursor):
                    pass
        except Exception as error:
            log.debug("worker %d failed", self._worker.number, exc_info=True)
            self._excuse(Excuse(reason_for(error), True, self._left))

    def _span_to_search(self) -> Range:
        """The parcel; or, to jump, all the way to the next task that the bound leaves."""
        span, schedule = self._left, self._schedule
        if not (schedule.name == "jump" or (self._traced and schedule.has_tasks)):
            return span
        useful = Explorer(self._kernel, self._shown).next_task(span.start, schedule.depth)
        self._is_useful = useful < span.end
        return Range(span.start, max(span.end, useful)) if schedule.name == "jump" else span

    def _search_a_slice(self, cursor: Cursor) -> bool:
        """Returns whether to go on."""
        self._advance(cursor)
        found, earlier = cursor.discovered(), self._found
        self._found = found
        order: Order = None
        if not self._worker.orders.empty() and (order := self._worker.orders.get()) is None:
            self._worker.orders.put(None)
            return False
        order, self._put_off = order or self._put_off, None
        if isinstance(order, Split) and not self._nodes:
            # The range may lie under a leaf. If it were halved before its path had been rebuilt,
            # two peers could pass ever smaller halves back and forth without either finding out.
            order, self._put_off = None, order
        is_due = cursor.has_chunk or time.perf_counter() > self._reported + self._report_s
        if order or cursor.done or is_due or self._is_over_budget():
            return self._report(cursor, order)
        if found != earlier:  # Knowledge goes at once, and alone: in a deep tree results are dear.
            self._worker.tell(Report(self._worker.number, self._left, knowledge=found))
        return True

    def _advance(self, cursor: Cursor) -> None:
        search, max_nodes = self._search, self._parcel.max_nodes
        if self._schedule.share == "global":
            self._shown = search.knowledge
        haste = timing.HASTE if time.perf_counter() < self._calm_at else 1
        budget = max(1, search.budget // haste)
        if max_nodes:  # Where it stops must not depend on the slices, so nor may the allowance.
            budget = min(budget, max_nodes - self._nodes % max_nodes)
        began, began_cpu = time.perf_counter(), time.thread_time()
        nodes = cursor.advance(budget, self._shown, allowance=max_nodes)
        wall_s = time.perf_counter() - began
        self._nodes, self._searching_s = self._nodes + nodes, self._searching_s + wall_s
        if nodes and not cursor.done:
            # On a busy machine a slice may stretch tenfold, rather than shrink to all overhead.
            took_s = max(time.thread_time() - began_cpu, wall_s / 10, 1e-6)
            fitting = nodes * self._schedule.slice_s / took_s
            search.budget = max(1, int(min(max(fitting, search.budget / 2), search.budget * 4)))

    def _report(self, cursor: Cursor, order: Order) -> bool:
        began = time.perf_counter()
        has_chunk, finished, spare = cursor.has_chunk, cursor.finished(), []
        if finished and len(finished.lines) > MOST_LINE_BYTES:
            raise ValueError(f"the lines along one path are past {MOST_LINE_BYTES:,} bytes")
        left = None if cursor.done else cursor.span
        if left and self._is_over_budget() and left != self._parcel.span:
            spare = self._unexplored(left, below=0)
            left = None if spare else left
        elif left and isinstance(order, Split):
            spare = self._split(cursor, order)
            left = cursor.span
        # After each chunk it is for the peer to say whether the writer has room for more.
        released = left is None or isinstance(order, Recall) or bool(has_chunk and finished)
        self._search.keep_for(self._worker.number, self._found)
        now = time.perf_counter()
        report = Report(
            worker=self._worker.number,
            left=left,
            released=released,
            run=Run(*finished.span, finished.results) if finished else None,
            knowledge=self._found,
            spare=tuple(spare),
            nodes=self._nodes - self._nodes_reported,
            busy_s=now - self._reported,
            lines=finished.lines if finished else b"",
            detail=self._detail(cursor, released) if self._traced else None,
        )
        self._left, self._nodes_reported, self._reported = cursor.span, self._nodes, now
        self._report_s = min(max(REPORT_S, 200 * (now - began)), SLOWEST_REPORT_S)
        self._worker.tell(report)
        return not released

    def _detail(self, cursor: Cursor, released: bool) -> Detail:
        searching_s, self._searching_s = self._searching_s, 0.0
        size = self._nodes if released else None
        return Detail(searching_s, cursor.take_census(), size, self._is_useful)

    def _split(self, cursor: Cursor, order: Split) -> list[Parcel]:
        cut = index.cut_by_size if self._search.family.depth_tells_size else index.cut_by_blocks
        kept, spare = cursor.span, []
        for parts in range(order.parcels + 1, 1, -1):
            point = cut(kept, parts)
            digest = tree_digest(self._kernel, point) if order.digests else None
            spare.append(Parcel(Range(point, kept.end), digest))
            kept = Range(kept.start, point)
        cursor.shorten(kept.end)
        self._calm_at = time.perf_counter() + timing.HASTY_FOR_S
        return spare

    def _is_over_budget(self) -> bool:
        return 0 < self._parcel.max_nodes <= self._nodes

    def _unexplored(self, span: Range, below: int) -> list[Parcel]:
        explorer = Explorer(self._kernel, self._shown)
        return list(
            map(Parcel, explorer.subproblems(span, below, self._schedule.prune, MOST_RETURNED))
        )

    def _return_below_max_depth(self) -> bool:
        """The nodes above `max_depth` need no search here: each counts with its first child."""
        max_depth = self._parcel.max_depth
        spare = tuple(self._unexplored(self._left, max_depth)) if max_depth else ()
        if len(spare) < 2:
            return False
        busy_s = time.perf_counter() - self._reported
        self._worker.tell(Report(self._worker.number, None, True, spare=spare, busy_s=busy_s))
        return True

    def _excuse(self, excuse: Excuse) -> None:
        self._worker.tell(Report(self._worker.number, self._left, released=True, excuse=excuse))
