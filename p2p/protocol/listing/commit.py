"""The writer's side of a listing: how each object comes to be written exactly once.

The writer takes a chunk only if it overlaps none that it has taken, and it alone adds blocks to the
ledger, once they are safely in the file. Whenever the swarm's epoch is not of its own making, as
after a crash, it opens a new epoch whose ledger is just what the file holds.

A copied state folder can give a job two writers, each with a file. The one whose epoch is
overridden works as any other peer until the other has finished or gone, and then takes its turn.
"""

import random
from collections.abc import Iterator
from typing import Final

from msgspec.structs import replace

from treeswarm.p2p import ranges
from treeswarm.p2p.index import WHOLE, Range
from treeswarm.p2p.ledger import Ledger, Segment
from treeswarm.p2p.protocol import timing
from treeswarm.p2p.protocol.cluster.membership import Membership
from treeswarm.p2p.protocol.effects import Effect, Spool, Write
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.listing.fragments import Assemblies
from treeswarm.p2p.protocol.messages import Chunk, Fragment, FragmentReceipt, Receipt
from treeswarm.p2p.protocol.records import ANYONE, JobUpdate, PeerId
from treeswarm.p2p.ranges import RangeSet

MAX_WAITING_BYTES: Final = 128 << 20  # Past this a chunk is ignored, and comes again.
MAX_WAITING: Final = 10_000
EPOCH_STRIDE: Final = 1 << 24


