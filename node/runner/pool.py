"""A node's runners: which one does what, when one is ended, and who is to blame if one dies.

    compiled code                    one runner for the code, with a thread for each worker
    a built-in that holds the GIL    one for the code and the worker
    a user's uncompiled class        one for the job and the worker: its `__init__` may set globals
    a program                        the same, so that what a part leaves running ends with the job
    code from another peer           confined, and for that job alone
    a job whose runner has died      the same, until it is clear whether one of its ranges did that

A request that must not disturb a search gets a runner of its own, which ends with it.
"""

import asyncio
import contextlib
import itertools
import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Final, NamedTuple

from msgspec import structs

from treeswarm.node.runner.handle import Assignment, OpenKernel, RunnerHandle
from treeswarm.node.system import autogroups
from treeswarm.node.system.confinement import Confinement
from treeswarm.p2p.protocol.effects import Assign, Recall, Split
from treeswarm.p2p.protocol.events import Report
from treeswarm.p2p.protocol.records import REASON_LENGTH, SkipReason

GRACE_S: Final = 3.0  # For work that is no longer wanted to stop by itself.
WARM_S: Final = 300.0
WARM_RUNNERS: Final = 3  # Or one for each worker, if that is more.

log = logging.getLogger("treeswarm")


class Key(NamedTuple):
    code: object = None
    kernel: OpenKernel | None = None  # If the runner serves no other.
    worker: int | None = None
    request: int | None = None


def crash_reason(family: str, how: str) -> str:
    return (
        f"the process that runs `{family}` {how}, again and again; `treeswarm selftest` runs a "
        "search with its array indices checked"
    )[:REASON_LENGTH]


