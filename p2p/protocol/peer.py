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
from treeswarm.p2p.protocol.cluster.failure_detector import Guardian
from treeswarm.p2p.protocol.cluster.gossip import Gossip
from treeswarm.p2p.protocol.cluster.membership import Membership
from treeswarm.p2p.protocol.cluster.transfer import Freight
from treeswarm.p2p.protocol.effects import Effect, Ended, Inform, Note, Send
from treeswarm.p2p.protocol.events import Event
from treeswarm.p2p.protocol.job import Change, Job, RulesFor
from treeswarm.p2p.protocol.listing.commit import Scribe
from treeswarm.p2p.protocol.listing.routing import Listings
from treeswarm.p2p.protocol.messages import (
    Chunk,
    Digest,
    Fetch,
    Grant,
    Message,
    News,
    NoWork,
    Piece,
    Pulse,
    Receipt,
    Sated,
    StealRequest,
)
from treeswarm.p2p.protocol.records import (
    ANYONE,
    MOST_JOBS,
    REASON_LENGTH,
    Address,
    Card,
    Excuse,
    JobId,
    JobNews,
    PeerId,
    Record,
    Sighting,
    Stake,
)
from treeswarm.p2p.protocol.verification.checker import findings
from treeswarm.p2p.protocol.work.scheduler import Workload
from treeswarm.p2p.wire.codec import MalformedError


