"""A worker thread: it searches one range at a time, and takes orders between slices."""

import queue
import threading
from collections.abc import Callable
from typing import NamedTuple

from treeswarm.node.jobs.builder import PreparedJob
from treeswarm.node.system.host import lower_thread_priority
from treeswarm.p2p.protocol.effects import Assign, Recall, Split
from treeswarm.p2p.protocol.events import Report


class Task(NamedTuple):
    prepared: PreparedJob
    assign: Assign


class Worker:
    def __init__(self, number: int, niceness: int, tell: Callable[[Report], None]) -> None:
        self.number = number
        self.orders: queue.SimpleQueue[Task | Split | Recall | None] = (
            queue.SimpleQueue()
        )  # None ends the thread.
        self.tell = tell
        self._niceness = niceness
        threading.Thread(target=self._serve, name=f"worker-{number}", daemon=True).start()

    def _serve(self) -> None:
        if self._niceness:
            lower_thread_priority(self._niceness)
        while order := self.orders.get():
            # A Split or Recall that finds the worker idle crossed with its last report.
            if isinstance(order, Task):
                # It needs numba, which an idle node is spared.
                from treeswarm.node.runner.range_search import RangeSearch

                RangeSearch(self.orders, self.tell, *order).run()
