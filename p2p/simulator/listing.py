"""A listing's file on a simulated disk. A line is the range of leaves that it stands for."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Final

from treeswarm.p2p import codec
from treeswarm.p2p.index import Range
from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.messages import Chunk
from treeswarm.p2p.protocol.peer import Peer
from treeswarm.p2p.protocol.records import JobId, JobUpdate
from treeswarm.p2p.simulator.tree import Tree

WRITE_S: Final = 0.02
SYNC_S: Final = 0.5


def lines_of(tree: Tree, range_: Range, leaf_bytes: int = 0) -> bytes:
    """With `leaf_bytes` of padding for each leaf, for a network with a bandwidth."""
    start, end = tree.rank(range_.start), tree.rank(range_.end)
    return codec.pack((start, end, bytes((end - start) * leaf_bytes)))


@dataclass
class File:
    """What outlives its machine."""

    optimises: bool
    lines: list[tuple[int, int]] = field(default_factory=list)
    synced: int = 0
    saved: JobUpdate | None = None

    def holds_each_once(self, leaves: int) -> bool:
        written = [leaf for start, end in self.lines for leaf in range(start, end)]
        return sorted(written) == list(range(leaves))


class Writer:
    def __init__(
        self,
        job: JobId,
        file: File,
        peer: Peer,
        handle: Callable[[events.Event], None],
        later: Callable[[float, Callable[[], None]], None],
    ) -> None:
        self.file = file
        self._job = job
        self._peer = peer
        self._handle = handle
        self._later = later

    def claim(self) -> None:
        del self.file.lines[self.file.synced :]
        self._handle(events.Claimed(self._job, self.file.saved, self.file.optimises))

    def write(self, chunk: Chunk) -> None:
        self._later(WRITE_S, partial(self._append, chunk))

    def _append(self, chunk: Chunk) -> None:
        start, end, _ = codec.unpack(chunk.lines)
        self.file.lines.append((start, end))
        self._handle(events.Written(self._job, chunk.segment.range))
        written = self._peer.listings.committers[self._job].written()
        self._later(SYNC_S, partial(self._sync, len(self.file.lines), written))

    def _sync(self, length: int, written: JobUpdate) -> None:
        if length > self.file.synced:
            self.file.synced, self.file.saved = length, written
            self._handle(events.Synced(written))
