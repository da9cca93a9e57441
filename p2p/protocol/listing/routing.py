"""A peer's part in listings: its workers' chunks go to the writer, and receipts come back."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Final

from msgspec.structs import replace

from treeswarm.p2p import ranges
from treeswarm.p2p.protocol.cluster.membership import Membership
from treeswarm.p2p.protocol.effects import Effect
from treeswarm.p2p.protocol.events import Report
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.listing.commit import ListingCommitter
from treeswarm.p2p.protocol.listing.fragments import LongChunk
from treeswarm.p2p.protocol.listing.outbox import Outbox
from treeswarm.p2p.protocol.messages import Chunk, Fragment, FragmentReceipt, Receipt
from treeswarm.p2p.protocol.records import JobId, JobUpdate, PeerId, SkipReason, WorkItem
from treeswarm.p2p.protocol.work.scheduler import Scheduler

MAX_LINE_BYTES: Final = 6 << 20  # In one message: three quarters of a frame.
OLD_WRITER: Final = (
    "one step's lines are too many for the listing's writer: upgrade treeswarm there"
)


class Listings:
    def __init__(self, jobs: Mapping[JobId, Job], members: Membership, work: Scheduler) -> None:
        work.on_open = self.hold_uncommitted
        self._jobs = jobs
        self.committers: dict[JobId, ListingCommitter] = {}  # Of those that this peer writes.
        self._outboxes: dict[JobId, Outbox] = {}
        self._members = members
        self._work = work
        self._serials = itertools.count()

    @property
    def has_unacknowledged(self) -> bool:
        return any(outbox.ranges for outbox in self._outboxes.values())

    def drop_chunks(self, job: JobId) -> None:
        """The job has ended or begun again, so no writer wants them."""
        self._outboxes.pop(job, None)
        self._work.workers.chunk_bytes.pop(job, None)

    def admitted(self, update: JobUpdate) -> JobUpdate:
        """As much of another peer's update as this one may merge."""
        committer, job = self.committers.get(update.job), self._jobs.get(update.job)
        if job and job.spec.listing and job.history.is_corrected and not update.extension:
            # Once there is a writer, the blocks are its own, and say only what its file holds.
            ledgers = update.ledgers_by_author if update.control.writer else {}
            update = replace(update, knowledge=None, ledgers_by_author=ledgers)
        return committer.admitted(update) if committer else update

    def on_report(self, job: Job, report: Report) -> None:
        if report.segment and job.is_open:
            if job.id not in self._outboxes:
                workers = self._work.workers.size
                self._outboxes[job.id] = Outbox(self._members, job.control.writer, workers)
            origin, epoch = self._members.me, job.control.epoch
            chunk = Chunk(job.id, epoch, origin, report.segment, job.knowledge, report.lines, True)
            if report.spools or len(report.lines) > MAX_LINE_BYTES:
                self._outboxes[job.id].add_long(
                    LongChunk(chunk, report.spools, next(self._serials))
                )
            else:
                self._outboxes[job.id].add(chunk)
            self.hold_uncommitted(job.id)

    def distrusts(self, job: Job, chunk: Chunk) -> bool:
        """Whether this writer must not take a released peer's chunk, or cannot tell yet."""
        if chunk.extension or job.id not in self.committers:
            return False
        local = self._work.local_jobs.get(job.id)
        is_compiling = bool(
            job.fingerprint
            and self._work.workers.size
            and local
            and not (local.holdings.ready or local.holdings.skip_reason)
        )
        return job.history.is_corrected or is_compiling

    def refuse(self, sender: PeerId, chunk: Chunk) -> Iterator[Effect]:
        """Its sender would repeat it but for a receipt. Its range is searched here instead."""
        range_, local = chunk.segment.range, self._work.local_jobs.get(chunk.job)
        if local and local.job.history.is_corrected:
            left = ranges.subtract([range_], local.job.ledger.coverage)
            local.holdings.receive(map(WorkItem, left))
            yield self._members.send(sender, Receipt(chunk.job, chunk.epoch, chunk.origin, range_))

    def on_chunk(self, sender: PeerId, message: Chunk | Fragment) -> Iterator[Effect]:
        """The chunk must have been checked, and its knowledge merged."""
        chunk = message.chunk if isinstance(message, Fragment) else message
        writer = self._writer_of(chunk)
        if writer and writer != self._members.me:
            if sender == chunk.origin:
                yield self._members.send(writer, message)
        elif writer and (committer := self.committers.get(chunk.job)):
            yield from committer.on_chunk(sender, message)
            self.hold_uncommitted(chunk.job)

    def on_receipt(self, sender: PeerId, receipt: Receipt | FragmentReceipt) -> Iterator[Effect]:
        writer, outbox = self._writer_of(receipt), self._outboxes.get(receipt.job)
        if receipt.origin != self._members.me:
            if sender == writer:
                yield self._members.send(receipt.origin, receipt)
        elif isinstance(receipt, FragmentReceipt):
            if writer and outbox:
                outbox.acknowledge_fragment(receipt.serial, receipt.offset, via=sender)
        elif writer and outbox and outbox.acknowledge(receipt.range, via=sender):
            self.hold_uncommitted(receipt.job)
            if local := self._work.local_jobs.get(receipt.job):  # Or else they become orphans.
                local.holdings.receive(map(WorkItem, receipt.again))

    def on_released_peer(self, peer: PeerId) -> Iterator[Effect]:
        """Such a writer drops fragments without a word, so the job would never end."""
        for job, outbox in list(self._outboxes.items()):
            if outbox.writer == peer and (dropped := outbox.drop_long_chunks()):
                self.hold_uncommitted(job)
                if local := self._work.local_jobs.get(job):
                    yield from local.skip(SkipReason(OLD_WRITER, True, dropped[0]))

    def hold_uncommitted(self, job: JobId) -> None:
        """What is on its way into the file is held until the ledger has it, or it would be an
        orphan."""
        if local := self._work.local_jobs.get(job):
            outbox, committer = self._outboxes.get(job), self.committers.get(job)
            unsent, unsynced = (
                outbox.ranges if outbox else (),
                committer.unsynced if committer else (),
            )
            local.holdings.uncommitted = ranges.union([*unsent, *unsynced])
            self._pace(job)

    def sends(self, now: float) -> Iterator[Effect]:
        for job, outbox in list(self._outboxes.items()):
            yield from outbox.sends(now)
            self._pace(job)

    def _pace(self, job: JobId) -> None:
        outbox = self._outboxes.get(job)
        if outbox:
            self._work.workers.chunk_bytes[job] = outbox.chunk_bytes
        if local := self._work.local_jobs.get(job):
            local.is_throttled = bool(outbox and outbox.is_full)

    def _writer_of(self, message: Chunk | Receipt | FragmentReceipt) -> PeerId | None:
        """None if the message is late: its job has ended, or its epoch has."""
        job = self._jobs.get(message.job)
        is_current = job and job.is_open and job.control.epoch == message.epoch
        return job.control.writer if job and is_current else None
