"""The protocol, as a pure state machine: an event goes in, and effects come out.

There is no socket, clock, thread or file in here, so every transport and the simulator run the
same code. The answer rests on one thing: a job's replica (`job`) only grows, by merges that give
the same in any order, and the job is done when its ledger holds the root. Everything else
(membership, stealing, recovery) may act on stale or false beliefs, and then only wastes time.

This file only dispatches. Whatever changes a replica goes on to `replication`.
"""

import random
from collections import Counter
from collections.abc import Generator, Iterable, Iterator
from typing import Generic

from msgspec.structs import replace

from treeswarm.p2p.index import WHOLE
from treeswarm.p2p.protocol import commands, events, history, timing
from treeswarm.p2p.protocol.changes import Rejection
from treeswarm.p2p.protocol.cluster.failure_detector import FailureDetector
from treeswarm.p2p.protocol.cluster.membership import Membership
from treeswarm.p2p.protocol.effects import Effect, Ended, Note, Send
from treeswarm.p2p.protocol.events import Event, Report
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.listing.commit import ListingCommitter
from treeswarm.p2p.protocol.messages import (
    CancelSteal,
    CheckReply,
    CheckRequest,
    Chunk,
    Fetch,
    Fragment,
    FragmentReceipt,
    GossipDigest,
    Grant,
    Heartbeat,
    Message,
    NoWork,
    Piece,
    Receipt,
    RosterNews,
    RosterRequest,
    RosterRows,
    StealRequest,
    Update,
)
from treeswarm.p2p.protocol.records import (
    ANYONE,
    Address,
    Dispute,
    JobParticipation,
    JobUpdate,
    PeerId,
    PeerState,
    PeerUpdate,
    SkipReason,
    WorkItem,
)
from treeswarm.p2p.protocol.replication import Replication
from treeswarm.p2p.protocol.rules import FamilyLookup, Rules
from treeswarm.p2p.protocol.statistics import with_report
from treeswarm.p2p.protocol.volunteers.accounts import screened
from treeswarm.p2p.protocol.volunteers.lending import Lending
from treeswarm.p2p.protocol.work.checker import findings
from treeswarm.p2p.protocol.work.scheduler import Scheduler
from treeswarm.p2p.protocol.work.worker_table import LoanCheck


