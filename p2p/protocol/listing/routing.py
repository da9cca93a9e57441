"""A peer's part in listings: its workers' chunks go to the writer, and receipts come back."""

from collections.abc import Iterator

from treeswarm.p2p import ranges
from treeswarm.p2p.protocol.cluster.membership import Membership
from treeswarm.p2p.protocol.effects import Effect
from treeswarm.p2p.protocol.events import Report
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.listing.commit import ListingCommitter
from treeswarm.p2p.protocol.listing.outbox import Outbox
from treeswarm.p2p.protocol.messages import Chunk, Receipt
from treeswarm.p2p.protocol.records import JobId, PeerId, WorkItem
from treeswarm.p2p.protocol.work.scheduler import Scheduler


class Listings:
    def __init__(self, members: Membership, work: Scheduler) -> None:
        self.committers: dict[JobId, ListingCommitter] = {}  # Of those that this peer writes.
        self._outboxes: dict[JobId, Outbox] = {}
        self._members = members
        self._work = work

    @property
    def has_unacknowledged(self) -> bool:
        return any(outbox.pending for outbox in self._outboxes.values())

    def drop_chunks(self, job: JobId) -> None:
        """The job has ended or begun again, so no writer wants them."""
        self._outboxes.pop(job, None)

    def on_report(self, job: Job, report: Report) -> None:
        if report.segment and job.id in self._work.local_jobs:
            if job.id not in self._outboxes:
                self._outboxes[job.id] = Outbox(self._members, self._work.workers.size)
            origin, epoch = self._members.me, job.control.epoch
            chunk = Chunk(job.id, epoch, origin, report.segment, job.knowledge, report.lines)
            self._outboxes[job.id].add(chunk)
            self.hold_uncommitted(job.id)

    def on_chunk(self, sender: PeerId, chunk: Chunk) -> Iterator[Effect]:
        """The chunk must have been checked, and its knowledge merged."""
        local = self._work.local_jobs.get(chunk.job)
        if not (local and local.job.control.writer) or local.job.control.epoch != chunk.epoch:
            return
        if local.job.control.writer != self._members.me:
            if sender == chunk.origin:
                yield self._members.send(local.job.control.writer, chunk)
        elif committer := self.committers.get(chunk.job):
            yield from committer.on_chunk(sender, chunk)
            self.hold_uncommitted(chunk.job)

    def on_receipt(self, sender: PeerId, receipt: Receipt) -> Iterator[Effect]:
        local, outbox = self._work.local_jobs.get(receipt.job), self._outboxes.get(receipt.job)
        if not local or local.job.control.epoch != receipt.epoch:
            return
        if receipt.origin != self._members.me:
            if sender == local.job.control.writer:
                yield self._members.send(receipt.origin, receipt)
        elif outbox and outbox.acknowledge(receipt.range, via=sender):
            self.hold_uncommitted(receipt.job)
            local.holdings.receive(map(WorkItem, receipt.again))

    def hold_uncommitted(self, job: JobId) -> None:
        """What is on its way into the file is held until the ledger has it, or it would be an
        orphan."""
        if local := self._work.local_jobs.get(job):
            outbox, committer = self._outboxes.get(job), self.committers.get(job)
            unsent, unsynced = (
                outbox.pending if outbox else (),
                committer.unsynced if committer else (),
            )
            local.holdings.uncommitted = ranges.union([*unsent, *unsynced])
            local.is_throttled = bool(outbox and outbox.is_full)

    def sends(self, now: float) -> Iterator[Effect]:
        for job, outbox in list(self._outboxes.items()):
            if outbox.pending:
                yield from outbox.sends(self._work.local_jobs[job].job.control.writer, now)
