"""What `result`, `jobs` and `remove` find in a state folder on which no node runs."""

import contextlib
import logging
from collections.abc import Iterable
from pathlib import Path

from treeswarm.kernels.contract import InputError, JobRules
from treeswarm.node.control import client, views
from treeswarm.node.errors import NodeError
from treeswarm.node.jobs.spec import family_of
from treeswarm.node.storage.checkpoints import Checkpoints
from treeswarm.node.storage.state_dir import StateFolder
from treeswarm.p2p.protocol.job import Job, replica_of
from treeswarm.p2p.protocol.records import JobId, JobUpdate

log = logging.getLogger("treeswarm")


def job_starting(prefix: str, jobs: Iterable[JobId]) -> JobId:
    """The one id that a user's prefix stands for. Raises InputError."""
    prefix = prefix.strip().lower()
    matching = sorted({job for job in jobs if prefix and job.startswith(prefix)})
    if not matching:
        raise InputError(f"no job's id starts with `{prefix:.40}`; `treeswarm jobs` lists them")
    if len(matching) > 1:
        raise InputError(f"several jobs start with `{prefix}`: {', '.join(matching[:5])}")
    return matching[0]


def jobs_of_runs(state: StateFolder) -> list[JobId]:
    return [subdir.name for subdir in state.runs()]


def checkpoints_of(job: JobId, *subdirs: Path) -> tuple[JobUpdate, ...]:
    """Raises NodeError if one is from a later treeswarm."""
    return tuple(filter(None, (Checkpoints(subdir).load(job) for subdir in subdirs)))


def jobs(state: StateFolder) -> list[views.View]:
    """Every job that can be read. A run that is going on speaks for its own."""
    found = {}
    for job in _ids(state):
        try:
            if saved := _saved(state, job):
                found[job] = views.job_view(None, saved)
        except NodeError as error:
            log.warning("%s", error)
        with contextlib.suppress(NodeError):
            (found[job],) = client.ask(state.run(job), "status")["jobs"]
    return list(found.values())


def result(state: StateFolder, prefix: str, wait: bool, report: bool) -> views.View | None:
    """None if the folder holds no job at all."""
    if not (job := find(state, prefix)):
        return None
    with contextlib.suppress(NodeError):
        view: views.View = client.ask(state.run(job), "result", job=job, wait=wait, report=report)
        return view
    if not (saved := _saved(state, job)):
        raise NodeError(f"{state.root} holds no checkpoint of {job} that can be read")
    return views.result_view(None, saved, with_report=report)


def find(state: StateFolder, prefix: str) -> JobId | None:
    """None if the folder holds no job at all. Raises InputError."""
    if not (ids := _ids(state)):
        return None
    matching = (job for job in ids if job.startswith(prefix.strip().lower()))
    return job_starting(prefix, (job for job in matching if not _is_removed(state, job)))


def is_kept_by_node(state: StateFolder, job: JobId) -> bool:
    saves = Checkpoints(state.node)
    return job in saves.jobs() and not saves.has_tombstone(job)


def _ids(state: StateFolder) -> list[JobId]:
    return sorted({*Checkpoints(state.node).jobs(), *jobs_of_runs(state)})


def _is_removed(state: StateFolder, job: JobId) -> bool:
    return not state.run(job).exists() and Checkpoints(state.node).has_tombstone(job)


def _saved(state: StateFolder, job: JobId) -> Job[JobRules] | None:
    saved = checkpoints_of(job, state.run(job), state.node)
    try:
        replica = replica_of(saved, family_of)
    except Exception as error:  # A family of another package may fail in any way.
        raise NodeError(f"the checkpoint of {job} cannot be used: {error!r}") from None
    if replica:
        replica.lacks_checkers = True
    return replica