class RunnerPool:
    def __init__(
        self,
        workers: int,
        niceness: int,
        is_lasting: bool,
        tell: Callable[[Report], None],
        on_doubt: Callable[[OpenKernel], None],
        private: tuple[Path, ...] = (),
    ) -> None:
        """A pool that is not a lasting node's may host a runner in this process.

        Confined runners cannot read the `private` folders, wherever those lie.
        """
        self.numbers: Iterator[int] = itertools.count()  # For requests.
        self.on_doubt = on_doubt
        self.unpaused = asyncio.Event()
        self.unpaused.set()
        self.workers, self.niceness, self._is_lasting = workers, niceness, is_lasting
        self._tell, self._private = tell, private
        self._runners: dict[Key, RunnerHandle] = {}
        self._by_worker: dict[int, RunnerHandle] = {}  # Where each had its last range.
        self._paused_at: float | None = None
        self._sessions = autogroups.Sessions()

    @property
    def has_work(self) -> bool:
        return any(runner.at_work_on for runner in self._runners.values())

    def pids(self, only_yielding: bool = False) -> list[int]:
        now = time.monotonic()
        runners = (r for r in self._runners.values() if not only_yielding or r.is_yielding(now))
        return [runner.pid for runner in runners if runner.pid]

    def runners_for(self, kernel: OpenKernel) -> list[RunnerHandle]:
        return list(dict.fromkeys(self._runner_for(kernel, w) for w in range(self.workers or 1)))

    @contextlib.contextmanager
    def runner_aside(self, kernel: OpenKernel) -> Iterator[RunnerHandle]:
        runner = self._runner(Key(kernel=kernel, request=next(self.numbers)), kernel)
        try:
            yield runner
        finally:
            runner.end()

    def is_searching(self, kernel: OpenKernel) -> bool:
        at_work = (runner.assignments.get(worker) for worker, runner in self._by_worker.items())
        return any(each and each.kernel is kernel for each in at_work)

    def assign(self, kernel: OpenKernel, order: Assign) -> None:
        runner = self._by_worker[order.worker] = self._runner_for(kernel, order.worker)
        runner.search(kernel, order)

    def order(self, order: Split | Recall) -> None:
        runner = self._by_worker.get(order.worker)
        if runner and order.worker in runner.assignments:
            runner.send(order)

    def show(self, kernel: OpenKernel) -> None:
        for runner in self._runners.values():
            runner.show(kernel)

    def free(self, kernel: OpenKernel) -> None:
        kernel.closed_at = time.monotonic()
        for runner in self._runners.values():
            runner.free(kernel)

    def pause(self, paused: bool) -> None:
        self._paused_at = (self._paused_at or time.monotonic()) if paused else None
        (self.unpaused.clear if paused else self.unpaused.set)()

    def tick(self) -> None:
        now = time.monotonic()
        for key, runner in list(self._runners.items()):
            if self._is_overdue(runner, now) or self._is_spent(key, runner):
                runner.end()
            else:
                for report in list(runner.slow_reports(now)):
                    self._tell(report)
        idle = [each for each in self._runners.values() if not (each.builds or each.at_work_on)]
        for rank, runner in enumerate(sorted(idle, key=lambda each: -each.used_at)):
            if rank >= max(WARM_RUNNERS, self.workers) or now - runner.used_at > WARM_S:
                runner.end()
        if autogroups.are_needed(self.niceness):
            self._set_priorities()

    def end_idle_runners(self) -> None:
        """To free their memory. A kernel is built again when it next has work."""
        for runner in list(self._runners.values()):
            if not runner.at_work_on:
                runner.end()

    def close(self) -> None:
        self._sessions.want({})
        runners = list(self._runners.values())
        for runner in runners:
            runner.end()
        for runner in runners:
            runner.join()

    def on_report(self, assignment: Assignment, report: Report) -> None:
        kernel = assignment.kernel
        if report.segment and kernel.crashes:
            kernel.crashes.note_progress(report.segment.range, assignment.busy_s)
        if report.skip_reason and kernel.closed_at is not None:  # Its build was called off.
            report = Report(report.worker, report.job, report.left, released=True)
        elif report.skip_reason and report.tree_hash is None and not self._is_lasting:
            # A run has no other code to wait for.
            report = replace(report, skip_reason=structs.replace(report.skip_reason, raised=True))
        kernel.has_failed |= bool(report.skip_reason)
        self._tell(report)

    def on_end(self, runner: RunnerHandle, how: str) -> None:
        self._runners = {key: each for key, each in self._runners.items() if each is not runner}
        if how and (names := {kernel.spec.family for kernel in runner.at_work_on}):
            log.warning("the process that runs `%s` %s", min(names), how)
        is_alone = len(runner.assignments) == 1 and len(runner.at_work_on) == 1
        reports = []
        for worker, each in runner.assignments.items():
            kernel, reason = each.kernel, None
            is_suspect = bool(how and each.left and kernel.crashes.add(each.left))
            if is_suspect and is_alone and kernel.closed_at is None:
                reason = SkipReason(crash_reason(kernel.spec.family, how), True, each.left)
                kernel.has_failed = True
            reports.append(Report(worker, kernel.spec.id, each.left, True, skip_reason=reason))
        runner.assignments.clear()
        for report in reports:
            self._tell(report)

    def _runner_for(self, kernel: OpenKernel, worker: int) -> RunnerHandle:
        source_key = kernel.source.runner_key if kernel.source else ""
        code = kernel.spec.family, kernel.spec.tree_version, source_key
        if kernel.crashes or kernel.allowed or (kernel.source and not kernel.compiled):
            return self._runner(Key(kernel=kernel, worker=worker), kernel)
        if kernel.needs_new_runner or kernel.confined_as is not None:
            return self._runner(Key(kernel=kernel), kernel)
        return self._runner(Key(code, worker=None if kernel.compiled else worker), kernel)

    def _runner(self, key: Key, kernel: OpenKernel) -> RunnerHandle:
        if key not in self._runners:
            may_share = not kernel.source or kernel.source.is_callers_own
            is_child = self._is_lasting or not (kernel.compiled and may_share)
            is_quiet = bool(key.worker) or key.request is not None
            confinement = None
            if kernel.confined_as is not None:
                confinement = Confinement(kernel.confined_as, self._private, self.niceness)
                is_child = True
            self._runners[key] = RunnerHandle(is_child, is_quiet, self.niceness, self, confinement)
        return self._runners[key]

    def _set_priorities(self) -> None:
        searching = sum(bool(runner.assignments) for runner in self._runners.values())
        # There is one runner for all the workers, or one for each.
        low = autogroups.session_niceness(self.niceness, self.workers if searching > 1 else 1)
        yielding = dict.fromkeys(self.pids(only_yielding=True), low)
        self._sessions.want(dict.fromkeys(self.pids(), 0) | yielding)

    def _is_overdue(self, runner: RunnerHandle, now: float) -> bool:
        """Whether it is still busy with what has been closed or paused."""
        busy = [each.kernel for each in runner.assignments.values()]
        busy += [each.kernel for each in runner.pending.values() if each.may_be_killed]
        # Confined code may have left a thread of its own running.
        must_pause = busy or (runner.is_confined and not runner.pending)
        times = [self._paused_at if must_pause else None, *(kernel.closed_at for kernel in busy)]
        return any(at and now - at > GRACE_S for at in times)

    @staticmethod
    def _is_spent(key: Key, runner: RunnerHandle) -> bool:
        """Whether it served one job, which needs it no more."""
        kernel = key.kernel
        if not kernel or key.request is not None or runner.at_work_on:
            return False
        is_cleared = key.worker is not None and kernel.compiled and not kernel.crashes
        return kernel.closed_at is not None or is_cleared