class Peer(Generic[Rules]):
    def __init__(
        self,
        state: PeerState,
        rules_for: FamilyLookup[Rules],
        rng: random.Random,
        contacts: Iterable[tuple[Address, ...]] = (),
    ) -> None:
        self.state = state
        self.members = Membership(state.peer, rng)
        self.work = Scheduler(state, self.members)
        self._replication = Replication(self.members, self.work, rules_for, rng)
        self.jobs, self.stored = self._replication.jobs, self._replication.stored
        self.listings = self._replication.listings
        self.dropped: Counter[str] = Counter()  # Messages, by what was wrong with them.
        self.lending = Lending(state, self.members, self.work, self.jobs, self._apply, rng)
        self._gossip, self._transfer = self._replication.gossip, self._replication.transfer
        self._failure_detector = FailureDetector(self.members)
        self._rng = rng
        self._contacts = list(contacts)
        self._effects: list[Effect] = []
        self._next_round = float("-inf")
        self._messages: Counter[PeerId] = Counter()
        self._now = 0.0
        for addresses in reversed(self._contacts):
            self.members.remember(addresses)

    def handle(self, event: Event, now: float) -> list[Effect]:
        """`now` is this peer's own monotonic clock, in seconds.

        If it raises, the effects so far come with the next event's: the state has them as done.
        """
        self._now = now
        self._emit(self._on_event(event))
        if self.state.status != "left":
            self._emit(self.lending.dispatch(now))
            self._emit(self.work.dispatch(now))
        self._emit(self.listings.sends(now))
        effects, self._effects = self._effects, []
        return effects

    def _emit(self, effects: Iterable[Effect]) -> None:
        for effect in effects:
            if isinstance(effect, Send) and effect.to == self.state.peer:
                # A writer's own chunks, and a lender's own checks, go the same way as others'.
                self._emit(self._on_own_message(effect.message))
                continue
            self._effects.append(effect)
            if isinstance(effect, Ended) and not self.members.is_large:
                # So that every peer has the last statistics with the answer.
                self._emit(self.members.flood(Update((PeerUpdate(self._next_state()),))))

    def _apply(
        self, update: JobUpdate, sender: PeerId | None = None
    ) -> Generator[Effect, None, Rejection | None]:
        update = screened(update, self.lending.roster.caught)
        rejection = yield from self._replication.apply(update, self._now, sender)
        if rejection:
            self.dropped[rejection.reason] += 1
        return rejection

    def _on_event(self, event: Event) -> Iterator[Effect]:
        match event:
            case events.Received(sender, message):
                yield from self._on_message(sender, message)
            case events.Unreadable(reason):
                self.dropped[reason] += 1
            case events.FromVolunteer() | events.LinkClosed() | events.Enrolled():
                yield from self.lending.on_event(event, self._now)
            case events.GatewayOpened(addresses):
                self.lending.addresses = addresses
            case events.Report():
                yield from self._on_report(event)
            case events.Tick():
                yield from self._on_tick()
            case events.Prepared(job) if job in self.work.local_jobs:
                yield from self.work.local_jobs[job].on_prepared(event, self._now)
            case events.Submitted():
                yield from self._on_submitted(event)
            case events.Supplied(spec):
                self._transfer.at_hand[spec.id] = spec
            case events.Restored(saved):
                yield from self._apply(saved)
                if not self._contacts:
                    self.work.take_on(saved.job)
            case events.Cancelled(job) if job in self.jobs:
                yield from self._apply(commands.cancel(self.jobs[job]))
            case events.Removed(job) if job in self.jobs:
                yield from self._apply(commands.remove(self.jobs[job], self.state))
            case events.Failed(job, reason) if job in self.jobs:
                yield from self._apply(commands.fail(self.jobs[job], reason))
            case events.Refuted(job, epoch) if job in self.jobs and self.jobs[job].epoch == epoch:
                dispute = Dispute(((self.jobs[job].home, ANYONE),), is_about_witness=True)
                yield from self._apply(self.jobs[job].own_update(disputes=(dispute,)))
            case events.Corrected(job) if job in self.jobs:
                yield from self._apply(commands.correct(self.jobs[job]))
            case events.Claimed():
                yield from self._on_claimed(event)
            case events.Written(job, range_):
                yield from self.listings.committers[job].on_written(range_)
            case events.Spooled(sender, fragment):
                yield self.listings.committers[fragment.chunk.job].on_spooled(sender, fragment)
            case events.Synced(saved):
                update = self.listings.committers[saved.job].on_synced(
                    saved.ledgers_by_author[ANYONE]
                )
                self.listings.hold_uncommitted(saved.job)
                yield from self._apply(update)
            case events.Observed(job) if job in self.jobs:
                yield from self._on_observed(self.jobs[job], event)
            case events.Paused(paused, why):
                self.state = replace(
                    self.state, status="paused" if paused else "working", pause=why
                )
                yield from self.work.pause(paused)
            case events.Moved(addresses):
                self.state = replace(self.state, addresses=addresses)
            case events.Leaving():
                yield from self._on_leaving()

    # Messages

    def _on_message(self, sender: PeerId, message: Message) -> Iterator[Effect]:
        if sender == self.state.peer:
            return
        self._messages[sender] += 1
        if self._messages[sender] > timing.MESSAGES_PER_TICK:
            self.dropped["flood"] += 1
            return
        self.members.hear(sender)
        local_jobs = self.work.local_jobs
        match message:
            case GossipDigest():
                yield from self._on_digest(sender, message)
            case Update():
                yield from self._on_update(sender, message)
            case StealRequest(job, on_lifeline) if job in local_jobs:
                local_jobs[job].policy.on_request(sender, on_lifeline)
            case StealRequest(job, on_lifeline=False):
                yield self.members.send(sender, NoWork(job))
            case NoWork(job) if job in local_jobs:
                local_jobs[job].policy.on_refusal(sender)
            case CancelSteal(job) if job in local_jobs:
                local_jobs[job].policy.on_withdrawal(sender)
            case Grant(job, items) if job in local_jobs:
                local_jobs[job].on_grant(sender, items)
            case Heartbeat(state, jobs, is_last):
                yield from self._on_update(sender, Update((PeerUpdate(state),), jobs))
                self._failure_detector.on_heartbeat(state.peer, is_last)
            case Chunk() | Receipt() | Fragment() | FragmentReceipt():
                yield from self._on_listing_message(sender, message)
            case RosterNews() | RosterRequest() | RosterRows() | CheckRequest() | CheckReply():
                yield from self.lending.on_message(sender, message, self._now)
            case Fetch(job) if job in self.jobs:
                yield from self._transfer.answer(sender, message, self.jobs[job].spec)
            case Piece(job):
                yield from self._transfer.on_piece(message, self._now)
                if arrived := self._transfer.take_finished(job):
                    yield from self._apply(*arrived)

    def _on_own_message(self, message: Message) -> Iterator[Effect]:
        if isinstance(message, CheckRequest | CheckReply):
            return self.lending.on_message(self.state.peer, message, self._now)
        return self._on_listing_message(self.state.peer, message)

    def _on_listing_message(self, sender: PeerId, message: Message) -> Iterator[Effect]:
        if isinstance(message, Receipt | FragmentReceipt):
            yield from self.listings.on_receipt(sender, message)
        elif isinstance(message, Chunk | Fragment):
            chunk = message.chunk if isinstance(message, Fragment) else message
            if not (job := self.jobs.get(chunk.job)) or chunk.epoch != job.control.epoch:
                return
            if self.listings.distrusts(job, chunk):
                yield from self.listings.refuse(sender, chunk)
                return
            is_doubted = job.history.is_corrected and not chunk.extension
            update = job.own_update(None if is_doubted else chunk.knowledge)
            if rejection := job.check(
                replace(update, ledgers_by_author={ANYONE: (chunk.segment,)})
            ):
                self.dropped[rejection.reason] += 1
                return
            yield from self._apply(update)
            yield from self.listings.on_chunk(sender, message)

    def _on_update(self, sender: PeerId, update: Update) -> Iterator[Effect]:
        for job_update in update.jobs:
            yield from self._apply(job_update, sender)
        for peer_update in update.peer_updates:
            yield from self._merge_state(peer_update.state, peer_update.age_s)

    def _on_digest(self, sender: PeerId, digest: GossipDigest) -> Iterator[Effect]:
        yield from self._merge_state(digest.state, 0.0)
        if not digest.extension:
            yield from self._note_released_copies(digest)
            yield from self.listings.on_released_peer(sender)
        for update in self._gossip.answer(digest, self._now):
            yield self.members.send(sender, update)
        if digest.extension:
            yield from self.lending.roster_sync.news_for(sender)
        if not digest.is_reply:
            yield self.members.send(sender, self._digest(sender, is_reply=True))
        for wanted in digest.wants:
            if local := self.work.local_jobs.get(wanted):
                local.policy.on_request(sender, on_lifeline=True)

    def _note_released_copies(self, digest: GossipDigest) -> Iterator[Effect]:
        """A later --fresh must name the epoch that a released peer's results will belong to."""
        for job in (self.jobs[job] for job in digest.jobs if job in self.jobs):
            if history.released_epoch(job.control.epoch) not in job.history.epochs:
                yield from self._apply(JobUpdate(job.id, job.control))

    def _merge_state(self, state: PeerState, age_s: float) -> Iterator[Effect]:
        was_live = state.peer in self.members.states
        if not self.members.merge_state(state, age_s, self._now):
            return
        for job, participation in state.participations.items():
            if job in self.jobs:
                yield from self._replication.credit(
                    self.jobs[job], state.author, participation.stats
                )
        # Where gossip is slow, all must soon know not to ask that peer for work.
        is_urgent = self.members.is_large and self.work.local_jobs and not self.work.workers.paused
        if was_live and state.status == "left" and is_urgent:
            yield from self.members.flood(Update((PeerUpdate(state),)))
        if was_live != (state.peer in self.members.states):
            yield Note(f"{state.name} {'left' if was_live else 'joined'}")

    # Commands

    def _on_submitted(self, event: events.Submitted) -> Iterator[Effect]:
        job_id, replication = event.spec.id, self._replication
        epoch = self.jobs[job_id].epoch if job_id in self.work.local_jobs else None
        if event.fresh:
            self.listings.committers.pop(job_id, None)
        for saved in event.saved:
            yield from self._apply(saved)
        ticket = replication.last_ticket + 1
        yield from self._apply(
            commands.submit(replication.replica(job_id), event, self.state, self._rng, ticket)
        )
        if job_id in self.jobs and self.jobs[job_id].epoch != epoch:
            self.work.take_on(job_id)

    def _on_observed(self, job: Job, event: events.Observed) -> Iterator[Effect]:
        update = job.own_update(event.knowledge if event.epoch == job.epoch else None)
        traces = {self.state.peer: event.trace} if event.trace else {}
        yield from self._apply(replace(update, forecast=event.forecast, traces=traces))

    def _on_claimed(self, event: events.Claimed) -> Iterator[Effect]:
        self.listings.committers.pop(event.job, None)
        if event.saved:
            yield from self._apply(
                replace(event.saved, extension=None)
            )  # Its counter says whose it is.
        committer = ListingCommitter(
            self.jobs[event.job], self.members, event.saved, event.optimises
        )
        self.listings.committers[event.job] = committer
        yield from self._replication.open_writers_epoch(event.job, self._now)

    # Workers

    def _on_report(self, report: Report) -> Iterator[Effect]:
        assignment = self.work.workers.hear(report, self._now)
        if isinstance(assignment.check, LoanCheck):
            yield from self.lending.checks.on_report(assignment.check, assignment.void, report)
        if assignment.void:
            return
        job, local_jobs = self.jobs[assignment.job], self.work.local_jobs
        stats = with_report(job.stats_of(self.state), report, bool(assignment.check))
        yield from self._replication.credit(job, self.state.author, stats)
        if job.id in local_jobs:
            yield from local_jobs[job.id].on_report(assignment, report)
        if isinstance(assignment.check, LoanCheck):
            return
        if report.segment or report.knowledge is not None or report.tree_hash is not None:
            yield from self._apply_findings(
                job, findings(job, self.state, assignment, report), report
            )
        if job.id in local_jobs:
            yield from local_jobs[job.id].policy.on_report(report)

    def _apply_findings(self, job: Job, update: JobUpdate, report: Report) -> Iterator[Effect]:
        is_listed = bool(job.control.writer)
        rejection = yield from self._apply(
            replace(update, ledgers_by_author={}) if is_listed else update
        )
        if rejection and (local := self.work.local_jobs.get(job.id)):
            where = report.segment.range if report.segment else report.left
            reason = "its kernel gave a result or witness that does not hold"
            yield from local.skip(SkipReason(reason, True, where))
        elif is_listed and not rejection:
            self.listings.on_report(job, report)

    # Time

    def _on_tick(self) -> Iterator[Effect]:
        self._messages.clear()
        self.members.sort_out_silent(self._now)
        for local in self.work.local_jobs.values():
            yield from local.on_tick(self._now)
        yield from self._transfer.on_tick(self._now)
        yield from self.lending.on_tick(self._now)
        if self.members.is_large:
            yield from self._detect_failures()
        if self._now >= self._next_round:
            yield from self._round()

    def _detect_failures(self) -> Iterator[Effect]:
        local_jobs = self.work.local_jobs
        if self._failure_detector.tick():
            results = tuple(
                each for local in local_jobs.values() for each in local.take_recent_results()
            )
            yield from self._failure_detector.heartbeats(
                self._next_state(), results, bool(local_jobs)
            )
        for tombstone in self._failure_detector.failed_peers(self._now):
            self.members.merge_state(tombstone, 0.0, self._now)
            for neighbour in self.members.lifelines():
                yield self.members.send(neighbour, Update((PeerUpdate(tombstone),)))
            for job, participation in tombstone.participations.items():
                if participation.held and job in local_jobs:
                    local_jobs[job].holdings.receive(map(WorkItem, participation.held))
                    yield Note(f"{tombstone.name} has gone quiet; took over its work", warning=True)

    def _round(self) -> Iterator[Effect]:
        # Peers that start together must not all gossip at the same moment.
        slack_s = (self.members.round_s - timing.TICK_S) * self._rng.uniform(0.5, 1.5)
        self._next_round = self._now + slack_s + timing.TICK_S / 2
        for state in self.members.expire(self._now):
            yield Note(f"{state.name} is lost", warning=True)
        for local in list(self.work.local_jobs.values()):
            yield from local.review(self._now)
            if local.is_able:
                yield from local.recover(self._now)
            elif verdict := local.failure(self._now):
                yield from self._apply(verdict)
                continue
            yield from self._replication.rehome(local.job, self._now)
        for job in [job for job in self.work.local_jobs if job in self.listings.committers]:
            yield from self._replication.open_writers_epoch(job, self._now)
        yield from self.work.rotate()
        for partner in self.members.gossip_partners():
            yield self.members.ask(partner, self._digest(partner, is_reply=False), self._now)
        for addresses in self.members.reconnect_targets():
            yield Send(None, addresses, self._digest(None, is_reply=False))
        self._next_state()

    def _on_leaving(self) -> Iterator[Effect]:
        self.state = replace(self.state, status="left")
        yield from self.lending.on_leaving()
        me, jobs = self.state.peer, []
        for job in (
            self.jobs[job] for job in {**self.work.local_jobs, **self._replication.ended_at}
        ):
            trace = {me: job.traces[me]} if me in job.traces else {}
            jobs.append(replace(job.update(WHOLE), traces=trace))
        tombstone = Update((PeerUpdate(self._next_state()),), tuple(jobs))
        yield from self.members.flood(tombstone)
        yield from (Send(None, addresses, tombstone) for addresses in self._contacts[:1])
        for local in self.work.local_jobs.values():
            yield from local.holdings.hand_over()

    # What this peer says

    def _digest(self, to: PeerId | None, is_reply: bool) -> GossipDigest:
        wants = self.work.hungry_jobs()
        return self._gossip.digest(to, self._next_state(), self.work.local_jobs, wants, is_reply)

    def _next_state(self) -> PeerState:
        """For a while after a job has ended, the state still has this peer's statistics of it."""
        ended_at = self._replication.ended_at
        horizon = self._now - timing.LOST_AFTER_ROUNDS * self.members.round_s
        for job in [job for job, when in ended_at.items() if when <= horizon]:
            del ended_at[job]
        parts = {job: JobParticipation(self.jobs[job].stats_of(self.state)) for job in ended_at}
        parts |= {
            job: local.participation(self._now) for job, local in self.work.local_jobs.items()
        }
        version, gateway = self.state.version + 1, self.lending.gateway
        self.state = replace(self.state, version=version, participations=parts, extension=gateway)
        return self.state
