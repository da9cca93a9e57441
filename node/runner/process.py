"""A worker in a process of its own, for one job whose kernel holds the GIL.

The process runs the same `Worker` as a thread would. It ends when its input closes.
"""

import concurrent.futures
import contextlib
import logging
import os
import pickle
import queue
import threading
from collections.abc import Callable
from typing import IO, NamedTuple

from treeswarm.kernels.contract import InputError
from treeswarm.node.jobs import user_code
from treeswarm.node.jobs.builder import BuildError, build_job, reason_for
from treeswarm.node.jobs.spec import family_of
from treeswarm.node.runner.thread import Task, Worker
from treeswarm.node.system.subprocesses import pipes_to_the_node, send, spawn
from treeswarm.p2p.index import Index, Range
from treeswarm.p2p.protocol.effects import Assign, Inform, Recall, Split
from treeswarm.p2p.protocol.events import Report
from treeswarm.p2p.protocol.records import Schedule, SkipReason, Spec

log = logging.getLogger("treeswarm")


class WorkerConfig(NamedTuple):
    number: int
    niceness: int
    spec: Spec
    schedule: Schedule
    source: user_code.Source | None


class Ready(NamedTuple):
    cuts: tuple[Index, ...]


class WorkerProcess:
    def __init__(
        self, config: WorkerConfig, tell: Callable[[Report], None], is_retry: bool
    ) -> None:
        """If the process dies its range goes back; and, if this `is_retry`, the job is skipped."""
        self.has_died = False
        self.config = config
        self.ready: concurrent.futures.Future[Ready] = concurrent.futures.Future()
        self.ready.set_running_or_notify_cancel()
        self._tell = tell
        self._is_retry = is_retry
        self._left: Range | None = None
        self._lock = threading.Lock()
        self._orders: queue.SimpleQueue[object] = queue.SimpleQueue()
        self._orders.put(config)
        self._process = spawn(serve)
        for target in (self._pass_orders, self._pass_reports):
            threading.Thread(target=target, daemon=True).start()

    def put(self, order: Assign | Split | Recall | Inform) -> None:
        with self._lock:
            if isinstance(order, Assign):
                self._left = order.item.range
                if self.has_died:
                    self._hand_back()
        self._orders.put(order)

    def end(self) -> None:
        self._process.kill()

    def _pass_orders(self) -> None:
        assert self._process.stdin
        with contextlib.suppress(OSError), self._process.stdin as pipe:
            while (order := self._orders.get()) is not None:
                send(pipe, order)

    def _pass_reports(self) -> None:
        assert self._process.stdout
        with contextlib.suppress(EOFError, pickle.UnpicklingError), self._process.stdout as pipe:
            while True:
                self._hear(pickle.load(pipe))
        status = self._process.wait()
        if not self.ready.done():
            self.ready.set_exception(BuildError(f"its worker process ended, with status {status}"))
        self._orders.put(None)
        with self._lock:
            self.has_died = True
            self._hand_back()

    def _hear(self, word: Report | Ready | Exception | str) -> None:
        match word:
            case Report():
                with self._lock:
                    self._left = None if word.released else word.left
                    self._tell(word)
            case Ready():
                self.ready.set_result(word)
            case Exception():
                self.ready.set_exception(word)
            case str() if self.config.number == 0:
                log.info("%s", word)

    def _hand_back(self) -> None:
        if left := self._left:
            reason = f"its worker process ended twice, with status {self._process.returncode}"
            skip_reason = SkipReason(reason, True, left) if self._is_retry else None
            self._left = None
            self._tell(
                Report(
                    self.config.number,
                    self.config.spec.id,
                    left,
                    released=True,
                    skip_reason=skip_reason,
                )
            )


def serve() -> None:
    """The process's side."""
    orders, reports = pipes_to_the_node()
    with contextlib.suppress(EOFError, OSError):
        _take_orders(orders, lambda report: send(reports, report))
    os._exit(0)


def _take_orders(orders: IO[bytes], tell: Callable[[object], None]) -> None:
    config: WorkerConfig = pickle.load(orders)

    def pass_on(record: logging.LogRecord) -> bool:
        tell(record.getMessage())
        return False  # The node says it instead.

    log.setLevel(logging.INFO)
    log.addFilter(pass_on)
    try:
        user_code.load(config.source)
        family = family_of(config.spec, config.schedule.tuning)
        prepared = build_job(family, config.schedule, config.spec)
    except Exception as error:
        tell((InputError if isinstance(error, InputError) else BuildError)(reason_for(error)))
        return
    tell(Ready(prepared.cuts))
    worker = Worker(config.number, config.niceness, tell)
    while True:
        match order := pickle.load(orders):
            case Assign():
                worker.orders.put(Task(prepared, order))
            case Inform():
                prepared.knowledge = order.knowledge
            case _:
                worker.orders.put(order)
