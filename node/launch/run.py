"""`treeswarm run`: one job, on a swarm that lasts only as long as the job."""

import contextlib
import dataclasses
import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Final

from treeswarm.kernels.contract import InputError, JobRules
from treeswarm.node.control import saved_jobs, server, views
from treeswarm.node.control.handlers import Service
from treeswarm.node.errors import NodeError, ReaderGoneError
from treeswarm.node.jobs import user_code
from treeswarm.node.jobs.request import Request, refuse_if_edited
from treeswarm.node.jobs.spec import family_of, own_programs
from treeswarm.node.launch.launcher import LaunchConfig, Launcher
from treeswarm.node.launch.local import LocalPeers
from treeswarm.node.launch.mpi import Ranks
from treeswarm.node.launch.rounds import RoundLog
from treeswarm.node.listing.sinks import is_stream
from treeswarm.node.monitoring import logs
from treeswarm.node.runtime import Node
from treeswarm.node.storage.checkpoints import Checkpoints
from treeswarm.node.storage.state_dir import StateFolder, delete_run, is_disk_full, owning
from treeswarm.node.system import aio
from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.history import CORRECTION
from treeswarm.p2p.protocol.job import Job, replica_of
from treeswarm.p2p.protocol.records import JobUpdate

WATCH_S: Final = 0.2

log = logging.getLogger("treeswarm")


@dataclass(frozen=True)
class RunConfig:
    request: Request
    state: Path | None = None
    workers: int | None = None
    peers: int = 1
    time_limit_s: float | None = None
    niceness: int = 0
    mpi: bool = False

    def __post_init__(self) -> None:
        if self.mpi and self.peers > 1:
            raise InputError(
                "--mpi and --peers do not go together: under MPI each rank is a peer. "
                "Leave `peers` out, or give --peers 1"
            )
        if self.mpi and not Ranks.launched:
            raise InputError(
                "a job file cannot turn MPI on, because only rank 0 reads it: "
                "give --mpi on the command line"
            )

    @property
    def rounds(self) -> RoundLog:
        return Ranks.launched.rounds if Ranks.launched else RoundLog()

    def launcher(self) -> Launcher:
        """Start the other peers."""
        spec, schedule = self.request.spec, self.request.options.schedule
        source = user_code.source_for_a_run(spec)
        launch = LaunchConfig(
            spec, schedule, self.workers, self.niceness, source, own_programs(spec)
        )
        return Ranks(launch) if self.mpi else LocalPeers(launch, self.peers)


def run(
    config: RunConfig,
    watch: Callable[[views.View], None],
    make_stoppable: Callable[[Node], None] = Node.stop_on_signals,
) -> views.View:
    """Run a job until it ends or is stopped. `watch` is shown its progress as it goes."""
    state = StateFolder.chosen(config.state)
    if config.rounds.has_begun(config.request.spec.id):
        request = dataclasses.replace(config.request, fresh=False)
        config = dataclasses.replace(config, request=request)
    with logs.for_a_run() as recent, contextlib.ExitStack() as held:
        saves, trouble = _own_a_subdir(config, state, held)
        view = aio.run(_lead(config, state, saves, recent, watch, make_stoppable))
        if view["status"] == "stopped" and saves and not saves.trouble:
            log.info("the progress is kept in %s; the same command resumes", state.root)
            config.rounds.note("stopped")
    return view | {"save_error": saves.trouble if saves else trouble}


def forget(config: RunConfig) -> None:
    """Remove a finished run from its state folder, unless it has been started again meanwhile.

    If the node has the job too, the run stays: it may have discarded what the node holds.
    """
    state, job = StateFolder.chosen(config.state), config.request.spec.id
    if not saved_jobs.is_kept_by_node(state, job):
        with contextlib.suppress(OSError, NodeError):
            delete_run(state, job)


