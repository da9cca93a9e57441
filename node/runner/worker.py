"""A worker thread: it searches one range at a time, and takes orders between slices."""

import dataclasses
import logging
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import NamedTuple

from treeswarm.node.jobs.builder import (
    Inbox,
    PreparedJob,
    skip_reason_of,
)
from treeswarm.node.runner.messages import Answer, Doubted, Reported
from treeswarm.node.system.host import lower_thread_priority
from treeswarm.p2p.index import Range
from treeswarm.p2p.protocol.effects import Assign, Recall, Split
from treeswarm.p2p.protocol.events import Report

log = logging.getLogger("treeswarm")


@dataclass
class KernelSlot:
    """A kernel in a runner, from the order to build it. Work and knowledge may come sooner."""

    number: int
    has_travelled: bool = False  # Whether its code came from another machine.
    built: Future[PreparedJob] = field(default_factory=Future)
    inbox: Inbox = field(default_factory=Inbox)
    is_freed: bool = False
    has_doubted: bool = False


class Task(NamedTuple):
    slot: KernelSlot
    assign: Assign


class Worker:
    def __init__(self, number: int, niceness: int, tell: Callable[[Answer], None]) -> None:
        # None ends the thread.
        self.orders: queue.SimpleQueue[Task | Split | Recall | None] = queue.SimpleQueue()
        self._tell = tell
        self._niceness = niceness
        self._left: Range | None = None  # As last reported.
        threading.Thread(target=self._serve, name=f"worker-{number}", daemon=True).start()

    def _serve(self) -> None:
        if self._niceness:
            lower_thread_priority(self._niceness)
        while order := self.orders.get():
            # A Split or Recall that finds the worker idle crossed with its last report.
            if isinstance(order, Task):
                self._search(*order)
            del order  # It holds a kernel.

    def _search(self, slot: KernelSlot, assign: Assign) -> None:
        self._left = assign.item.range
        try:
            prepared = slot.built.result()
            # They need numba, and the build has imported it by now.
            from treeswarm.node.runner.loan_search import LoanSearch
            from treeswarm.node.runner.range_search import RangeSearch

            if assign.terms:
                LoanSearch(self.orders, lambda it: self._tell(Reported(it)), prepared, assign).run()
            else:
                RangeSearch(self.orders, lambda it: self._report(slot, it), prepared, assign).run()
        except BaseException as error:  # Whatever a user's code raises, the range must go back.
            log.debug("worker %d failed", assign.worker, exc_info=True)
            reason = skip_reason_of(error, self._left, slot.has_travelled)
            report = Report(assign.worker, assign.job, self._left, released=True)
            self._tell(Reported(dataclasses.replace(report, skip_reason=reason)))

    def _report(self, slot: KernelSlot, report: Report) -> None:
        translator, knowledge = slot.built.result().translator, report.knowledge
        if report.segment or knowledge is not None:
            knowledge = translator.from_kernel(knowledge)
        if translator.has_met_false_witness and not slot.has_doubted:
            slot.has_doubted = True
            self._tell(Doubted(slot.number))
        measures = report.detail.measures() if report.detail else None
        self._tell(
            Reported(dataclasses.replace(report, knowledge=knowledge, detail=None), measures)
        )
        self._left = report.left
