"""The writer's side of a listing: how each object comes to be written exactly once.

The writer takes a chunk only if it overlaps none that it has taken, and it alone adds blocks to the
ledger, once they are safely in the file. Whenever the swarm's record is not of its own making, as
after a crash, it opens a new epoch whose ledger is just what the file holds.
"""

import random
from collections.abc import Iterator
from typing import Final

from msgspec.structs import replace

from treeswarm.p2p import ranges
from treeswarm.p2p.index import WHOLE, Range
from treeswarm.p2p.ledger import Ledger, Run
from treeswarm.p2p.protocol.cluster.membership import Membership
from treeswarm.p2p.protocol.effects import Effect, Write
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.messages import Chunk, Receipt
from treeswarm.p2p.protocol.records import ANYONE, JobNews, PeerId
from treeswarm.p2p.ranges import Spans

MOST_WAITING_BYTES: Final = 128 << 20  # Past this a chunk is ignored, and comes again.
MOST_WAITING: Final = 10_000
EPOCH_STRIDE: Final = 1 << 24


class Scribe:
    def __init__(
        self, job: Job, members: Membership, saved: JobNews | None, optimises: bool
    ) -> None:
        assert job.rules
        self._job = job
        self._members = members
        self._combine = job.rules.combine
        self._optimises = optimises
        self._synced = Ledger().merge(saved.books.get(ANYONE, ()) if saved else (), self._combine)
        self._written = self._synced
        self._taken = self._synced.coverage
        self._waiting: dict[Range, tuple[PeerId, Chunk]] = {}
        self._waiting_bytes = 0
        self._epoch = saved.record.epoch if saved and self._synced.complete else None

    @property
    def unsynced(self) -> Spans:
        return ranges.subtract(self._taken, self._synced.coverage)

    @property
    def has_written_all(self) -> bool:
        return self._written.complete

    def completed_by(self, chunk: Chunk) -> Ledger | None:
        """The whole ledger, if this chunk is all that is left to write."""
        if self._taken != (WHOLE,) or len(self._waiting) > 1:
            return None
        return self._written.merge([chunk.run], self._combine)

    def written(self) -> JobNews:
        """What to save beside the file's present length."""
        return replace(self._job.news(), books={ANYONE: self._written.runs})

    def restatement(self, chance: random.Random) -> JobNews | None:
        """The news that opens a new epoch, if one is due."""
        job, record = self._job, self._job.record
        lacks_optimum = self._optimises and not (record.writer or job.ledger.complete)
        if record.epoch == self._epoch or lacks_optimum:
            return None
        # A random stride, since a crash may have made this peer forget an epoch that it opened.
        self._epoch = epoch = record.epoch + chance.randint(1, EPOCH_STRIDE)
        return JobNews(
            job.id,
            replace(record, epoch=epoch, writer=self._members.me),
            books={ANYONE: self._synced.runs},
            efforts={who: replace(effort, epoch=epoch) for who, effort in job.efforts.items()},
        )

    def on_chunk(self, sender: PeerId, chunk: Chunk) -> Iterator[Effect]:
        span = chunk.run.span
        is_swamped = self._waiting_bytes > MOST_WAITING_BYTES or len(self._waiting) > MOST_WAITING
        if span in self._waiting and self._waiting[span][1].origin == chunk.origin:
            return
        if ranges.overlaps(self._taken, span):
            yield self._receipt(sender, chunk, again=ranges.subtract([span], self._taken))
        elif not is_swamped:
            self._taken = ranges.union([*self._taken, span])
            self._waiting[span] = sender, chunk
            self._waiting_bytes += len(chunk.lines)
            yield Write(chunk)

    def on_written(self, span: Range) -> Iterator[Effect]:
        sender, chunk = self._waiting.pop(span)
        self._waiting_bytes -= len(chunk.lines)
        self._written = self._written.merge([chunk.run], self._combine)
        yield self._receipt(sender, chunk)

    def on_synced(self, runs: tuple[Run, ...]) -> JobNews:
        self._synced = self._synced.merge(runs, self._combine)
        return JobNews(self._job.id, self._job.record, books={ANYONE: runs})

    def _receipt(self, sender: PeerId, chunk: Chunk, again: Spans = ()) -> Effect:
        receipt = Receipt(chunk.job, chunk.epoch, chunk.origin, chunk.run.span, again)
        return self._members.send(sender, receipt)
