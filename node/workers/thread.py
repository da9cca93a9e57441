"""A worker thread: it searches one range at a time, and takes orders between slices."""

import queue
import threading
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from treeswarm.node.jobs.builder import PreparedJob
from treeswarm.node.system.host import lower_thread_priority
from treeswarm.p2p.protocol.effects import Recall, Split
from treeswarm.p2p.protocol.events import Report
from treeswarm.p2p.protocol.records import Options, WorkItem


class Task(NamedTuple):
    prepared: PreparedJob
    item: WorkItem
    options: Options
    lists: bool = False


Order: TypeAlias = Task | Split | Recall | None


class Worker:
    def __init__(self, number: int, niceness: int, tell: Callable[[Report], None]) -> None:
        self.number = number
        self.orders: queue.SimpleQueue[Order] = queue.SimpleQueue()  # None ends the thread.
        self.tell = tell
        self._niceness = niceness
        threading.Thread(target=self._serve, name=f"worker-{number}", daemon=True).start()

    def _serve(self) -> None:
        if self._niceness:
            lower_thread_priority(self._niceness)
        while order := self.orders.get():
            # A Split or Recall that finds the worker idle crossed with its last report.
            if isinstance(order, Task):
                from treeswarm.node.workers.range_search import RangeSearch

                RangeSearch(self, order).run()
