"""The protocol, as a pure state machine: an event goes in, and effects come out.

There is no socket, clock, thread or file in here, so every transport and the simulator run the
same code. The answer rests on one thing: a job's copy (`p2p.protocol.job`) only grows, by merges that give
the same in any order, and the job is done when its ledger holds the root. Everything else
(membership, stealing, recovery) may act on stale or false beliefs, and then only wastes time.
"""

import random
from collections import Counter
from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from treeswarm.p2p import ranges
from treeswarm.p2p.index import WHOLE
from treeswarm.p2p.protocol import events, timing
from treeswarm.p2p.protocol.cluster.failure_detector import FailureDetector
from treeswarm.p2p.protocol.cluster.gossip import Gossip
from treeswarm.p2p.protocol.cluster.membership import Membership
from treeswarm.p2p.protocol.cluster.transfer import ProblemTransfer
from treeswarm.p2p.protocol.effects import Effect, Ended, Inform, Note, Send
from treeswarm.p2p.protocol.events import Event
from treeswarm.p2p.protocol.job import Change, FamilyLookup, Job
from treeswarm.p2p.protocol.listing.commit import ListingCommitter
from treeswarm.p2p.protocol.listing.routing import Listings
from treeswarm.p2p.protocol.messages import (
    CancelSteal,
    Chunk,
    Fetch,
    GossipDigest,
    Grant,
    Heartbeat,
    Message,
    NoWork,
    Piece,
    Receipt,
    StealRequest,
    Update,
)
from treeswarm.p2p.protocol.records import (
    ANYONE,
    MAX_JOBS,
    REASON_LENGTH,
    Address,
    JobControl,
    JobId,
    JobParticipation,
    JobUpdate,
    PeerId,
    PeerState,
    PeerUpdate,
    SkipReason,
)
from treeswarm.p2p.protocol.verification.checker import findings
from treeswarm.p2p.protocol.work.scheduler import Scheduler
from treeswarm.p2p.wire.codec import MalformedError