def _own_a_subdir(
    config: RunConfig, state: StateFolder, held: contextlib.ExitStack
) -> tuple[Checkpoints | None, str | None]:
    """Where to save; or else why that is not possible, unless there is nothing to save."""
    if config.request.listing and is_stream(config.request.listing):
        return None, None
    subdir = state.run(config.request.spec.id)
    try:
        taken = f"this job is already running on {state.root}; give this run another --state"
        held.enter_context(owning(subdir, taken))
    except OSError as error:
        if config.state and not is_disk_full(error):
            raise InputError(f"cannot keep state in {state.root}: {error.strerror}") from None
        log.warning("progress is not saved (%s: %s); see --state", state.root, error.strerror)
        return None, error.strerror
    return Checkpoints(subdir), None


def _saved(
    config: RunConfig, state: StateFolder, saves: Checkpoints | None
) -> tuple[JobUpdate, ...]:
    """What this run, and a node on the same folder, have saved of the job."""
    if not saves:
        return ()
    job = config.request.spec.id
    return tuple(filter(None, [saves.load(job), *saved_jobs.checkpoints_of(job, state.node)]))


async def _lead(
    config: RunConfig,
    state: StateFolder,
    saves: Checkpoints | None,
    recent: logs.Recent,
    watch: Callable[[views.View], None],
    make_stoppable: Callable[[Node], None],
) -> views.View:
    saved = _saved(config, state, saves)
    known = None if config.request.fresh else replica_of(saved, family_of)
    refuse_if_edited(known, config.request.fingerprint)
    async with contextlib.AsyncExitStack() as held:
        launcher = config.launcher()
        held.callback(launcher.release)
        node = Node(launcher.identity, launcher.transport, saves=saves)
        held.callback(node.end_runners)
        make_stoppable(node)
        if saves:
            commands = Service(node, state, recent).for_a_run()
            await held.enter_async_context(server.serving(saves.folder, commands))
        await launcher.assemble(node)
        request = config.request
        if not request.fresh and await node.listings.is_outdated(request.spec, known):
            request, known = dataclasses.replace(request, fresh=True), None
        job = await _submit(node, request, saved)
        await node.review_released_results(job.id)
        await held.enter_async_context(config.rounds.following(node, job, saves))
        if known:
            log.info("%s (--fresh starts again)", _how_it_resumes(known, job))
        node.every(WATCH_S, lambda: watch(views.job_view(node.peer, job)))
        await node.until(lambda: node.stopping or job.status != "running", config.time_limit_s)
        node.handle(events.Paused(True))
        await launcher.stop_others(node)
        if not node.stopping:
            await node.complete(job.id)
        gap = await _gap_at_the_end(node, job)
        await node.close()
    if isinstance(node.listings.errors.get(job.id), BrokenPipeError):
        raise ReaderGoneError
    view = views.result_view(node.peer, job, with_report=config.request.options.trace)
    stopped = {"status": "stopped", "waiting": False, **gap}
    return view | stopped if view["status"] == "running" else view


async def _gap_at_the_end(node: Node, job: Job[JobRules]) -> views.View:
    if not (job.status == "running" and job.rules and job.rules.optimises):
        return {}
    await node.wind_down()
    await node.save()  # Whatever has stopped the run may not wait for the gap.
    return await node.gap(job)


async def _submit(node: Node, request: Request, saved: tuple[JobUpdate, ...]) -> Job[JobRules]:
    prior = family_of(request.spec).prior()
    sink = (
        await node.listings.open(request.spec.id, request.listing, request.fresh)
        if request.listing
        else None
    )
    node.handle(
        events.Submitted(
            request.spec,
            request.options,
            prior,
            saved,
            request.fresh,
            request.kept,
            request.fingerprint,
        )
    )
    if sink:
        node.listings.claim(request.spec.id, sink)
    return node.peer.jobs[request.spec.id]


def _how_it_resumes(known: Job[JobRules], job: Job[JobRules]) -> str:
    if known.may_have_released_results and job.history.is_corrected:
        return f"the saved results are set aside after {CORRECTION}; the job is searched again"
    if known.is_searched and not job.is_searched:
        return "the saved run had finished; it is searched again"
    if job.status == "done":
        return "resumed: the saved run had finished"
    return "resuming from the checkpoint"
