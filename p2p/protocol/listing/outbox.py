"""A peer's chunks of a listing that the writer has not yet acknowledged.

While it is full the peer searches no more of that job, so a slow or absent writer stops the
workers and fills nobody's memory.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Final

from treeswarm.p2p.index import Range
from treeswarm.p2p.protocol.cluster.membership import Membership
from treeswarm.p2p.protocol.effects import Send
from treeswarm.p2p.protocol.messages import Chunk
from treeswarm.p2p.protocol.records import PeerId

FIRST_WAIT_S: Final = 2.0
LONGEST_WAIT_S: Final = 16.0


@dataclass(slots=True)
class Pending:
    chunk: Chunk
    due: float = float("-inf")
    tries: int = 0


class Outbox:
    def __init__(self, members: Membership, workers: int) -> None:
        self.pending: dict[Range, Pending] = {}
        self._members = members
        self._room = 2 * workers + 4
        self._via: PeerId | None = None  # Who brought the last receipt.

    @property
    def is_full(self) -> bool:
        return len(self.pending) >= self._room

    def add(self, chunk: Chunk) -> None:
        self.pending[chunk.segment.range] = Pending(chunk)

    def acknowledge(self, range_: Range, via: PeerId) -> bool:
        """Returns whether the chunk was still here."""
        self._via = via
        return self.pending.pop(range_, None) is not None

    def sends(self, writer: PeerId, now: float) -> Iterator[Send]:
        for pending in list(self.pending.values()):
            if pending.due <= now:
                yield self._members.send(self._route(writer, pending.tries), pending.chunk)
                pending.due = now + min(FIRST_WAIT_S * (1 + pending.tries), LONGEST_WAIT_S)
                pending.tries += 1

    def _route(self, writer: PeerId, tries: int) -> PeerId:
        # Two peers that can only dial out need a third between them.
        if writer == self._members.me or tries % 2:
            return writer
        return (self._members.random_neighbour() if tries else self._via) or writer
