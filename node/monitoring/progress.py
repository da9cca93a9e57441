"""Progress by estimated work, not by index: having a job's tree sampled, and reading the result."""

import asyncio
import logging
from collections.abc import Callable
from functools import partial
from typing import Final, NamedTuple

from treeswarm.node.runner.open_jobs import OpenJobs
from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.progress import work_done
from treeswarm.p2p.protocol.queries import Queries
from treeswarm.p2p.protocol.records import Forecast, JobId

# Once a job has run so long, it is worth sampling for so long.
STAGES_S: Final = ((0.3, 0.2), (6.0, 0.5), (60.0, 3.0), (600.0, 20.0), (10_000.0, 100.0))

log = logging.getLogger("treeswarm")


class Progress(NamedTuple):
    progress: float
    seconds_left: float | None


def progress_of(peer: Queries | None, job: Job) -> Progress:
    if job.status == "done":
        return Progress(1.0, 0.0)
    share, left = work_done(job)
    if left is None:
        return Progress(share, None)
    parts = [peer.me.participations.get(job.id), *peer.participations(job.id)] if peer else []
    rate = sum(part.rate for part in parts if part) if job.status == "running" else 0
    return Progress(share, left / rate if rate >= 1 else None)


class Forecaster:
    """Samples the jobs that are due for it. One peer does so for the whole swarm."""

    def __init__(
        self, peer: Queries, open_jobs: OpenJobs, handle: Callable[[events.Event], None]
    ) -> None:
        self._peer = peer
        self._open_jobs = open_jobs
        self._handle = handle
        self._tried: dict[JobId, float] = {}

    def look(self) -> None:
        for job_id, local in self._peer.open_jobs().items():
            job, kernel = local.job, self._open_jobs.kernels.get(job_id)
            elapsed_s = job.stats_of(self._peer.me).elapsed_s
            due_s = max((s for after_s, s in STAGES_S if elapsed_s >= after_s), default=0.0)
            done_s = max(
                self._tried.get(job_id, 0.0), job.forecast.sampled_s if job.forecast else 0
            )
            if not kernel or due_s <= done_s or not local.is_able:
                continue
            if kernel.is_sampled and self._peer.is_lowest_peer(job_id):
                self._tried[job_id] = due_s
                sampled = asyncio.create_task(self._open_jobs.sample(kernel, due_s))
                sampled.add_done_callback(partial(self._announce, job_id))

    def _announce(self, job: JobId, sampled: "asyncio.Future[Forecast]") -> None:
        if sampled.cancelled():
            return
        if error := sampled.exception():  # If the kernel is at fault, a worker will say so.
            log.debug("sampling %s failed", job, exc_info=error)
        else:
            self._handle(events.Observed(job, forecast=sampled.result()))
