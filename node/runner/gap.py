"""How far from the optimum an unfinished job may be. It takes the user's `bound`, so a runner."""

import asyncio
import logging
from typing import Any, Final

from treeswarm.kernels.contract import JobRules
from treeswarm.node.jobs.code_choice import bundle_of
from treeswarm.node.runner import messages
from treeswarm.node.runner.handle import OpenKernel, RefusedError, RunnerEndedError, reply_of
from treeswarm.node.runner.open_jobs import OpenJobs
from treeswarm.node.runner.pool import RunnerPool
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.records import Schedule
from treeswarm.p2p.protocol.rules import UnsupportedJobError

STEPS_S: Final = 1.0  # After this the runner settles for a looser bound.
PATIENCE_S: Final = 8.0  # That is for its start and for `__init__` too.

log = logging.getLogger("treeswarm")


async def gap_of(job: Job[JobRules], pool: RunnerPool, open_jobs: OpenJobs) -> dict[str, Any]:
    """The keys `bound` and `gap` of the job's view, if this node can tell them."""
    is_seeking = job.status in ("running", "cancelled") and not job.control.writer
    if not (is_seeking and job.rules and job.rules.optimises):
        return {}
    kernel = OpenKernel(next(pool.numbers), job.spec, Schedule(), fingerprint=job.fingerprint)
    epoch, ranges = job.epoch, tuple(job.ledger.gaps())
    try:
        async with asyncio.timeout(PATIENCE_S):
            await open_jobs.find_code(kernel, bundle_of(job))
            if not (kernel.source and kernel.source.searches[job.spec.family].has_bound):
                return {}
            request = messages.Bound(
                kernel.number, job.spec, kernel.source, job.fingerprint, ranges, STEPS_S
            )
            with pool.runner_aside(kernel) as runner:
                found = await reply_of(messages.Bounded, runner.ask(request, kernel))
    except UnsupportedJobError:
        return {}
    except (RefusedError, RunnerEndedError, TimeoutError) as error:
        if why := "it takes too long" if isinstance(error, TimeoutError) else str(error):
            log.warning("cannot tell the gap of %s: %s", job.title, why)
        return {}
    # The ranges can only have shrunk meanwhile, so the bound holds beside the latest knowledge.
    is_current = job.epoch == epoch and job.status != "done"
    return job.rules.gap(job.knowledge, found.cost) if is_current else {}
