"""A volunteer's node: one `Borrower`, driven by an event loop, with real workers and one link."""

import asyncio
import logging
import time
from collections import Counter
from dataclasses import dataclass, field
from functools import partial
from typing import Final

from treeswarm.kernels.contract import JobRules
from treeswarm.node.consent import Consent
from treeswarm.node.driver import Driver
from treeswarm.node.runner.open_jobs import OpenJobs, skip_reason_for
from treeswarm.node.runner.pool import RunnerPool
from treeswarm.node.storage.state_dir import StateFolder
from treeswarm.node.system.aio import in_background
from treeswarm.node.volunteer import screening
from treeswarm.p2p.codec import MalformedError
from treeswarm.p2p.protocol import effects, events
from treeswarm.p2p.protocol import volunteer_messages as wire
from treeswarm.p2p.protocol.records import JobId, Schedule, SkipReason, Spec
from treeswarm.p2p.protocol.volunteers.borrower import Borrower
from treeswarm.p2p.transports.member_link import MemberLink

TICK_S: Final = 0.25
PREPARE_EVERY_S: Final = 0.25  # At most, since each job may start a runner.

log = logging.getLogger("treeswarm")


@dataclass
class Effort:
    """What its workers have done since the node started, whether or not that has been credited."""

    nodes: int = 0
    busy_s: float = 0.0
    rates: dict[int, float] = field(default_factory=dict)  # Each worker's latest, in nodes/s.

    def add(self, report: events.Report) -> None:
        self.nodes += report.nodes
        self.busy_s += report.busy_s
        if report.nodes and report.busy_s:
            self.rates[report.worker] = report.nodes / report.busy_s


class VolunteerNode(Driver):
    def __init__(
        self,
        borrower: Borrower,
        link: MemberLink,
        state: StateFolder,
        niceness: int,
        consent: Consent,
    ) -> None:
        """Call it on a running loop. Nothing is sent or received before `start`."""
        super().__init__()
        self.borrower = borrower
        self.effort = Effort()
        self.sent_bytes = 0
        self.dropped: Counter[str] = Counter()
        self.heard_at: float | None = None  # When a member last said something that could be read.
        self.other_version = ""  # What a member speaks, if one has spoken something else.
        self._began = time.monotonic()
        self._link = link
        # A volunteer is shown no witness but a loan's, and rendering one is the members' task.
        self.pool = RunnerPool(
            borrower.workers, niceness, True, self.handle, lambda _: None, private=(state.node,)
        )
        self._open_jobs = OpenJobs(self.pool, tuning={}, allowed=(), consent=consent)
        self._preparations: dict[JobId, asyncio.Task[None]] = {}
        self._rules: dict[JobId, JobRules] = {}
        self._turn_to_check = asyncio.Lock()
        self._closed = False

    @property
    def alone_s(self) -> float:
        """How long it has been without a member."""
        return 0.0 if self.borrower.offer else time.monotonic() - (self.heard_at or self._began)

    def start(self) -> None:
        self._link.start(self._receive, lambda link: self.handle(events.LinkClosed(link)))
        self.every(TICK_S, self._tick)

    def handle(self, event: events.Event) -> None:
        if self._closed:
            return
        if isinstance(event, events.Report):
            self.effort.add(event)
        if isinstance(event, events.Paused):
            self.pool.pause(event.paused)
        for effect in self.borrower.handle(event, time.monotonic()):
            try:
                self._perform(effect)
            except Exception:  # The borrower takes the rest as done, so they must be.
                log.exception("%s failed", type(effect).__name__)
        self.wake()

    async def close(self) -> None:
        """The member takes its loans back when the link closes."""
        if self._closed:
            return
        self._closed = True
        self._cancel_periodic_tasks()
        for preparation in self._preparations.values():
            preparation.cancel()
        await self._link.close()
        self._open_jobs.close_all()

    def _tick(self) -> None:
        self.handle(events.Tick())
        self.pool.tick()

    def _perform(self, effect: effects.Effect) -> None:
        match effect:
            case effects.ToMember(message=wire.FetchPackage(job)) if self._is_too_large(job):
                self._loop.call_soon(self._skip, job, screening.TOO_LARGE)
            case effects.ToMember(link, addresses, message):
                frame = wire.encode(message)
                self.sent_bytes += len(frame)
                self._link.send(link, addresses, frame)
            case effects.Assign():
                self.pool.assign(self._open_jobs.kernels[effect.job], effect)
            case effects.Recall():
                self.pool.order(effect)
            case effects.Prepare(job, epoch):
                package = self.borrower.jobs[job].package
                assert package
                self._preparations[job] = asyncio.create_task(self._prepare(package, epoch))
            case effects.Close(job):
                if preparation := self._preparations.pop(job, None):
                    preparation.cancel()
                self._rules.pop(job, None)
                self._open_jobs.close(job)
            case effects.Note(text, warning):
                log.log(logging.WARNING if warning else logging.INFO, "%s", text)

    def _is_too_large(self, job: JobId) -> bool:
        known = self.borrower.jobs.get(job)
        return bool(known and known.card.size > screening.MAX_PACKAGE_BYTES)

    async def _prepare(self, package: wire.Package, epoch: str) -> None:
        spec = package.spec
        try:
            self._rules[spec.id] = await self._checked(spec)
            await self._open_jobs.open(spec, Schedule(), epoch, package.fingerprint, package.code)
        except Exception as error:
            log.debug("preparing %s failed", spec.id, exc_info=True)
            self._open_jobs.free(spec.id)
            self.handle(events.Prepared(spec.id, skip_reason_for(error, may_wait=True)))
        else:
            self.handle(events.Prepared(spec.id))

    async def _checked(self, spec: Spec) -> JobRules:
        """A thread cannot be called off, so they take turns, however fast the jobs change."""
        await self._turn_to_check.acquire()
        check = in_background(partial(screening.rules_for, spec))
        check.add_done_callback(self._end_turn)
        return await asyncio.shield(check)

    def _end_turn(self, check: "asyncio.Future[JobRules]") -> None:
        check.exception()  # Its job may have closed, and then nobody else asks.
        self._loop.call_later(PREPARE_EVERY_S, self._turn_to_check.release)

    def _skip(self, job: JobId, reason: str) -> None:
        self.handle(events.Prepared(job, SkipReason(reason, raised=False)))

    def _receive(self, link: int, frame: bytes) -> None:
        try:
            reply = screening.bounded(wire.decode_reply(frame), self.borrower.workers)
        except wire.OtherVersionError as error:
            self.dropped["another protocol"] += 1
            if not self.other_version:
                log.warning("a member speaks %s; it may need another treeswarm", error)
            self.other_version = str(error)
            return
        except MalformedError:
            self.dropped["malformed"] += 1
            return
        self.heard_at = time.monotonic()
        for loan in reply.loans if isinstance(reply, wire.Offer) else ():
            if (rules := self._rules.get(loan.job)) and not screening.fits(loan, rules):
                self._skip(loan.job, screening.FALSE_KNOWLEDGE)  # So the loan is given back.
        self.handle(events.FromMember(link, reply))
