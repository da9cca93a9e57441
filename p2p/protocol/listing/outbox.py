"""A peer's chunks of a listing that the writer has not yet acknowledged.

While it is full the peer searches no more of that job, so a slow or absent writer stops the
workers and fills nobody's memory.

On a thin link a late receipt mostly means a queue, which a second copy would only lengthen. So a
chunk is sent again only if a later one has overtaken it, or if no receipt at all has come for a
whole time-out; and then only the oldest is.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Final, TypeAlias

from treeswarm.p2p.index import Range
from treeswarm.p2p.protocol.cluster.membership import Membership
from treeswarm.p2p.protocol.effects import Send
from treeswarm.p2p.protocol.listing.fragments import LongChunk
from treeswarm.p2p.protocol.listing.window import MAX_CHUNK_BYTES, Window
from treeswarm.p2p.protocol.messages import Chunk, Fragment
from treeswarm.p2p.protocol.records import PeerId

HEADER_BYTES: Final = 100  # Roughly what a chunk's other fields take.
MAX_FRAGMENT_BYTES: Final = 8 << 20  # Read from a spool, and not yet acknowledged.

Key: TypeAlias = Range | int  # A chunk's range, or a fragment's offset.


@dataclass(slots=True)
class Pending:
    chunk: Chunk | Fragment
    size_bytes: int
    tries: int = 0
    sent_at: float = 0.0  # This and the rest are about the latest try.
    route: PeerId = ""
    delivered_before: int = 0
    is_overtaken: bool = False


class Outbox:
    def __init__(self, members: Membership, writer: PeerId, workers: int) -> None:
        self.pending: dict[Key, Pending] = {}
        self._long: list[LongChunk] = []  # Only the first is being sent.
        self._workers = workers
        self._members = members
        self.writer = writer
        self._is_local = writer == members.me
        self._room = 2 * workers + 4
        self._window = Window()
        self._via = writer  # Who brought the last receipt.
        self._acknowledged: list[Pending] = []  # In the present event, and not yet timed.
        self._delivered_bytes = 0
        self._quiet_since = 0.0
        self._timeouts = 0  # Since the last receipt.

    @property
    def ranges(self) -> list[Range]:
        short = [key for key in self.pending if not isinstance(key, int)]
        return short + [each.range for each in self._long]

    @property
    def chunk_bytes(self) -> int:
        return MAX_CHUNK_BYTES if self._is_local else self._window.chunk_bytes

    @property
    def is_full(self) -> bool:
        chunks = [each for key, each in self.pending.items() if not isinstance(key, int)]
        if len(chunks) >= self._room or len(self._long) > self._workers:
            return True
        held_bytes = sum(each.size_bytes for each in chunks)
        return not self._is_local and held_bytes >= 2 * self._window.size_bytes

    def add(self, chunk: Chunk) -> None:
        self.pending[chunk.segment.range] = Pending(chunk, _size_of(chunk))

    def add_long(self, chunk: LongChunk) -> None:
        self._long.append(chunk)

    def drop_long_chunks(self) -> list[Range]:
        dropped, self._long = self._long, []
        self._drop_fragments()
        return [each.range for each in dropped]

    def acknowledge(self, range_: Range, via: PeerId) -> bool:
        """Returns whether the chunk was still here."""
        was_here = self._acknowledge(range_, via)
        if self._long and self._long[0].range == range_:
            del self._long[0]
            self._drop_fragments()
            return True
        return was_here

    def acknowledge_fragment(self, serial: int, offset: int, via: PeerId) -> None:
        if self._long and self._long[0].serial == serial:
            self._acknowledge(offset, via)

    def _acknowledge(self, key: Key, via: PeerId) -> bool:
        self._via = via
        if not (done := self.pending.pop(key, None)):
            return False
        self._acknowledged.append(done)
        for other in self._in_flight():
            is_earlier = done.tries == 1 and other.sent_at < done.sent_at
            other.is_overtaken |= is_earlier or other.route != via
        return True

    def sends(self, now: float) -> Iterator[Send]:
        """Call it after every event."""
        self._time_receipts(now)
        if self._long:
            self._cut_fragments(self._long[0])
        if self._is_local or self.writer in self._members.states:
            yield from self._repeats(now)
        flight_bytes = sum(each.size_bytes for each in self._in_flight())
        for pending in [each for each in self.pending.values() if not each.tries]:
            if not flight_bytes:
                self._quiet_since = now
            elif flight_bytes + pending.size_bytes > self._window.size_bytes and not self._is_local:
                break
            flight_bytes += pending.size_bytes
            yield self._send(pending, self._via, now)

    def _cut_fragments(self, long: LongChunk) -> None:
        held_bytes = sum(it.size_bytes for key, it in self.pending.items() if isinstance(key, int))
        window_bytes = MAX_FRAGMENT_BYTES if self._is_local else self._window.size_bytes
        while held_bytes < min(window_bytes, MAX_FRAGMENT_BYTES) and not long.is_all_cut:
            fragment = long.cut(window_bytes // 2 if self._is_local else self.chunk_bytes)
            self.pending[fragment.offset] = Pending(fragment, _size_of(fragment.chunk))
            held_bytes += _size_of(fragment.chunk)
        if not held_bytes and long.range not in self.pending:
            self.pending[long.range] = Pending(long.last(), HEADER_BYTES)

    def _drop_fragments(self) -> None:
        self.pending = {key: it for key, it in self.pending.items() if isinstance(it.chunk, Chunk)}

    def _in_flight(self) -> list[Pending]:
        return [each for each in self.pending.values() if each.tries]

    def _time_receipts(self, now: float) -> None:
        for done in self._acknowledged:
            self._delivered_bytes += done.size_bytes
            self._quiet_since, self._timeouts = now, 0
            if done.tries == 1:  # Otherwise, who knows which copy it answers?
                delivered_bytes = self._delivered_bytes - done.delivered_before
                self._window.on_round_trip(now - done.sent_at, delivered_bytes)
        self._acknowledged.clear()

    def _repeats(self, now: float) -> Iterator[Send]:
        in_flight, timeout_s = self._in_flight(), self._window.timeout_s
        for pending in in_flight:
            if pending.is_overtaken and now >= pending.sent_at + timeout_s(pending.size_bytes, 0):
                self._quiet_since = now
                yield self._send(pending, self._via, now)
        oldest = min(in_flight, key=lambda each: each.sent_at, default=None)
        if oldest and now >= self._quiet_since + timeout_s(oldest.size_bytes, self._timeouts):
            self._quiet_since, self._timeouts = now, self._timeouts + 1
            self._window.on_timeout()
            yield self._send(oldest, self._another_route(), now)

    def _another_route(self) -> PeerId:
        # Two peers that can only dial out need a third between them.
        if self._is_local or self._timeouts % 2:
            return self.writer
        # Most neighbours may be out of reach too, so begin with the peer that was heard last.
        heard = self._members.last_heard if self._timeouts % 4 else None
        return heard or self._members.random_neighbour() or self.writer

    def _send(self, pending: Pending, route: PeerId, now: float) -> Send:
        pending.tries += 1
        pending.sent_at, pending.route, pending.is_overtaken = now, route, False
        pending.delivered_before = self._delivered_bytes
        return self._members.send(route, pending.chunk)


def _size_of(chunk: Chunk) -> int:
    return len(chunk.lines) + sum(map(len, chunk.segment.range)) + HEADER_BYTES
