"""The node: one `Peer`, driven by an event loop, with real workers, a transport and a disk."""

import asyncio
import contextlib
import logging
import random
import secrets
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Final

from treeswarm.kernels.contract import JobRules
from treeswarm.node.consent import Consent
from treeswarm.node.driver import Driver
from treeswarm.node.jobs.code_choice import bundle_of
from treeswarm.node.jobs.spec import Tuning, family_of
from treeswarm.node.jobs.submitted_code import SubmittedCode
from treeswarm.node.listing.manager import ListingManager
from treeswarm.node.monitoring.progress import Forecaster
from treeswarm.node.monitoring.tracing import Tracer
from treeswarm.node.runner.completion import Completer
from treeswarm.node.runner.gap import gap_of
from treeswarm.node.runner.open_jobs import OpenJobs, bad_input_in, skip_reason_for
from treeswarm.node.runner.pool import RunnerPool
from treeswarm.node.storage import checkpoints
from treeswarm.node.storage.checkpoints import Checkpoints
from treeswarm.p2p import codec, frames
from treeswarm.p2p.codec import MalformedError
from treeswarm.p2p.index import Index
from treeswarm.p2p.protocol import effects, events, timing
from treeswarm.p2p.protocol.effects import Effect
from treeswarm.p2p.protocol.events import Event
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.peer import Peer
from treeswarm.p2p.protocol.queries import Queries
from treeswarm.p2p.protocol.records import (
    NAME_LENGTH,
    Address,
    JobId,
    PeerState,
    Schedule,
    Spec,
)
from treeswarm.p2p.splitting import frames_of
from treeswarm.p2p.transports.base import Transport

WIND_DOWN_S: Final = 0.4  # How long to wait for the workers' last reports.
ADDRESS_CHECK_S: Final = 10.0
TRACE_S: Final = 30.0

log = logging.getLogger("treeswarm")


@dataclass(frozen=True)
class Identity:
    name: str
    home: str  # Whatever tells this node from others, and outlives a restart or a new name.
    workers: int
    niceness: int = 0
    tuning: dict[str, Tuning] = field(default_factory=dict)  # For each family.
    is_lasting: bool = False  # If so, it runs no kernel in its own process.
    allowed: tuple[str, ...] = ()  # The paths of the programs that jobs may run here.
    consent: Consent = Consent.NONE

    def state(self, addresses: tuple[Address, ...]) -> PeerState:
        author, name = codec.fingerprint(self.home), self.name[:NAME_LENGTH]
        return PeerState(secrets.token_hex(6), author, name, addresses, self.workers)


