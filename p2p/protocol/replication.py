"""The one way in which a peer's replicas change: an update is merged, and effects follow.

Updates come from other peers, from this peer's workers, from commands and from checkpoints. All go
through `apply`, which floods what is urgent, brings the local work into line and asks for a save.
"""

import random
from collections.abc import Generator, Iterator
from typing import Generic

from msgspec.structs import replace

from treeswarm.p2p import ranges
from treeswarm.p2p.index import WHOLE
from treeswarm.p2p.protocol import commands, history
from treeswarm.p2p.protocol.changes import Change, Merged, Rejection
from treeswarm.p2p.protocol.cluster.gossip import Gossip
from treeswarm.p2p.protocol.cluster.membership import Membership
from treeswarm.p2p.protocol.cluster.transfer import ProblemTransfer
from treeswarm.p2p.protocol.effects import Effect, Ended, Note, Save, SetAside
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.listing.routing import Listings
from treeswarm.p2p.protocol.messages import Update
from treeswarm.p2p.protocol.records import MAX_JOBS, Author, JobId, JobUpdate, PeerId, WorkStats
from treeswarm.p2p.protocol.rules import FamilyLookup, Rules
from treeswarm.p2p.protocol.work.scheduler import Scheduler


class Replication(Generic[Rules]):
    def __init__(
        self,
        members: Membership,
        work: Scheduler,
        rules_for: FamilyLookup[Rules],
        rng: random.Random,
    ) -> None:
        self.jobs: dict[JobId, Job[Rules]] = {}
        self.stored: dict[JobId, Job[Rules]] = {}  # Those, and the tombstones of removed jobs.
        self.listings = Listings(self.jobs, members, work)
        self.gossip = Gossip(self.stored, members)
        self.transfer = ProblemTransfer(members)
        self.ended_at: dict[JobId, float] = {}  # The jobs that have ended lately.
        self.last_ticket = 0
        self._members = members
        self._work = work
        self._rules_for = rules_for
        self._rng = rng

    def replica(self, job: JobId) -> Job[Rules]:
        """The one that is stored, or else an empty one."""
        return self.stored.get(job) or Job(job, self._rules_for)

    def apply(
        self, update: JobUpdate, now: float, sender: PeerId | None = None
    ) -> Generator[Effect, None, Rejection | None]:
        """Returns why the update was refused, if it was."""
        job, update = self.replica(update.job), self.listings.admitted(update) if sender else update
        title, caught, dispute = job.title, set(job.audit.distrusted), job.dispute
        merged = job.merge(update) if job.has_spec else self._merge_without_spec(job, update)
        if isinstance(merged, Rejection):
            return merged
        if (
            not (job.has_spec or job.is_removed)
            and update.manifest
            and sender
            and len(self.jobs) < MAX_JOBS
        ):
            yield from self.transfer.on_offer(sender, update, now)
        if merged.change and (job.has_spec or job.is_removed or job.id in self.stored):
            change = merged.change
            self._store(job)
            if sender and self._overrules_a_lone_failure(job):
                change |= self._merge_own(job, commands.retry(job))
                sender = None  # It must hear of that too.
            yield from _notes(job, title, merged, caught, dispute)
            if urgent := self._urgent_part(job, change):
                yield from self._members.flood(Update(jobs=(urgent,)), sender)
            yield from self._follow(job, change, update, now)
        yield from self.open_writers_epoch(job.id, now)
        return None

    def credit(self, job: Job, author: Author, stats: WorkStats) -> Iterator[Effect]:
        if job.credit(author, stats):
            if job.id not in self._work.local_jobs:  # Open jobs are reordered once a round.
                self._work.reorder(job)
            yield Save(job.id)

    def rehome(self, job: Job, now: float) -> Iterator[Effect]:
        if change := job.rehome():
            yield from self._work.follow(job, change, now)

    def open_writers_epoch(self, job: JobId, now: float) -> Iterator[Effect]:
        """If this peer writes a listing, and the job's epoch is not of its making, start one."""
        committer = self.listings.committers.get(job)
        if committer and job not in self.jobs:
            committer.is_retired = True
        elif committer and (update := committer.new_epoch_update(self._rng, now)):
            yield from self.apply(replace(update, knowledge=self.jobs[job].knowledge), now)
            self.listings.hold_uncommitted(job)
            self._work.take_on(job)

    def _merge_without_spec(self, job: Job, update: JobUpdate) -> Merged | Rejection:
        """The history alone says whether the job is wanted, or has been removed."""
        merged = job.merge(update)
        spec = update.spec or (update.manifest and self.transfer.at_hand.get(update.job))
        if job.is_removed or not spec or spec.id != job.id or len(self.jobs) >= MAX_JOBS:
            return merged
        self.transfer.forget(job.id)
        job.supply(spec)
        whole = job.merge(update)
        if isinstance(whole, Rejection):  # A tombstone keeps its place, and is asked for again.
            job.forget_spec()
            return whole
        return Merged(whole.change | Change.NEW | Change.CONTROL)

    def _merge_own(self, job: Job, update: JobUpdate) -> Change:
        merged = job.merge(update)
        assert isinstance(merged, Merged), "a command holds no results"
        return merged.change

    def _store(self, job: Job[Rules]) -> None:
        self.stored[job.id] = job
        self.last_ticket = max(self.last_ticket, job.history.ticket)
        self.gossip.note_change(job.id)
        if job.has_spec:
            self.jobs[job.id] = job
        else:
            self.jobs.pop(job.id, None)
            self.ended_at.pop(job.id, None)

    def _overrules_a_lone_failure(self, job: Job) -> bool:
        alone = history.lone_failures(job.history) if job.control.state == "failed" else set()
        return bool(alone) and self._work.could_try(job.id, but_for=alone)

    def _urgent_part(self, job: Job, change: Change) -> JobUpdate | None:
        """What should not wait for gossip."""
        if job.is_open and change & (Change.NEW | Change.EPOCH | Change.CODE):
            return job.whole()
        if Change.NEW in change:
            return None
        if Change.COMPLETE in change:
            return job.update(WHOLE, () if self._members.is_large else job.stats)
        if change & (Change.CONTROL | Change.KNOWLEDGE | Change.VERDICT | Change.FORECAST):
            return replace(
                job.update(), forecast=job.forecast if Change.FORECAST in change else None
            )
        return None

    def _follow(self, job: Job, change: Change, update: JobUpdate, now: float) -> Iterator[Effect]:
        """Bring this peer's work, and its disk, into line with a job's replica."""
        yield Save(job.id)
        if Change.RESTART in change:
            self.listings.drop_chunks(job.id)
            yield from self._work.forget_workers(job.id)
        if job.is_open:
            yield from self._work.follow(job, change, now)
            if Change.LEDGER in change and (local := self._work.local_jobs.get(job.id)):
                ledgers = update.ledgers_by_author.values()
                finished = ranges.union(each.range for segments in ledgers for each in segments)
                yield from local.on_finished(ranges.intersect(finished, job.ledger.coverage))
        elif job.id in self._work.running:
            self.listings.drop_chunks(job.id)
            if job.has_spec and job.id in self._work.local_jobs:
                self.ended_at[job.id] = now
            yield from self._work.end(job.id, now)
            if job.has_spec:
                yield Note(
                    f"{job.title} {job.status}" + f": {job.reason}" * (job.status == "failed")
                )
            yield Ended(job.id)


def _notes(
    job: Job, title: str, merged: Merged, caught: set[Author], dispute: str | None
) -> Iterator[Effect]:
    """The arguments but `merged` are from before the merge."""
    for each in merged.discarded:
        yield SetAside(each.saved, each.epoch)
        yield Note(f"the results of {title} were discarded by {each.cause}, and are set aside")
    if Change.NEW in merged.change:
        return
    for author, name in job.audit.distrusted.items():
        if author not in caught:
            fault = (
                "builds another tree" if job.audit.has_voted_on_the_tree(author) else "miscounted"
            )
            yield Note(f"{name} {fault} in {title}; its work is redone", warning=True)
    if job.dispute and job.dispute != dispute:
        yield Note(f"{title} is disputed: {job.dispute}", warning=True)
