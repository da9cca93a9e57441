"""A peer's part in listings: its workers' chunks go to the writer, and receipts come back."""

from collections.abc import Iterator

from treeswarm.p2p.protocol.cluster.membership import Membership
from treeswarm.p2p.protocol.effects import Effect
from treeswarm.p2p.protocol.events import Report
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.listing.commit import ListingCommitter
from treeswarm.p2p.protocol.messages import Chunk, Receipt
from treeswarm.p2p.protocol.records import ANYONE, JobId, JobUpdate, PeerId, WorkItem
from treeswarm.p2p.protocol.work.scheduler import Scheduler


class Listings:
    def __init__(self, members: Membership, work: Scheduler) -> None:
        self.committers: dict[JobId, ListingCommitter] = {}  # Of those that this peer writes.
        self._members = members
        self._work = work

    def on_report(self, job: Job, report: Report) -> None:
        if report.segment and (local := self._work.local_jobs.get(job.id)):
            origin, epoch = self._members.me, job.control.epoch
            local.outbox.add(
                Chunk(job.id, epoch, origin, report.segment, job.knowledge, report.lines)
            )

    def on_chunk(self, sender: PeerId, chunk: Chunk) -> Iterator[Effect]:
        """The chunk's knowledge must have been taken in. Raises MalformedError."""
        local = self._work.local_jobs.get(chunk.job)
        control = local.job.control if local else None
        if not (local and control and control.writer) or control.epoch != chunk.epoch:
            return
        if control.writer != self._members.me:
            if sender == chunk.origin:
                yield self._members.send(control.writer, chunk)
        elif committer := self.committers.get(chunk.job):
            update = JobUpdate(
                chunk.job,
                control,
                knowledge=chunk.knowledge,
                ledgers_by_author={ANYONE: (chunk.segment,)},
            )
            local.job.check(update)
            yield from committer.on_chunk(sender, chunk)
            self.note_unsynced(chunk.job)

    def on_receipt(self, sender: PeerId, receipt: Receipt) -> Iterator[Effect]:
        local = self._work.local_jobs.get(receipt.job)
        if not local or local.job.control.epoch != receipt.epoch:
            return
        if receipt.origin != self._members.me:
            if sender == local.job.control.writer:
                yield self._members.send(receipt.origin, receipt)
        elif local.outbox.acknowledge(receipt.range, via=sender):
            local.receive(map(WorkItem, receipt.again))

    def note_unsynced(self, job: JobId) -> None:
        """The writer holds what it has taken until that is in the ledger, or it would be an
        orphan."""
        if job in self.committers and job in self._work.local_jobs:
            self._work.local_jobs[job].unsynced = self.committers[job].unsynced

    def sends(self, now: float) -> Iterator[Effect]:
        for local in self._work.local_jobs.values():
            if local.outbox.pending:
                yield from local.outbox.sends(local.job.control.writer, now)