class Node(Driver):
    def __init__(
        self,
        identity: Identity,
        transport: Transport,
        contacts: Iterable[tuple[Address, ...]] = (),
        saves: Checkpoints | None = None,
    ) -> None:
        """Call it on a running loop. Nothing is sent or received before `start`."""
        super().__init__()
        self._peer = Peer(
            identity.state(transport.addresses()), family_of, random.Random(), contacts
        )
        self.peer = Queries(self._peer)
        self.transport = transport
        self.saves = saves
        self.sent_bytes = 0
        self.ended_jobs = 0
        # Only a lasting node takes volunteers; see `node.lending`.
        self.perform_lending: Callable[[Effect], None] = lambda effect: None
        self.code = SubmittedCode(saves.folder if saves and identity.is_lasting else None)
        self._is_lasting = identity.is_lasting
        self.pool = RunnerPool(
            identity.workers,
            identity.niceness,
            identity.is_lasting,
            self.handle,
            lambda kernel: self._completer.check_witness(kernel),  # noqa: PLW0108
            private=(saves.folder,) if saves else (),
        )
        self._open_jobs = OpenJobs(
            self.pool, identity.tuning, identity.allowed, self.code, identity.consent
        )
        self.listings = ListingManager(
            self.peer, self.handle, saves.folder if saves else None, self._open_jobs.is_corrected
        )
        self._completer: Completer = Completer(self.peer, self.pool, self._open_jobs, self.handle)
        self._save_now = asyncio.Event()
        self._complained: set[str] = set()
        self._tracers: dict[JobId, Tracer] = {}
        self._forecaster = Forecaster(self.peer, self._open_jobs, self.handle)
        self._closed = False

    def start(self) -> None:
        self.transport.start(self._receive)
        self.every(timing.TICK_S, self._tick)
        self.every(ADDRESS_CHECK_S, lambda: self.handle(events.Moved(self.transport.addresses())))
        self.every(TRACE_S, self._publish_traces)
        self._periodic_tasks.append(asyncio.create_task(self._keep_saving()))

    def handle(self, event: Event) -> None:
        if self._closed:
            return
        if isinstance(event, events.Report) and event.job in self._tracers:
            self._tracers[event.job].on_report(event)
        if isinstance(event, events.Paused):
            self.pool.pause(event.paused)
        now = time.monotonic()
        for effect in self._peer.handle(event, now):
            try:
                self._perform(effect)
            except Exception:  # The peer takes the rest as done, so they must be.
                log.exception("%s failed", type(effect).__name__)
        self._trace(now)
        self.wake()

    async def prepare(self, spec: Spec, schedule: Schedule) -> bool:
        """Make a kernel ready ahead of its job. Returns False if the node is stopped meanwhile.

        Raises InputError if the schedule does not fit the problem.
        """
        self.handle(events.Supplied(spec))
        prepared = self._open_jobs.open(spec, schedule, None, "")
        prepared.add_done_callback(lambda _: self.wake())
        await self.until(lambda: self.stopping or prepared.done())
        if prepared.done() and (error := bad_input_in(prepared.exception())):
            raise error
        return not self.stopping

    async def review_released_results(self, job: JobId) -> None:
        """Set them aside if the job's kernel says so. A job that has ended has built none."""
        found = self.peer.jobs[job]
        is_suspect = found.may_have_released_results and not found.spec.listing
        if is_suspect and await self._open_jobs.is_corrected(found.spec, bundle_of(found)):
            self.handle(events.Corrected(job))

    def why_not_runnable(self, job: Job[JobRules]) -> str | None:
        return self._open_jobs.why_not_runnable(job.spec, job.fingerprint, bundle_of(job))

    async def complete(self, job: JobId) -> None:
        """Wait until a job's knowledge is rendered and merged, as far as this node can do that."""
        await self._completer.complete(job)

    async def gap(self, job: Job[JobRules]) -> dict[str, Any]:
        """The `bound` on an unfinished job's optimum, and the `gap` to it, if they can be told."""
        return await gap_of(job, self.pool, self._open_jobs)

    async def save(self) -> None:
        if self.saves:
            await self.saves.save(self.peer.stored)
            await self.code.save()

    async def wind_down(self) -> None:
        """Stop the workers, and give them a moment for their last reports."""
        self.handle(events.Paused(True))
        await self.until(self._has_wound_down, WIND_DOWN_S)

    async def close(self) -> None:
        """Hand the work back, say goodbye, and save."""
        await self.wind_down()
        await self.listings.close()
        self._publish_traces()
        self.handle(events.Leaving())
        self.end_runners()
        await self.save()
        self._cancel_periodic_tasks()
        await self.transport.close()

    def end_runners(self) -> None:
        """Handle no more events. `close` does this too, but a run may fail before that."""
        self._closed = True
        self._open_jobs.close_all()

    def _has_wound_down(self) -> bool:
        return not (self.peer.has_busy_workers or self.peer.has_unacknowledged_chunks)

    def _tick(self) -> None:
        self.handle(events.Tick())
        self.pool.tick()
        self._forecaster.look()
        self._completer.tick()

    def _perform(self, effect: Effect) -> None:
        match effect:
            case effects.Send():
                self._send(effect)
            case effects.ToVolunteer() | effects.HangUp() | effects.SaveRoster():
                self.perform_lending(effect)
            case effects.Assign():
                self.pool.assign(self._open_jobs.kernels[effect.job], effect)
            case effects.Split() | effects.Recall():
                self.pool.order(effect)
            case effects.Write() | effects.Spool() | effects.DropSpool():
                self.listings.write(effect)
            case effects.Prepare():
                self._prepare(effect)
            case effects.Inform(job, knowledge):
                self._open_jobs.inform(job, knowledge)
            case effects.Save(job):
                self._note_change(job)
            case effects.SetAside(saved, epoch) if self.saves:
                self.saves.set_aside(saved, epoch)
            case effects.Close(job):
                self._open_jobs.close(job)
            case effects.Ended(job):
                self.ended_jobs += 1
                self.listings.finish(job)
                self._open_jobs.close(job)
                self._save_now.set()
            case effects.Note(text, warning):
                log.getChild("swarm").log(logging.WARNING if warning else logging.INFO, "%s", text)

    def _note_change(self, job: JobId) -> None:
        self._completer.note_change(job)
        if job not in self.peer.jobs:
            self.code.drop(job)
        # A job that this peer cannot read has no ledger here, and its file may have one.
        if self.saves and not self.peer.stored[job].unsupported:
            self.saves.mark_changed(job)

    def _prepare(self, order: effects.Prepare) -> None:
        job = self.peer.jobs[order.job]
        schedule, code = job.control.options.schedule, bundle_of(job)
        prepared = self._open_jobs.open(job.spec, schedule, order.epoch, order.fingerprint, code)
        prepared.add_done_callback(partial(self._on_prepared, order, code))

    def _on_prepared(
        self, order: effects.Prepare, code: bytes, prepared: "asyncio.Task[tuple[Index, ...]]"
    ) -> None:
        job = order.job
        error = None if prepared.cancelled() else prepared.exception()
        if prepared.cancelled() or not self._open_jobs.is_current(job, prepared):
            return
        if error:
            log.debug("preparing %s failed", job, exc_info=error)
            self._open_jobs.free(job)
            if code != bundle_of(self.peer.jobs[job]):  # It came while the job was being opened.
                self._prepare(order)
            else:
                self.handle(events.Prepared(job, skip_reason_for(error, self._is_lasting)))
            return
        if self._open_jobs.kernels[job].is_corrected:
            self.handle(events.Corrected(job))
        if self._open_jobs.is_current(job, prepared):  # A new epoch has a new kernel.
            self.handle(events.Prepared(job, cuts=prepared.result()))

    def _trace(self, now: float) -> None:
        local_jobs = self.peer.open_jobs()
        for job, local in local_jobs.items():
            if local.job.control.options.trace and local.is_ready and job not in self._tracers:
                self._tracers[job] = Tracer(self.peer, self.peer.jobs[job], now, self.sent_bytes)
        for job, tracer in list(self._tracers.items()):
            tracer.observe(now)
            if job not in local_jobs:
                self._publish(job, self._tracers.pop(job))

    def _publish_traces(self) -> None:
        for job, tracer in list(self._tracers.items()):
            self._publish(job, tracer)

    def _publish(self, job: JobId, tracer: Tracer) -> None:
        self.handle(events.Observed(job, trace=tracer.trace(self.sent_bytes)))

    def _send(self, send: effects.Send) -> None:
        try:
            for frame in frames_of(self.peer.me.peer, send.message):
                self.sent_bytes += len(frame)
                self.transport.send(send.to, send.addresses, frame)
        except frames.TooLargeError as error:
            self._complain_once("a message was too large to send", str(error))

    def _receive(self, frame: bytes) -> None:
        try:
            sender, message = frames.decode(frame)
        except frames.OtherProtocolError as error:
            self.handle(events.Unreadable("another protocol"))
            self._complain_once(str(error), str(error))
            if len(frame) > frames.HEADER_BYTES:
                self.transport.send(frames.sender_of(frame), (), frames.header(self.peer.me.peer))
        except MalformedError:
            self.handle(events.Unreadable("malformed"))
        else:
            self.handle(events.Received(sender, message))

    def _complain_once(self, kind: str, text: str) -> None:
        if kind not in self._complained:
            self._complained.add(kind)
            log.warning("%s", text)

    async def _keep_saving(self) -> None:
        while True:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._save_now.wait(), checkpoints.EVERY_S)
            self._save_now.clear()
            await self.save()
