"""One worker's time on a loan, which any machine must be able to repeat node for node.

A volunteer whose count differs from a member's by one node is taken for a liar. So nothing here
may depend on the clock, on what the runner has been told, or on what it has searched before.
"""

import itertools
import queue
import time
from collections.abc import Callable
from functools import partial
from typing import Any, Final

from treeswarm.kernels.contract import Data
from treeswarm.kernels.engine.cursor import Cursor, kernel_version
from treeswarm.node.jobs.builder import PreparedJob
from treeswarm.p2p.ledger import Ledger, Segment
from treeswarm.p2p.protocol.effects import Assign, Split
from treeswarm.p2p.protocol.events import Report
from treeswarm.p2p.protocol.rules import merge_knowledge

# A loan may take minutes, and a tally's counters and log are not made to hold so much.
SLICES_PER_TALLY: Final = 128


class LoanSearch:
    def __init__(
        self,
        orders: "queue.SimpleQueue[Any]",
        tell: Callable[[Report], None],
        prepared: PreparedJob,
        assign: Assign,
    ) -> None:
        """It tells just one report, whose knowledge is in the peers' form."""
        assert assign.terms
        self._began = time.perf_counter()
        self._orders, self._tell = orders, tell
        self._report_of = partial(Report, assign.worker, assign.job, released=True)
        self._range, self._terms = assign.item.range, assign.terms
        self._family, self._kernel = prepared.family, prepared.kernel.for_loan()
        # The job's own translator remembers all that has passed through it.
        self._translator = prepared.family.translator()
        self._shown = self._known = self._translator.to_kernel(self._terms.knowledge)
        self._last_found: Data = None
        self._finished = Ledger()
        self._nodes = 0
        self._has_been_recalled = False

    def run(self) -> None:
        cursor = Cursor(self._kernel, self._range)
        if not (segment := self._search(cursor)):
            self._tell(self._report_of(self._range, busy_s=time.perf_counter() - self._began))
            return
        report = self._report_of(
            None if segment.range == self._range else cursor.range,
            segment=segment,
            knowledge=self._translator.from_kernel(self._known) if self._has_news else None,
            nodes=self._nodes,
            refused=cursor.refused,
            busy_s=time.perf_counter() - self._began,
            kernel_version=kernel_version(self._kernel),
        )
        self._tell(report)

    @property
    def _has_news(self) -> bool:
        return bool(self._known != self._shown)

    def _search(self, cursor: Cursor) -> Segment | None:
        """None if it is recalled."""
        terms = self._terms
        for slices in itertools.count(1):
            self._nodes += cursor.advance_exactly(terms.slice_nodes, self._shown, self._is_recalled)
            if self._is_recalled():
                break
            if (found := cursor.discovered()) != self._last_found:
                self._last_found = found
                self._known = merge_knowledge(self._family, self._known, found)
            is_due = self._nodes >= terms.max_nodes or (terms.stops_at_discovery and self._has_news)
            is_due |= cursor.done
            if is_due or slices % SLICES_PER_TALLY == 0:
                self._take_finished(cursor)
            if is_due and self._finished.segments:
                return self._finished.segments[0]
        return None

    def _take_finished(self, cursor: Cursor) -> None:
        if finished := cursor.finished():
            segment = Segment(*finished.range, finished.results)
            self._finished = self._finished.merge([segment], self._family.combine)

    def _is_recalled(self) -> bool:
        while not (self._has_been_recalled or self._orders.empty()):
            order = self._orders.get()
            self._has_been_recalled = not isinstance(order, Split)  # A loan is never cut.
            if order is None:  # The thread is to end, and has yet to hear of it.
                self._orders.put(None)
        return self._has_been_recalled
