"""Fetching a problem that is too large for one message.

The receiver asks for a few pieces at a time, so heartbeats never queue behind more than those. It
knows nothing of the job until it has them all, and they give the job's id. Meanwhile gossip offers
it the job again and again, which tells it of other sources.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Final

from msgspec.structs import replace

from treeswarm.p2p.protocol.cluster.membership import Membership
from treeswarm.p2p.protocol.effects import Send
from treeswarm.p2p.protocol.messages import Fetch, Piece
from treeswarm.p2p.protocol.records import PIECE_BYTES, JobId, JobNews, Manifest, PeerId, Spec

WINDOW: Final = 4
MOST_LOADS: Final = 2  # The other jobs are offered again.
PATIENCE_S: Final = 2.0
MOST_STALLS: Final = 6  # The patience doubles with each.


@dataclass
class Load:
    news: JobNews
    manifest: Manifest
    source: PeerId
    offered_by: PeerId  # Most lately.
    due_at: float
    stalls: int = 0
    pieces: dict[int, bytes] = field(default_factory=dict)
    asked: int = 0  # No piece from this one on has been asked for.

    @property
    def count(self) -> int:
        return -(-self.manifest.size // PIECE_BYTES)

    def fits(self, piece: Piece) -> bool:
        size = min(PIECE_BYTES, self.manifest.size - piece.number * PIECE_BYTES)
        return piece.number not in self.pieces and len(piece.content) == size > 0


class Freight:
    def __init__(self, members: Membership) -> None:
        self.at_hand: dict[JobId, Spec] = {}  # Brought here by other means.
        self._members = members
        self._loads: dict[JobId, Load] = {}

    def on_offer(self, sender: PeerId, news: JobNews, now: float) -> Iterator[Send]:
        assert news.manifest
        if load := self._loads.get(news.job):
            load.news, load.offered_by = news, sender
        elif len(self._loads) < MOST_LOADS:
            load = Load(news, news.manifest, sender, sender, now + PATIENCE_S)
            self._loads[news.job] = load
            yield from self._ask(load, WINDOW)

    def answer(self, sender: PeerId, fetch: Fetch, spec: Spec) -> Iterator[Send]:
        start = fetch.number * PIECE_BYTES
        if content := spec.problem[start : start + PIECE_BYTES]:
            yield self._members.send(sender, Piece(fetch.job, fetch.number, content))

    def on_piece(self, piece: Piece, now: float) -> Iterator[Send]:
        load = self._loads.get(piece.job)
        if load and load.fits(piece):
            load.pieces[piece.number] = piece.content
            load.stalls = max(0, load.stalls - 1)
            load.due_at = now + PATIENCE_S * 2**load.stalls
            yield from self._ask(load, 1)

    def unload(self, job: JobId) -> tuple[JobNews, PeerId] | None:
        """Once all its pieces are here: the job with its spec, and who had it."""
        load = self._loads.get(job)
        if not load or len(load.pieces) < load.count:
            return None
        del self._loads[job]
        problem = b"".join(load.pieces[number] for number in range(load.count))
        return replace(load.news, spec=replace(load.manifest.spec, problem=problem)), load.source

    def forget(self, job: JobId) -> None:
        self._loads.pop(job, None)
        self.at_hand.pop(job, None)

    def on_tick(self, now: float) -> Iterator[Send]:
        for job, load in list(self._loads.items()):
            if now >= load.due_at and load.stalls == MOST_STALLS:
                del self._loads[job]
            elif now >= load.due_at:
                load.stalls, load.source, load.asked = load.stalls + 1, load.offered_by, 0
                load.due_at = now + PATIENCE_S * 2**load.stalls
                yield from self._ask(load, WINDOW)

    def _ask(self, load: Load, pieces: int) -> Iterator[Send]:
        while pieces and load.asked < load.count:
            if load.asked not in load.pieces:
                yield self._members.send(load.source, Fetch(load.news.job, load.asked))
                pieces -= 1
            load.asked += 1
