"""The one way in which a peer's replicas change: an update is merged, and effects follow.

Updates come from other peers, from this peer's workers, from commands and from checkpoints. All go
through `apply`, which floods what is urgent, brings the local work into line and asks for a save.
"""

import random
from collections.abc import Generator, Iterator

from msgspec.structs import replace

from treeswarm.p2p import ranges
from treeswarm.p2p.index import WHOLE
from treeswarm.p2p.protocol.cluster.gossip import Gossip
from treeswarm.p2p.protocol.cluster.membership import Membership
from treeswarm.p2p.protocol.cluster.transfer import ProblemTransfer
from treeswarm.p2p.protocol.effects import Close, Effect, Ended, Inform, Note, Save
from treeswarm.p2p.protocol.job import Change, FamilyLookup, Job, Rejection
from treeswarm.p2p.protocol.listing.routing import Listings
from treeswarm.p2p.protocol.messages import Update
from treeswarm.p2p.protocol.records import MAX_JOBS, JobId, JobUpdate, PeerId
from treeswarm.p2p.protocol.work.scheduler import Scheduler


class Replication:
    def __init__(
        self,
        members: Membership,
        work: Scheduler,
        listings: Listings,
        rules_for: FamilyLookup,
        rng: random.Random,
    ) -> None:
        self.jobs: dict[JobId, Job] = {}
        self.gossip = Gossip(self.jobs, members)
        self.transfer = ProblemTransfer(members)
        self.ended_at: dict[JobId, float] = {}  # The jobs that have ended lately.
        self._members = members
        self._work = work
        self._listings = listings
        listings.jobs = self.jobs
        self._rules_for = rules_for
        self._rng = rng

    def apply(
        self, update: JobUpdate, now: float, sender: PeerId | None = None
    ) -> Generator[Effect, None, Rejection | None]:
        """Returns why the update was refused, if it was."""
        job = self.jobs.get(update.job) or self._new_job(update)
        if not job:
            if update.manifest and not update.spec and sender and len(self.jobs) < MAX_JOBS:
                yield from self.transfer.on_offer(sender, update, now)
            return None
        if sender:
            update = self._listings.admitted(update)
        caught = set(job.audit.distrusted)
        change = job.merge(update)
        if isinstance(change, Rejection):
            return change
        if job.id not in self.jobs:
            self.jobs[job.id], change = job, change | Change.NEW
        for author, name in job.audit.distrusted.items():
            if author not in caught:
                yield Note(f"{name} miscounted in {job.title}; its work is redone", warning=True)
        if urgent := self._urgent_part(job, change):
            yield from self._members.flood(Update(jobs=(urgent,)), sender)
        if change:
            yield Save(job.id)
            yield from self._follow(job, change, update, now)
        yield from self.open_writers_epoch(job.id, now)
        return None

    def open_writers_epoch(self, job: JobId, now: float) -> Iterator[Effect]:
        """If this peer writes a listing, and the job's epoch is not of its making, start one."""
        committer = self._listings.committers.get(job)
        if committer and (update := committer.new_epoch_update(self._rng, now)):
            yield from self.apply(update, now)
            self._listings.hold_uncommitted(job)
            self._work.take_on(job)

    def _new_job(self, update: JobUpdate) -> Job | None:
        spec = update.spec or (update.manifest and self.transfer.at_hand.get(update.job))
        if not spec or spec.id != update.job or len(self.jobs) >= MAX_JOBS:
            return None
        self.transfer.forget(update.job)
        return Job(spec, update.control, self._rules_for)

    def _urgent_part(self, job: Job, change: Change) -> JobUpdate | None:
        """What should not wait for gossip."""
        if job.is_open and change & (Change.NEW | Change.EPOCH):
            return job.whole()
        if Change.NEW in change:
            return None
        if Change.COMPLETE in change:
            return job.update(WHOLE, () if self._members.is_large else job.stats)
        if change & (Change.CONTROL | Change.KNOWLEDGE | Change.FORECAST):
            return replace(
                job.update(), forecast=job.forecast if Change.FORECAST in change else None
            )
        return None

    def _follow(self, job: Job, change: Change, update: JobUpdate, now: float) -> Iterator[Effect]:
        """Bring this peer's work into line with a job's replica."""
        local = self._work.local_jobs.get(job.id)
        if not job.is_open:
            self.gossip.note_archive_change()
            if local:
                yield from self._end(job, now)
        elif not local or (Change.CONTROL in change and local.must_begin_again):
            self.gossip.note_archive_change()
            self._listings.drop_chunks(job.id)
            yield Inform(job.id, job.knowledge)
            yield from self._work.begin(job, now)
        else:
            if Change.AUDIT in change:
                yield from local.review(now)
            if Change.KNOWLEDGE in change:
                yield Inform(job.id, job.knowledge)
            if Change.LEDGER in change:
                ledgers = update.ledgers_by_author.values()
                finished = ranges.union(each.range for segments in ledgers for each in segments)
                yield from local.on_finished(ranges.intersect(finished, job.ledger.coverage))

    def _end(self, job: Job, now: float) -> Iterator[Effect]:
        self._listings.drop_chunks(job.id)
        yield from self._work.end(job.id, now)
        self.ended_at[job.id] = now
        reason = f": {job.control.reason}" if job.status == "failed" else ""
        yield Note(f"{job.title} {job.status}{reason}")
        yield Close(job.id)
        yield Ended(job.id)