class Peer:
    def __init__(
        self,
        card: Card,
        rules_for: RulesFor,
        chance: random.Random,
        contacts: Iterable[tuple[Address, ...]] = (),
    ) -> None:
        self.card = card
        self.members = Membership(card.peer, chance)
        self.work = Workload(card, self.members)
        self._guardian = Guardian(self.members, self.work)
        self.listings = Listings(self.members, self.work)
        self._freight = Freight(self.members)
        self.jobs: dict[JobId, Job] = {}
        self._gossip = Gossip(self.jobs, self.members, self.work)
        self.dropped: Counter[str] = Counter()  # Messages, by what was wrong with them.
        self._rules_for = rules_for
        self._chance = chance
        self._contacts = list(contacts)
        self._next_round = float("-inf")
        self._messages: Counter[PeerId] = Counter()
        self._ended: dict[JobId, float] = {}  # Lately; the card still tells of the effort.
        self._now = 0.0
        for addresses in reversed(self._contacts):
            self.members.remember(addresses)

    def handle(self, event: Event, now: float) -> list[Effect]:
        """`now` is this peer's own monotonic clock, in seconds."""
        self._now = now
        effects = list(self._on_event(event))
        if self.card.state != "left":
            effects += self.work.dispatch(now)
        if posted := list(self.listings.sends(now)):
            effects += self._deliver_own(posted)
        return effects

    def _deliver_own(self, effects: Iterable[Effect]) -> Iterator[Effect]:
        """A writer's own chunks and receipts go the same way as the others', but for the wire."""
        for effect in effects:
            if isinstance(effect, Send) and effect.to == self.card.peer:
                yield from self._deliver_own(self._on_post(effect.to, effect.message))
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
                self._freight.at_hand[spec.id] = spec
            case events.Restored(saved):
                yield from self._take(saved)
                if not self._contacts and saved.job in self.work.shifts:
                    self.work.policies[saved.job].begin()
            case events.Cancelled(job):
                record = self.jobs[job].record
                yield from self._rewrite(job, replace(record, state="cancelled", reason=""))
            case events.Failed(job, reason):
                failed = replace(self.jobs[job].record, state="failed")
                yield from self._rewrite(job, replace(failed, reason=reason[:REASON_LENGTH]))
            case events.Claimed():
                yield from self._on_claimed(event)
            case events.Written(job, span):
                yield from self._deliver_own(self.listings.scribes[job].on_written(span))
            case events.Synced(saved):
                news = self.listings.scribes[saved.job].on_synced(saved.books[ANYONE])
                self.listings.note_unsynced(saved.job)
                yield from self._take(news)
            case events.Observed(news):
                yield from self._take(news)
            case events.Paused(paused):
                self.card = replace(self.card, state="paused" if paused else "working")
                yield from self.work.pause(paused)
            case events.Moved(addresses):
                self.card = replace(self.card, addresses=addresses)
            case events.Leaving():
                yield from self._on_leaving()

    # Messages

    def _on_message(self, sender: PeerId, message: Message) -> Iterator[Effect]:
        if sender == self.card.peer:
            return
        self._messages[sender] += 1
        if self._messages[sender] > timing.MESSAGES_PER_TICK:
            self.dropped["flood"] += 1
            return
        self.members.hear(sender)
        match message:
            case Digest():
                yield from self._on_digest(sender, message)
            case News():
                yield from self._on_news(sender, message)
            case StealRequest(job, on_lifeline) if job in self.work.policies:
                self.work.policies[job].on_request(sender, on_lifeline)
            case StealRequest(job, on_lifeline=False):
                yield self.members.send(sender, NoWork(job))
            case NoWork(job) if job in self.work.policies:
                self.work.policies[job].on_refusal(sender)
            case Sated(job) if job in self.work.policies:
                self.work.policies[job].on_withdrawal(sender)
            case Grant():
                self.work.on_grant(sender, message)
            case Pulse(card, jobs, is_last):
                yield from self._on_news(sender, News((Sighting(card),), jobs))
                self._guardian.on_pulse(card.peer, is_last)
            case Chunk() | Receipt():
                yield from self._on_post(sender, message)
            case Fetch(job) if job in self.jobs:
                yield from self._freight.answer(sender, message, self.jobs[job].spec)
            case Piece(job):
                yield from self._freight.on_piece(message, self._now)
                if arrived := self._freight.unload(job):
                    yield from self._take(*arrived)

    def _on_post(self, sender: PeerId, message: Message) -> Iterator[Effect]:
        if isinstance(message, Receipt):
            yield from self.listings.on_receipt(sender, message)
        elif isinstance(message, Chunk) and (job := self.jobs.get(message.job)):
            yield from self._take(JobNews(job.id, job.record, knowledge=message.knowledge))
            try:
                yield from self.listings.on_chunk(sender, message)
            except MalformedError as error:
                self.dropped[str(error)] += 1

    def _on_news(self, sender: PeerId, news: News) -> Iterator[Effect]:
        for job_news in news.jobs:
            yield from self._take(job_news, sender)
        for sighting in news.sightings:
            yield from self._sight(sighting.card, sighting.age_s)

    def _on_digest(self, sender: PeerId, digest: Digest) -> Iterator[Effect]:
        yield from self._sight(digest.card, 0.0)
        for news in self._gossip.answer(digest, self._now):
            yield self.members.send(sender, news)
        if not digest.is_reply:
            yield self.members.send(sender, self._gossip.digest(self._beat(), is_reply=True))
        for wanted in digest.wants:
            if wanted in self.work.policies:
                self.work.policies[wanted].on_request(sender, on_lifeline=True)

    def _sight(self, card: Card, age_s: float) -> Iterator[Effect]:
        was_live = card.peer in self.members.cards
        if not self.members.sight(card, age_s, self._now):
            return
        for job, stake in card.stakes.items():
            if job in self.jobs:
                self.jobs[job].credit(card.author, stake.effort)
        # Where gossip is slow, all must soon know not to ask that peer for work.
        is_urgent = self.members.is_large and self.work.shifts and not self.work.paused
        if was_live and card.state == "left" and is_urgent:
            yield from self._flood(News((Sighting(card),)))
        if was_live != (card.peer in self.members.cards):
            yield Note(f"{card.name} {'left' if was_live else 'joined'}")

    # Jobs

    def _take(self, news: JobNews, sender: PeerId | None = None) -> Iterator[Effect]:
        """Merge news into a job's copy, flood what is urgent, and act on what has changed."""
        job = self.jobs.get(news.job)
        is_new = job is None
        if job is None:
            spec = news.spec or (news.manifest and self._freight.at_hand.get(news.job))
            if not spec and news.manifest and sender and len(self.jobs) < MOST_JOBS:
                yield from self._freight.on_offer(sender, news, self._now)
            if not spec or spec.id != news.job or len(self.jobs) >= MOST_JOBS:
                return
            self._freight.forget(news.job)
            job = Job(spec, news.record, self._rules_for)
        was_complete, caught = job.ledger.complete, set(job.audit.distrusted)
        scribe, epoch = self.listings.scribes.get(job.id), job.record.epoch
        if scribe and sender and news.record.writer:
            news = replace(news, books={})  # Only the file can say what is in it.
        try:
            change = job.merge(news)
        except MalformedError as error:
            self.dropped[str(error)] += 1
            return
        self.jobs[job.id] = job
        for author, name in job.audit.distrusted.items():
            if author not in caught:
                yield Note(f"{name} miscounted in {job.title}; its work is redone", warning=True)
        if job.is_open and (is_new or job.record.epoch != epoch):
            yield from self._flood(News(jobs=(job.whole(),)), sender)
        elif job.ledger.complete and not (was_complete or is_new):
            authors = () if self.members.is_large else job.efforts
            yield from self._flood(News(jobs=(job.news(WHOLE, authors),)), sender)
        elif change & (Change.RECORD | Change.KNOWLEDGE | Change.FORECAST) and not is_new:
            forecast = job.forecast if Change.FORECAST in change else None
            yield from self._flood(News(jobs=(replace(job.news(), forecast=forecast),)), sender)
        if change or is_new or news.traces:
            yield from self._follow(job, change, news)
        if scribe:
            yield from self._restate(scribe)

    def _follow(self, job: Job, change: Change, news: JobNews) -> Iterator[Effect]:
        """Bring this peer's work into line with a job's copy."""
        shift = self.work.shifts.get(job.id)
        if not job.is_open:
            self._gossip.note_archive_change()
            if shift:
                yield from self._end(job)
            return
        if not shift or (Change.RECORD in change and self.work.must_begin_again(shift)):
            self._gossip.note_archive_change()
            yield Inform(job.id, job.knowledge)
            yield from self.work.begin(job, self._now)
            yield from self.work.review(self.work.shifts[job.id], self._now)
            return
        if Change.AUDIT in change:
            yield from self.work.review(shift, self._now)
        if Change.KNOWLEDGE in change:
            yield Inform(job.id, job.knowledge)
        if Change.LEDGER in change:
            finished = ranges.union(run.span for runs in news.books.values() for run in runs)
            yield from shift.drop(ranges.intersect(finished, job.ledger.coverage))
            yield from shift.repay(self.card.author)

    def _end(self, job: Job) -> Iterator[Effect]:
        yield from self.work.end(job.id, self._now)
        self._ended[job.id] = self._now
        if not self.members.is_large:
            yield from self._flood(News((Sighting(self._beat()),)))
        reason = f": {job.record.reason}" if job.status == "failed" else ""
        yield Note(f"{job.title} {job.status}{reason}")
        yield Ended(job.id)

    def _rewrite(self, job: JobId, record: Record) -> Iterator[Effect]:
        yield from self._take(JobNews(job, replace(record, version=record.version + 1)))

    def _on_submitted(self, event: events.Submitted) -> Iterator[Effect]:
        job_id = event.spec.id
        was_running = job_id in self.work.shifts
        if event.fresh:
            self.listings.scribes.pop(job_id, None)
        for saved in event.saved:
            yield from self._take(saved)
        known = self.jobs.get(job_id)
        record = known.record if known else Record(options=event.options)
        yield from self._take(JobNews(job_id, record, event.spec, event.knowledge))
        if job_id not in self.jobs:
            return
        options = replace(
            event.options, **{key: getattr(record.options, key) for key in event.kept}
        )
        writer = "" if event.fresh else record.writer
        wanted = Record(record.epoch + event.fresh, record.version, options=options, writer=writer)
        if record != wanted:
            yield from self._rewrite(job_id, wanted)
        if (event.fresh or not was_running) and job_id in self.work.shifts:
            self.work.policies[job_id].begin()

    def _on_claimed(self, event: events.Claimed) -> Iterator[Effect]:
        self.listings.scribes.pop(event.job, None)
        if event.saved:
            yield from self._take(event.saved)
        scribe = Scribe(self.jobs[event.job], self.members, event.saved, event.optimises)
        self.listings.scribes[event.job] = scribe
        yield from self._restate(scribe)

    def _restate(self, scribe: Scribe) -> Iterator[Effect]:
        if news := scribe.restatement(self._chance):
            yield from self._take(news)
            self.listings.note_unsynced(news.job)
            if news.job in self.work.policies:
                self.work.policies[news.job].begin()

    # Workers

    def _on_prepared(self, event: events.Prepared) -> Iterator[Effect]:
        if shift := self.work.shifts.get(event.job):
            self.work.clock(shift, self._now)
            shift.ready, shift.cuts = True, event.cuts
            if event.excuse:
                yield from self.work.sit_out(shift, event.excuse)

    def _on_report(self, report: events.Report) -> Iterator[Effect]:
        post = self.work.crew.hear(report, self._now)
        job = self.jobs[post.job]
        if post.void:
            return
        yield from self.work.on_report(job, post, report)
        if report.run or report.knowledge is not None:
            yield from self._take_findings(job, findings(job, self.card, post, report), report)
        if job.id in self.work.policies:
            yield from self.work.policies[job.id].on_report(report)

    def _take_findings(self, job: Job, news: JobNews, report: events.Report) -> Iterator[Effect]:
        dropped, is_listed = self.dropped.total(), bool(job.record.writer)
        yield from self._take(replace(news, books={}) if is_listed else news)
        if self.dropped.total() == dropped:
            if is_listed:
                self.listings.on_report(job, report)
        elif shift := self.work.shifts.get(job.id):
            where = report.run.span if report.run else report.left
            excuse = Excuse("its kernel gave a result or witness that does not hold", True, where)
            yield from self.work.sit_out(shift, excuse)

    # Time

    def _on_tick(self) -> Iterator[Effect]:
        self._messages.clear()
        self.members.sort_out_silent(self._now)
        yield from self.work.on_tick(self._now)
        yield from self._freight.on_tick(self._now)
        if self.members.is_large:
            yield from self._guardian.on_tick(self._beat, self._now)
        if self._now >= self._next_round:
            yield from self._round()

    def _round(self) -> Iterator[Effect]:
        # Peers that start together must not all gossip at the same moment.
        slack_s = (self.members.round_s - timing.TICK_S) * self._chance.uniform(0.5, 1.5)
        self._next_round = self._now + slack_s + timing.TICK_S / 2
        for card in self.members.expire(self._now):
            yield Note(f"{card.name} is lost", warning=True)
        for shift in list(self.work.shifts.values()):
            yield from self.work.review(shift, self._now)
            if self.work.is_able(shift):
                yield from shift.recover(self._now, self.work.policies[shift.job.id].rank)
            elif reason := self.work.failure(shift, self._now):
                failed = replace(shift.job.record, state="failed", reason=reason)
                yield from self._rewrite(shift.job.id, failed)
        partners, knocks = self.members.gossip_partners(), self.members.knocks()
        digest = self._gossip.digest(self._beat(), is_reply=False)
        yield from (self.members.ask(partner, digest, self._now) for partner in partners)
        yield from (Send(None, addresses, digest) for addresses in knocks)

    def _on_leaving(self) -> Iterator[Effect]:
        self.card = replace(self.card, state="left")
        shifts = self.work.shifts.values()
        me, jobs = self.card.peer, []
        for job in (self.jobs[job] for job in {**self.work.shifts, **self._ended}):
            trace = {me: job.traces[me]} if me in job.traces else {}
            jobs.append(replace(job.news(WHOLE), traces=trace))
        farewell = News((Sighting(self._beat()),), tuple(jobs))
        yield from self._flood(farewell)
        yield from (Send(None, addresses, farewell) for addresses in self._contacts[:1])
        for shift in shifts:
            yield from shift.hand_over()

    # What this peer says

    def _beat(self) -> Card:
        """A new card."""
        horizon = self._now - timing.LOST_AFTER_ROUNDS * self.members.round_s
        self._ended = {job: when for job, when in self._ended.items() if when > horizon}
        stakes = {job: Stake(self.work.effort(self.jobs[job])) for job in self._ended}
        stakes |= {job: self.work.stake(s, self._now) for job, s in self.work.shifts.items()}
        self.card = replace(self.card, beat=self.card.beat + 1, stakes=stakes)
        return self.card

    def _flood(self, message: Message, source: PeerId | None = None) -> Iterator[Effect]:
        # One way round the ring reaches everyone too, for half the messages.
        members = self.members
        for neighbour in members.lifelines() if members.is_large else members.neighbours():
            if neighbour != source:
                yield self.members.send(neighbour, message)
