"""Having a runner complete the knowledge that a node cannot show by itself.

That is a witness or shared arrays from the first release, and arrays with a merge of the user's
own. Workers do it in passing, so this is for jobs that have none here.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from typing import Final

from treeswarm.kernels.contract import JobRules
from treeswarm.node.jobs.code_choice import bundle_of
from treeswarm.node.runner import messages
from treeswarm.node.runner.handle import OpenKernel, RefusedError, RunnerEndedError, reply_of
from treeswarm.node.runner.open_jobs import OpenJobs
from treeswarm.node.runner.pool import RunnerPool
from treeswarm.p2p import codec
from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.queries import Queries
from treeswarm.p2p.protocol.records import JobId, Schedule
from treeswarm.p2p.protocol.rules import UnsupportedJobError

PATIENCE_S: Final = 120.0
RUNNING_JOBS_EVERY_S: Final = 10.0

log = logging.getLogger("treeswarm")


class Completer:
    def __init__(
        self,
        peer: Queries[JobRules],
        pool: RunnerPool,
        open_jobs: OpenJobs,
        handle: Callable[[events.Event], None],
    ) -> None:
        self._peer, self._pool, self._open_jobs, self._handle = peer, pool, open_jobs, handle
        self._changed: dict[JobId, None] = {}
        self._tried: dict[JobId, str] = {}
        self._tasks: dict[JobId, asyncio.Task[None]] = {}
        self._running_jobs_at = 0.0

    def note_change(self, job: JobId) -> None:
        self._changed[job] = None

    def tick(self) -> None:
        """Start on one job, unless one is in hand."""
        is_turn_of_running = time.monotonic() > self._running_jobs_at
        for job_id in [] if self._tasks else list(self._changed):
            job, kernel = self._peer.jobs.get(job_id), self._open_jobs.kernels.get(job_id)
            if job and self._is_due(job):
                if job.status != "running":
                    self._start(job)
                    return
                if is_turn_of_running and not (kernel and self._pool.is_searching(kernel)):
                    self._running_jobs_at = time.monotonic() + RUNNING_JOBS_EVERY_S
                    self._start(job)
                    return
            else:
                del self._changed[job_id]

    def check_witness(self, kernel: OpenKernel) -> None:
        """A worker's doubt is not enough: another job in its runner may have changed a global."""
        if job := self._peer.jobs.get(kernel.spec.id):
            self._start(job)

    async def complete(self, job_id: JobId) -> None:
        if task := self._tasks.get(job_id):
            await asyncio.wait([task])
        if (job := self._peer.jobs.get(job_id)) and self._is_due(job):
            await asyncio.wait([self._start(job)])

    def _is_due(self, job: Job[JobRules]) -> bool:
        if not job.rules:
            return False
        if (
            knowledge := _knowledge_of(job)
        ) is None:  # The first release says nothing of arrays that never changed.
            is_lacking = job.status == "done" and self._has_shared(job)
        else:
            is_lacking = job.rules.needs_code(knowledge)
        return is_lacking and self._tried.get(job.id) != _version_of(job)

    def _has_shared(self, job: Job[JobRules]) -> bool:
        try:
            choice = self._open_jobs.choose_code(job.spec, job.fingerprint, bundle_of(job))
        except UnsupportedJobError:
            return False
        return choice.source.searches[job.spec.family].has_shared

    def _start(self, job: Job[JobRules]) -> "asyncio.Task[None]":
        if job.id not in self._tasks:
            self._tried[job.id] = _version_of(job)
            self._tasks[job.id] = asyncio.create_task(
                self._complete(job, job.epoch, _knowledge_of(job))
            )
            self._tasks[job.id].add_done_callback(lambda _: self._tasks.pop(job.id))
        return self._tasks[job.id]

    async def _complete(self, job: Job[JobRules], epoch: str, knowledge: object) -> None:
        kernel = OpenKernel(next(self._pool.numbers), job.spec, Schedule(), None, job.fingerprint)
        try:
            async with asyncio.timeout(PATIENCE_S):
                await self._open_jobs.find_code(kernel, bundle_of(job))
                if not kernel.source:
                    return
                request = messages.Complete(
                    kernel.number, job.spec, kernel.source, job.fingerprint, knowledge
                )
                with self._pool.runner_aside(kernel) as runner:
                    found = await reply_of(messages.Completed, runner.ask(request, kernel))
        except UnsupportedJobError:
            return  # The answer says what it lacks.
        except (RefusedError, RunnerEndedError, TimeoutError) as error:
            why = "it takes too long" if isinstance(error, TimeoutError) else str(error)
            if why:  # Or else the node is stopping.
                log.warning("cannot check the solution of %s: %s", job.title, why)
            return
        if found.has_false_witness:
            self._handle(events.Refuted(job.id, epoch))
        else:
            self._handle(events.Observed(job.id, knowledge=found.knowledge, epoch=epoch))


def _knowledge_of(job: Job[JobRules]) -> object:
    """What is completed goes to this peer's epoch, so another's is taken only for the answer."""
    return job.knowledge if job.status == "done" else job.knowledge_for_workers


def _version_of(job: Job[JobRules]) -> str:
    return codec.fingerprint((job.epoch, _knowledge_of(job)))