class Peer:
    def __init__(
        self,
        state: PeerState,
        rules_for: FamilyLookup,
        rng: random.Random,
        contacts: Iterable[tuple[Address, ...]] = (),
    ) -> None:
        self.state = state
        self.members = Membership(state.peer, rng)
        self.work = Scheduler(state, self.members)
        self._failure_detector = FailureDetector(self.members, self.work)
        self.listings = Listings(self.members, self.work)
        self._transfer = ProblemTransfer(self.members)
        self.jobs: dict[JobId, Job] = {}
        self._gossip = Gossip(self.jobs, self.members, self.work)
        self.dropped: Counter[str] = Counter()  # Messages, by what was wrong with them.
        self._rules_for = rules_for
        self._rng = rng
        self._contacts = list(contacts)
        self._next_round = float("-inf")
        self._messages: Counter[PeerId] = Counter()
        self._ended: dict[JobId, float] = {}  # Lately; the state still tells of the statistics.
        self._now = 0.0
        for addresses in reversed(self._contacts):
            self.members.remember(addresses)

    def handle(self, event: Event, now: float) -> list[Effect]:
        """`now` is this peer's own monotonic clock, in seconds."""
        self._now = now
        effects = list(self._on_event(event))
        if self.state.status != "left":
            effects += self.work.dispatch(now)
        if sends := list(self.listings.sends(now)):
            effects += self._deliver_own(sends)
        return effects

    def _deliver_own(self, effects: Iterable[Effect]) -> Iterator[Effect]:
        """A writer's own chunks and receipts go the same way as the others', but for the wire."""
        for effect in effects:
            if isinstance(effect, Send) and effect.to == self.state.peer:
                yield from self._deliver_own(self._on_listing_message(effect.to, effect.message))
            else:
                yield effect

    def _on_event(self, event: Event) -> Iterator[Effect]:
        match event:
            case events.Received(sender, message):
                yield from self._on_message(sender, message)
            case events.Report():
                yield from self._on_report(event)
            case events.Tick():
                yield from self._on_tick()
            case events.Prepared():
                yield from self._on_prepared(event)
            case events.Submitted():
                yield from self._on_submitted(event)
            case events.Supplied(spec):
                self._transfer.at_hand[spec.id] = spec
            case events.Restored(saved):
                yield from self._take(saved)
                if not self._contacts and saved.job in self.work.local_jobs:
                    self.work.policies[saved.job].begin()
            case events.Cancelled(job):
                control = self.jobs[job].control
                yield from self._rewrite(job, replace(control, state="cancelled", reason=""))
            case events.Failed(job, reason):
                failed = replace(self.jobs[job].control, state="failed")
                yield from self._rewrite(job, replace(failed, reason=reason[:REASON_LENGTH]))
            case events.Claimed():
                yield from self._on_claimed(event)
            case events.Written(job, range_):
                yield from self._deliver_own(self.listings.committers[job].on_written(range_))
            case events.Synced(saved):
                update = self.listings.committers[saved.job].on_synced(
                    saved.ledgers_by_author[ANYONE]
                )
                self.listings.note_unsynced(saved.job)
                yield from self._take(update)
            case events.Observed(update):
                yield from self._take(update)
            case events.Paused(paused):
                self.state = replace(self.state, status="paused" if paused else "working")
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
        match message:
            case GossipDigest():
                yield from self._on_digest(sender, message)
            case Update():
                yield from self._on_update(sender, message)
            case StealRequest(job, on_lifeline) if job in self.work.policies:
                self.work.policies[job].on_request(sender, on_lifeline)
            case StealRequest(job, on_lifeline=False):
                yield self.members.send(sender, NoWork(job))
            case NoWork(job) if job in self.work.policies:
                self.work.policies[job].on_refusal(sender)
            case CancelSteal(job) if job in self.work.policies:
                self.work.policies[job].on_withdrawal(sender)
            case Grant():
                self.work.on_grant(sender, message)
            case Heartbeat(state, jobs, is_last):
                yield from self._on_update(sender, Update((PeerUpdate(state),), jobs))
                self._failure_detector.on_heartbeat(state.peer, is_last)
            case Chunk() | Receipt():
                yield from self._on_listing_message(sender, message)
            case Fetch(job) if job in self.jobs:
                yield from self._transfer.answer(sender, message, self.jobs[job].spec)
            case Piece(job):
                yield from self._transfer.on_piece(message, self._now)
                if arrived := self._transfer.take_finished(job):
                    yield from self._take(*arrived)

    def _on_listing_message(self, sender: PeerId, message: Message) -> Iterator[Effect]:
        if isinstance(message, Receipt):
            yield from self.listings.on_receipt(sender, message)
        elif isinstance(message, Chunk) and (job := self.jobs.get(message.job)):
            yield from self._take(JobUpdate(job.id, job.control, knowledge=message.knowledge))
            try:
                yield from self.listings.on_chunk(sender, message)
            except MalformedError as error:
                self.dropped[str(error)] += 1

    def _on_update(self, sender: PeerId, update: Update) -> Iterator[Effect]:
        for job_update in update.jobs:
            yield from self._take(job_update, sender)
        for peer_update in update.peer_updates:
            yield from self._merge_state(peer_update.state, peer_update.age_s)

    def _on_digest(self, sender: PeerId, digest: GossipDigest) -> Iterator[Effect]:
        yield from self._merge_state(digest.state, 0.0)
        for update in self._gossip.answer(digest, self._now):
            yield self.members.send(sender, update)
        if not digest.is_reply:
            yield self.members.send(sender, self._gossip.digest(self._next_state(), is_reply=True))
        for wanted in digest.wants:
            if wanted in self.work.policies:
                self.work.policies[wanted].on_request(sender, on_lifeline=True)

    def _merge_state(self, state: PeerState, age_s: float) -> Iterator[Effect]:
        was_live = state.peer in self.members.states
        if not self.members.merge_state(state, age_s, self._now):
            return
        for job, participation in state.participations.items():
            if job in self.jobs:
                self.jobs[job].credit(state.author, participation.stats)
        # Where gossip is slow, all must soon know not to ask that peer for work.
        is_urgent = self.members.is_large and self.work.local_jobs and not self.work.paused
        if was_live and state.status == "left" and is_urgent:
            yield from self._flood(Update((PeerUpdate(state),)))
        if was_live != (state.peer in self.members.states):
            yield Note(f"{state.name} {'left' if was_live else 'joined'}")

    # Jobs

    def _take(self, update: JobUpdate, sender: PeerId | None = None) -> Iterator[Effect]:
        """Merge news into a job's copy, flood what is urgent, and act on what has changed."""
        job = self.jobs.get(update.job)
        is_new = job is None
        if job is None:
            spec = update.spec or (update.manifest and self._transfer.at_hand.get(update.job))
            if not spec and update.manifest and sender and len(self.jobs) < MAX_JOBS:
                yield from self._transfer.on_offer(sender, update, self._now)
            if not spec or spec.id != update.job or len(self.jobs) >= MAX_JOBS:
                return
            self._transfer.forget(update.job)
            job = Job(spec, update.control, self._rules_for)
        was_complete, caught = job.ledger.complete, set(job.audit.distrusted)
        committer, epoch = self.listings.committers.get(job.id), job.control.epoch
        if committer and sender and update.control.writer:
            update = replace(update, ledgers_by_author={})  # Only the file can say what is in it.
        try:
            change = job.merge(update)
        except MalformedError as error:
            self.dropped[str(error)] += 1
            return
        self.jobs[job.id] = job
        for author, name in job.audit.distrusted.items():
            if author not in caught:
                yield Note(f"{name} miscounted in {job.title}; its work is redone", warning=True)
        if job.is_open and (is_new or job.control.epoch != epoch):
            yield from self._flood(Update(jobs=(job.whole(),)), sender)
        elif job.ledger.complete and not (was_complete or is_new):
            authors = () if self.members.is_large else job.stats
            yield from self._flood(Update(jobs=(job.update(WHOLE, authors),)), sender)
        elif change & (Change.CONTROL | Change.KNOWLEDGE | Change.FORECAST) and not is_new:
            forecast = job.forecast if Change.FORECAST in change else None
            yield from self._flood(Update(jobs=(replace(job.update(), forecast=forecast),)), sender)
        if change or is_new or update.traces:
            yield from self._follow(job, change, update)
        if committer:
            yield from self._open_epoch(committer)

    def _follow(self, job: Job, change: Change, update: JobUpdate) -> Iterator[Effect]:
        """Bring this peer's work into line with a job's copy."""
        local = self.work.local_jobs.get(job.id)
        if not job.is_open:
            self._gossip.note_archive_change()
            if local:
                yield from self._end(job)
            return
        if not local or (Change.CONTROL in change and self.work.must_begin_again(local)):
            self._gossip.note_archive_change()
            yield Inform(job.id, job.knowledge)
            yield from self.work.begin(job, self._now)
            yield from self.work.review(self.work.local_jobs[job.id], self._now)
            return
        if Change.AUDIT in change:
            yield from self.work.review(local, self._now)
        if Change.KNOWLEDGE in change:
            yield Inform(job.id, job.knowledge)
        if Change.LEDGER in change:
            finished = ranges.union(
                segment.range
                for segments in update.ledgers_by_author.values()
                for segment in segments
            )
            yield from local.drop(ranges.intersect(finished, job.ledger.coverage))
            yield from local.return_results(self.state.author)

    def _end(self, job: Job) -> Iterator[Effect]:
        yield from self.work.end(job.id, self._now)
        self._ended[job.id] = self._now
        if not self.members.is_large:
            yield from self._flood(Update((PeerUpdate(self._next_state()),)))
        reason = f": {job.control.reason}" if job.status == "failed" else ""
        yield Note(f"{job.title} {job.status}{reason}")
        yield Ended(job.id)

    def _rewrite(self, job: JobId, control: JobControl) -> Iterator[Effect]:
        yield from self._take(JobUpdate(job, replace(control, version=control.version + 1)))

    def _on_submitted(self, event: events.Submitted) -> Iterator[Effect]:
        job_id = event.spec.id
        was_running = job_id in self.work.local_jobs
        if event.fresh:
            self.listings.committers.pop(job_id, None)
        for saved in event.saved:
            yield from self._take(saved)
        known = self.jobs.get(job_id)
        control = known.control if known else JobControl(options=event.options)
        yield from self._take(JobUpdate(job_id, control, event.spec, event.knowledge))
        if job_id not in self.jobs:
            return
        options = replace(
            event.options, **{key: getattr(control.options, key) for key in event.kept}
        )
        writer = "" if event.fresh else control.writer
        wanted = JobControl(
            control.epoch + event.fresh, control.version, options=options, writer=writer
        )
        if control != wanted:
            yield from self._rewrite(job_id, wanted)
        if (event.fresh or not was_running) and job_id in self.work.local_jobs:
            self.work.policies[job_id].begin()

    def _on_claimed(self, event: events.Claimed) -> Iterator[Effect]:
        self.listings.committers.pop(event.job, None)
        if event.saved:
            yield from self._take(event.saved)
        committer = ListingCommitter(
            self.jobs[event.job], self.members, event.saved, event.optimises
        )
        self.listings.committers[event.job] = committer
        yield from self._open_epoch(committer)

    def _open_epoch(self, committer: ListingCommitter) -> Iterator[Effect]:
        if update := committer.new_epoch_update(self._rng):
            yield from self._take(update)
            self.listings.note_unsynced(update.job)
            if update.job in self.work.policies:
                self.work.policies[update.job].begin()

    # Workers

    def _on_prepared(self, event: events.Prepared) -> Iterator[Effect]:
        if local := self.work.local_jobs.get(event.job):
            self.work.clock(local, self._now)
            local.ready, local.cuts = True, event.cuts
            if event.skip_reason:
                yield from self.work.skip(local, event.skip_reason)

    def _on_report(self, report: events.Report) -> Iterator[Effect]:
        assignment = self.work.workers.hear(report, self._now)
        job = self.jobs[assignment.job]
        if assignment.void:
            return
        yield from self.work.on_report(job, assignment, report)
        if report.segment or report.knowledge is not None:
            yield from self._take_findings(
                job, findings(job, self.state, assignment, report), report
            )
        if job.id in self.work.policies:
            yield from self.work.policies[job.id].on_report(report)

    def _take_findings(
        self, job: Job, update: JobUpdate, report: events.Report
    ) -> Iterator[Effect]:
        dropped, is_listed = self.dropped.total(), bool(job.control.writer)
        yield from self._take(replace(update, ledgers_by_author={}) if is_listed else update)
        if self.dropped.total() == dropped:
            if is_listed:
                self.listings.on_report(job, report)
        elif local := self.work.local_jobs.get(job.id):
            where = report.segment.range if report.segment else report.left
            skip_reason = SkipReason(
                "its kernel gave a result or witness that does not hold", True, where
            )
            yield from self.work.skip(local, skip_reason)

    # Time

    def _on_tick(self) -> Iterator[Effect]:
        self._messages.clear()
        self.members.sort_out_silent(self._now)
        yield from self.work.on_tick(self._now)
        yield from self._transfer.on_tick(self._now)
        if self.members.is_large:
            yield from self._failure_detector.on_tick(self._next_state, self._now)
        if self._now >= self._next_round:
            yield from self._round()

    def _round(self) -> Iterator[Effect]:
        # Peers that start together must not all gossip at the same moment.
        slack_s = (self.members.round_s - timing.TICK_S) * self._rng.uniform(0.5, 1.5)
        self._next_round = self._now + slack_s + timing.TICK_S / 2
        for state in self.members.expire(self._now):
            yield Note(f"{state.name} is lost", warning=True)
        for local in list(self.work.local_jobs.values()):
            yield from self.work.review(local, self._now)
            if self.work.is_able(local):
                yield from local.recover(self._now, self.work.policies[local.job.id].rank)
            elif reason := self.work.failure(local, self._now):
                failed = replace(local.job.control, state="failed", reason=reason)
                yield from self._rewrite(local.job.id, failed)
        partners, reconnect_targets = (
            self.members.gossip_partners(),
            self.members.reconnect_targets(),
        )
        digest = self._gossip.digest(self._next_state(), is_reply=False)
        yield from (self.members.ask(partner, digest, self._now) for partner in partners)
        yield from (Send(None, addresses, digest) for addresses in reconnect_targets)

    def _on_leaving(self) -> Iterator[Effect]:
        self.state = replace(self.state, status="left")
        local_jobs = self.work.local_jobs.values()
        me, jobs = self.state.peer, []
        for job in (self.jobs[job] for job in {**self.work.local_jobs, **self._ended}):
            trace = {me: job.traces[me]} if me in job.traces else {}
            jobs.append(replace(job.update(WHOLE), traces=trace))
        tombstone = Update((PeerUpdate(self._next_state()),), tuple(jobs))
        yield from self._flood(tombstone)
        yield from (Send(None, addresses, tombstone) for addresses in self._contacts[:1])
        for local in local_jobs:
            yield from local.hand_over()

    # What this peer says

    def _next_state(self) -> PeerState:
        """A new state."""
        horizon = self._now - timing.LOST_AFTER_ROUNDS * self.members.round_s
        self._ended = {job: when for job, when in self._ended.items() if when > horizon}
        participations = {
            job: JobParticipation(self.work.stats(self.jobs[job])) for job in self._ended
        }
        participations |= {
            job: self.work.participation(s, self._now) for job, s in self.work.local_jobs.items()
        }
        self.state = replace(
            self.state, version=self.state.version + 1, participations=participations
        )
        return self.state

    def _flood(self, message: Message, source: PeerId | None = None) -> Iterator[Effect]:
        # One way round the ring reaches everyone too, for half the messages.
        members = self.members
        for neighbour in members.lifelines() if members.is_large else members.neighbours():
            if neighbour != source:
                yield self.members.send(neighbour, message)
