"""A peer's chunks of a listing that the writer has not yet acknowledged.

While it is full the peer searches no more of that job, so a slow or absent writer stops the
workers and fills nobody's memory.

On a thin link a late receipt mostly means a queue, which a second copy would only lengthen. So a
chunk is sent again only if a later one has overtaken it, or if no receipt at all has come for a
whole time-out; and then only the oldest is.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Final

from treeswarm.p2p.index import Range
from treeswarm.p2p.protocol.cluster.membership import Membership
from treeswarm.p2p.protocol.effects import Send
from treeswarm.p2p.protocol.listing.window import MAX_CHUNK_BYTES, Window
from treeswarm.p2p.protocol.messages import Chunk
from treeswarm.p2p.protocol.records import PeerId

HEADER_BYTES: Final = 100  # Roughly what a chunk's other fields take.


@dataclass(slots=True)
class Pending:
    chunk: Chunk
    size_bytes: int
    tries: int = 0
    sent_at: float = 0.0  # This and the rest are about the latest try.
    route: PeerId = ""
    delivered_before: int = 0
    is_overtaken: bool = False


class Outbox:
    def __init__(self, members: Membership, writer: PeerId, workers: int) -> None:
        self.pending: dict[Range, Pending] = {}
        self._members = members
        self._writer = writer
        self._is_local = writer == members.me
        self._room = 2 * workers + 4
        self._window = Window()
        self._via = writer  # Who brought the last receipt.
        self._acknowledged: list[Pending] = []  # In the present event, and not yet timed.
        self._delivered_bytes = 0
        self._quiet_since = 0.0
        self._timeouts = 0  # Since the last receipt.

    @property
    def chunk_bytes(self) -> int:
        return MAX_CHUNK_BYTES if self._is_local else self._window.chunk_bytes

    @property
    def is_full(self) -> bool:
        if len(self.pending) >= self._room:
            return True
        held_bytes = sum(each.size_bytes for each in self.pending.values())
        return not self._is_local and held_bytes >= 2 * self._window.size_bytes

    def add(self, chunk: Chunk) -> None:
        start, end = range_ = chunk.segment.range
        size_bytes = len(chunk.lines) + len(start) + len(end) + HEADER_BYTES
        self.pending[range_] = Pending(chunk, size_bytes)

    def acknowledge(self, range_: Range, via: PeerId) -> bool:
        """Returns whether the chunk was still here."""
        self._via = via
        if not (done := self.pending.pop(range_, None)):
            return False
        self._acknowledged.append(done)
        for other in self._in_flight():
            is_earlier = done.tries == 1 and other.sent_at < done.sent_at
            other.is_overtaken |= is_earlier or other.route != via
        return True

    def sends(self, now: float) -> Iterator[Send]:
        """Call it after every event."""
        self._time_receipts(now)
        if self._is_local or self._writer in self._members.states:
            yield from self._repeats(now)
        flight_bytes = sum(each.size_bytes for each in self._in_flight())
        for pending in [each for each in self.pending.values() if not each.tries]:
            if not flight_bytes:
                self._quiet_since = now
            elif flight_bytes + pending.size_bytes > self._window.size_bytes and not self._is_local:
                break
            flight_bytes += pending.size_bytes
            yield self._send(pending, self._via, now)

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
            return self._writer
        return self._members.random_neighbour() or self._writer

    def _send(self, pending: Pending, route: PeerId, now: float) -> Send:
        pending.tries += 1
        pending.sent_at, pending.route, pending.is_overtaken = now, route, False
        pending.delivered_before = self._delivered_bytes
        return self._members.send(route, pending.chunk)
