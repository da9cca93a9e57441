"""Fetching a problem that is too large for one message.

The receiver asks for a few pieces at a time, so other messages never queue behind more than those.
It knows nothing of the job until it has them all, and they give the job's id. Meanwhile gossip
offers it the job again and again, which tells it of other sources.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Final

from msgspec.structs import replace

from treeswarm.p2p.protocol.cluster.membership import Membership
from treeswarm.p2p.protocol.effects import Send
from treeswarm.p2p.protocol.messages import Fetch, Piece
from treeswarm.p2p.protocol.records import PIECE_BYTES, JobId, JobUpdate, Manifest, PeerId, Spec

WINDOW: Final = 4
MAX_DOWNLOADS: Final = 2  # The other jobs are offered again.
PATIENCE_S: Final = 2.0
MAX_STALLS: Final = 6  # The patience doubles with each.


@dataclass
class Download:
    update: JobUpdate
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


class ProblemTransfer:
    def __init__(self, members: Membership) -> None:
        self.at_hand: dict[JobId, Spec] = {}  # Brought here by other means.
        self._members = members
        self._downloads: dict[JobId, Download] = {}

    def on_offer(self, sender: PeerId, update: JobUpdate, now: float) -> Iterator[Send]:
        assert update.manifest
        if download := self._downloads.get(update.job):
            download.update, download.offered_by = update, sender
        elif len(self._downloads) < MAX_DOWNLOADS:
            download = Download(update, update.manifest, sender, sender, now + PATIENCE_S)
            self._downloads[update.job] = download
            yield from self._ask(download, WINDOW)

    def answer(self, sender: PeerId, fetch: Fetch, spec: Spec) -> Iterator[Send]:
        start = fetch.number * PIECE_BYTES
        if content := spec.problem[start : start + PIECE_BYTES]:
            yield self._members.send(sender, Piece(fetch.job, fetch.number, content))

    def on_piece(self, piece: Piece, now: float) -> Iterator[Send]:
        download = self._downloads.get(piece.job)
        if download and download.fits(piece):
            download.pieces[piece.number] = piece.content
            download.stalls = max(0, download.stalls - 1)
            download.due_at = now + PATIENCE_S * 2**download.stalls
            yield from self._ask(download, 1)

    def take_finished(self, job: JobId) -> tuple[JobUpdate, PeerId] | None:
        """Once all its pieces are here: the job with its spec, and who had it."""
        download = self._downloads.get(job)
        if not download or len(download.pieces) < download.count:
            return None
        del self._downloads[job]
        problem = b"".join(download.pieces[number] for number in range(download.count))
        return replace(
            download.update, spec=replace(download.manifest.spec, problem=problem)
        ), download.source

    def forget(self, job: JobId) -> None:
        self._downloads.pop(job, None)
        self.at_hand.pop(job, None)

    def on_tick(self, now: float) -> Iterator[Send]:
        for job, download in list(self._downloads.items()):
            if now >= download.due_at and download.stalls == MAX_STALLS:
                del self._downloads[job]
            elif now >= download.due_at:
                download.stalls, download.source, download.asked = (
                    download.stalls + 1,
                    download.offered_by,
                    0,
                )
                download.due_at = now + PATIENCE_S * 2**download.stalls
                yield from self._ask(download, WINDOW)

    def _ask(self, download: Download, pieces: int) -> Iterator[Send]:
        while pieces and download.asked < download.count:
            if download.asked not in download.pieces:
                yield self._members.send(
                    download.source, Fetch(download.update.job, download.asked)
                )
                pieces -= 1
            download.asked += 1
