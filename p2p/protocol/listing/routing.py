"""A peer's part in listings: its workers' chunks go to the writer, and receipts come back."""

from collections.abc import Iterator

from treeswarm.p2p.protocol.cluster.membership import Membership
from treeswarm.p2p.protocol.effects import Effect
from treeswarm.p2p.protocol.events import Report
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.listing.commit import Scribe
from treeswarm.p2p.protocol.messages import Chunk, Receipt
from treeswarm.p2p.protocol.records import ANYONE, JobId, JobNews, Parcel, PeerId
from treeswarm.p2p.protocol.work.scheduler import Workload


class Listings:
    def __init__(self, members: Membership, work: Workload) -> None:
        self.scribes: dict[JobId, Scribe] = {}  # Of those that this peer writes.
        self._members = members
        self._work = work

    def on_report(self, job: Job, report: Report) -> None:
        if report.run and (shift := self._work.shifts.get(job.id)):
            origin, epoch = self._members.me, job.record.epoch
            shift.outbox.add(Chunk(job.id, epoch, origin, report.run, job.knowledge, report.lines))

    def on_chunk(self, sender: PeerId, chunk: Chunk) -> Iterator[Effect]:
        """The chunk's knowledge must have been taken in. Raises MalformedError."""
        shift = self._work.shifts.get(chunk.job)
        record = shift.job.record if shift else None
        if not (shift and record and record.writer) or record.epoch != chunk.epoch:
            return
        if record.writer != self._members.me:
            if sender == chunk.origin:
                yield self._members.send(record.writer, chunk)
        elif scribe := self.scribes.get(chunk.job):
            news = JobNews(
                chunk.job, record, knowledge=chunk.knowledge, books={ANYONE: (chunk.run,)}
            )
            shift.job.check(news)
            yield from scribe.on_chunk(sender, chunk)
            self.note_unsynced(chunk.job)

    def on_receipt(self, sender: PeerId, receipt: Receipt) -> Iterator[Effect]:
        shift = self._work.shifts.get(receipt.job)
        if not shift or shift.job.record.epoch != receipt.epoch:
            return
        if receipt.origin != self._members.me:
            if sender == shift.job.record.writer:
                yield self._members.send(receipt.origin, receipt)
        elif shift.outbox.acknowledge(receipt.span, via=sender):
            shift.receive(map(Parcel, receipt.again))

    def note_unsynced(self, job: JobId) -> None:
        """The writer holds what it has taken until that is in the ledger, or it would be an
        orphan."""
        if job in self.scribes and job in self._work.shifts:
            self._work.shifts[job].unsynced = self.scribes[job].unsynced

    def sends(self, now: float) -> Iterator[Effect]:
        for shift in self._work.shifts.values():
            if shift.outbox.pending:
                yield from shift.outbox.sends(shift.job.record.writer, now)
