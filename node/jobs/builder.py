"""Building each job's kernel once."""

import asyncio
import importlib
import logging
import threading
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from typing import Final

from msgspec.structs import replace

from treeswarm.kernels.contract import Data, Family, InputError, Kernel
from treeswarm.node.jobs.spec import Tuning, family_of
from treeswarm.node.system.aio import in_background
from treeswarm.p2p.index import WHOLE, Index
from treeswarm.p2p.protocol.records import REASON_LENGTH, JobId, Schedule, Spec
from treeswarm.p2p.protocol.rules import UnsupportedJobError

FIRST_BUDGET: Final = 64
MAX_TASKS: Final = 100_000
MAX_MODULO_TASKS: Final = 10_000  # Each is a range of its own in a peer's state.


log = logging.getLogger("treeswarm")


@dataclass
class PreparedJob:
    """What the workers on one job share."""

    family: Family
    kernel: Kernel
    lister: Kernel | None = None
    knowledge: Data = None
    budget: int = FIRST_BUDGET  # Nodes in a full slice, as last measured.
    lone_calls: int = 16  # How many more calls a worker makes with nothing else in its range.
    cuts: tuple[Index, ...] = ()
    prior: Data = None  # These two are only for the levels of sharing below "global".
    found_by: dict[int, Data] = field(default_factory=dict)

    def knowledge_for(self, share: str, worker: int) -> Data:
        """What a worker is shown at the start of a task."""
        levels = {"global": self.knowledge, "worker": self.found_by.get(worker, self.prior)}
        return levels.get(share, self.prior)

    def keep_for(self, worker: int, found: Data) -> None:
        if found is not None and self.family.accepts(found):
            known = self.found_by.get(worker, self.prior)
            self.found_by[worker] = found if known is None else self.family.merge(known, found)


@dataclass
class PreparedProcesses:
    """Stands in for a `PreparedJob` whose workers are processes. Each has built its own."""

    family: Family
    cuts: tuple[Index, ...] = ()
    knowledge: Data = None


class BuildError(Exception):
    """A worker process could not build its kernel; the message says why."""


def reason_for(error: BaseException) -> str:
    if isinstance(error, InputError | BuildError | UnsupportedJobError):
        return str(error)[:REASON_LENGTH]
    return f"its kernel raised {type(error).__name__}: {error}"[:REASON_LENGTH]


class KernelBuilder:
    """Makes each job ready once, off the event loop."""

    def __init__(
        self,
        start_processes: Callable[[Spec, Schedule], Awaitable[tuple[Index, ...]]],
        tuning: Mapping[str, Tuning],
    ) -> None:
        """`tuning` is this node's own, for each family."""
        self._start_processes = start_processes
        self._tuning = tuning
        self._prepared_jobs: dict[JobId, asyncio.Task[PreparedJob | PreparedProcesses]] = {}
        self._schedules: dict[JobId, Schedule] = {}

    def prepare(
        self, spec: Spec, schedule: Schedule
    ) -> "asyncio.Task[PreparedJob | PreparedProcesses]":
        if self._schedules.get(spec.id) != schedule:
            self.forget(spec.id)
            self._schedules[spec.id] = schedule
            tuning = dict(schedule.tuning + self._tuning.get(spec.family, ()))
            tuned = replace(schedule, tuning=tuple(tuning.items()))
            self._prepared_jobs[spec.id] = asyncio.create_task(self._build(spec, tuned))
        return self._prepared_jobs[spec.id]

    def ready(self, job: JobId) -> PreparedJob | PreparedProcesses | None:
        task = self._prepared_jobs.get(job)
        return task.result() if task and task.done() and not task.exception() else None

    def forget(self, job: JobId) -> None:
        if task := self._prepared_jobs.pop(job, None):
            task.cancel()
        self._schedules.pop(job, None)

    async def _build(self, spec: Spec, schedule: Schedule) -> PreparedJob | PreparedProcesses:
        family = await in_background(lambda: family_of(spec, schedule.tuning))
        if family.compiled:
            return await in_background(lambda: build_job(family, schedule, spec))
        return PreparedProcesses(family, await self._start_processes(spec, schedule))


def build_job(family: Family, schedule: Schedule, spec: Spec | None = None) -> PreparedJob:
    from treeswarm.kernels.engine.cursor import Cursor
    from treeswarm.kernels.engine.frontier import Explorer
    from treeswarm.kernels.jit import cache

    # Now, and not while the first thieves wait.
    importlib.import_module("treeswarm.node.runner.range_search")
    announced = threading.Event()

    def announce() -> None:
        if not announced.is_set():
            announced.set()
            log.info("compiling the %s kernel for this machine; this is done once", family.name)

    with cache.announcing(announce):
        lister = family.lister() if spec and spec.listing else None
        kernel = lister if lister and not family.optimises else family.kernel()
        for each in filter(None, {kernel, lister}):
            Cursor(each, WHOLE)
            if schedule.name != "steal":
                Explorer(each)
        prior = None if schedule.share == "global" else family.prior()
        prepared = PreparedJob(family, kernel, lister, prior=prior)
    if schedule.has_tasks:
        most = MAX_MODULO_TASKS if schedule.name == "modulo" else MAX_TASKS
        prepared.cuts = Explorer(kernel).tasks(schedule.depth, most)
    return prepared