class ListingCommitter:
    def __init__(
        self, job: Job, members: Membership, saved: JobUpdate | None, optimises: bool
    ) -> None:
        assert job.rules
        # Once its job is removed, it only serves a writer that is still closing its file.
        self.is_retired = False
        self._job = job
        self._members = members
        self._combine = job.rules.combine
        self._optimises = optimises
        self._synced = Ledger().merge(
            saved.ledgers_by_author.get(ANYONE, ()) if saved else (), self._combine
        )
        self._written = self._synced
        self._taken = self._synced.coverage
        self._waiting: dict[Range, tuple[PeerId, Chunk]] = {}
        self._waiting_bytes = 0
        self._assemblies = Assemblies(lambda peer: peer == members.me or peer in members.states)
        # The control of the last epoch whose ledger was this file's.
        self._own = saved.control if saved and self._synced.complete else None
        self._overridden_at: float | None = None
        self._finished_elsewhere: int | None = None  # An epoch that another writer has completed.

    @property
    def unsynced(self) -> RangeSet:
        return ranges.subtract(self._taken, self._synced.coverage) if self._is_current else ()

    @property
    def has_written_all(self) -> bool:
        return self._written.complete

    def completed_by(self, chunk: Chunk) -> Ledger | None:
        """The whole ledger, if this chunk is all that is left to write."""
        if self._taken != (WHOLE,) or len(self._waiting) > 1:
            return None
        return self._written.merge([chunk.segment], self._combine)

    def written(self) -> JobUpdate:
        """What to save beside the file's present length."""
        update = replace(self._job.update(), ledgers_by_author={ANYONE: self._written.segments})
        if not self._own:
            return update
        own = replace(update.control, epoch=self._own.epoch, writer=self._own.writer)
        return replace(update, control=own)

    def admitted(self, update: JobUpdate) -> JobUpdate:
        """Another peer's update, without the blocks that would misstate what this file holds."""
        control, job = update.control, self._job
        if self.is_retired or not control.writer or control.epoch < job.control.epoch:
            return update
        if control.writer == self._members.me:  # Only the file can say what is in it.
            return replace(update, ledgers_by_author={})
        known = job.ledger.coverage if control.epoch == job.control.epoch else ()
        added = (each.range for segments in update.ledgers_by_author.values() for each in segments)
        if self._synced.complete or ranges.union([*known, *added]) != (WHOLE,):
            return update
        self._finished_elsewhere = control.epoch
        return replace(update, ledgers_by_author={})

    def new_epoch_update(self, rng: random.Random, now: float) -> JobUpdate | None:
        """The update that opens a new epoch, if one is due."""
        if self.is_retired:
            return None
        job, control = self._job, self._job.control
        lacks_optimum = self._optimises and not (control.writer or job.ledger.complete)
        if self._is_current or lacks_optimum or self._waits_for_another_writer(now):
            return None
        # A random stride, since a crash may have made this peer forget an epoch that it opened.
        epoch = control.epoch + rng.randint(1, EPOCH_STRIDE)
        self._own = replace(control, epoch=epoch, writer=self._members.me)
        self._overridden_at = None
        return JobUpdate(
            job.id,
            self._own,
            ledgers_by_author={ANYONE: self._synced.segments},
            stats={who: replace(stats, epoch=epoch) for who, stats in job.stats.items()},
        )

    def on_chunk(self, sender: PeerId, message: Chunk | Fragment) -> Iterator[Effect]:
        chunk = message.chunk if isinstance(message, Fragment) else message
        range_ = chunk.segment.range
        is_swamped = self._waiting_bytes > MAX_WAITING_BYTES or len(self._waiting) > MAX_WAITING
        if range_ in self._waiting and self._waiting[range_][1].origin == chunk.origin:
            return
        if ranges.overlaps(self._taken, range_):
            yield self._receipt(sender, chunk, again=ranges.subtract([range_], self._taken))
        elif is_swamped:
            return
        elif isinstance(message, Chunk):
            yield from self._take(sender, Write(chunk))
        elif chunk.lines:
            for effect in self._assemblies.add(sender, message):
                self._waiting_bytes += len(chunk.lines) * isinstance(effect, Spool)
                yield effect
        elif self._assemblies.take(message):
            yield from self._take(sender, Write(chunk, (chunk.origin, message.serial)))
        else:
            yield self._receipt(sender, chunk, again=(range_,))

    def on_spooled(self, sender: PeerId, fragment: Fragment) -> Effect:
        chunk, place = fragment.chunk, (fragment.serial, fragment.offset)
        self._waiting_bytes -= len(chunk.lines)
        return self._members.send(
            sender, FragmentReceipt(chunk.job, chunk.epoch, chunk.origin, *place)
        )

    def on_written(self, range_: Range) -> Iterator[Effect]:
        sender, chunk = self._waiting.pop(range_)
        self._waiting_bytes -= len(chunk.lines)
        self._written = self._written.merge([chunk.segment], self._combine)
        yield self._receipt(sender, chunk)

    def on_synced(self, segments: tuple[Segment, ...]) -> JobUpdate:
        self._synced = self._synced.merge(segments, self._combine)
        ledgers_by_author = {ANYONE: segments} if self._is_current else {}
        return JobUpdate(self._job.id, self._job.control, ledgers_by_author=ledgers_by_author)

    @property
    def _is_current(self) -> bool:
        return self._own is not None and self._own.epoch == self._job.control.epoch

    def _take(self, sender: PeerId, write: Write) -> Iterator[Effect]:
        range_ = write.chunk.segment.range
        self._taken = ranges.union([*self._taken, range_])
        self._waiting[range_] = sender, write.chunk
        self._waiting_bytes += len(write.chunk.lines)
        yield write
        yield from self._assemblies.drop_if(
            lambda other: ranges.overlaps((range_,), other.segment.range)
        )

    def _waits_for_another_writer(self, now: float) -> bool:
        control = self._job.control
        if not (self._own and control.writer) or self._finished_elsewhere == control.epoch:
            return False
        if self._job.ledger.complete:
            return self._synced.complete  # Both files are whole.
        if self._overridden_at is None:
            self._overridden_at = now
        # Its epoch is flooded, and may come before gossip has told of the writer itself.
        is_news = now - self._overridden_at < timing.GRACE_ROUNDS * self._members.round_s
        return is_news or control.writer in self._members.states

    def _receipt(self, sender: PeerId, chunk: Chunk, again: RangeSet = ()) -> Effect:
        receipt = Receipt(chunk.job, chunk.epoch, chunk.origin, chunk.segment.range, again)
        return self._members.send(sender, receipt)
