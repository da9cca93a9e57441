"""Lines that are too many for one chunk: how they are cut up, and how the writer collects them.

One node of a tree, such as a part of a program, may list gigabytes, and need not list them in the
same order twice. So fragments of two searches are never mixed, and none reaches the listing until
all are in the writer's spool. Only then does the sender ask, with an empty last fragment, that they
be taken as one chunk. A peer sends one such chunk at a time.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Final

from msgspec.structs import replace

from treeswarm.p2p.protocol.effects import DropSpool, Effect, Spool
from treeswarm.p2p.protocol.events import Lines
from treeswarm.p2p.protocol.messages import Chunk, Fragment
from treeswarm.p2p.protocol.records import PeerId

MAX_SPOOLS: Final = 128  # Each is an open file. Further senders wait for their turn.


class LongChunk:
    """The sender's side."""

    def __init__(self, chunk: Chunk, spools: Sequence[Lines], serial: int) -> None:
        self.range = chunk.segment.range
        self.serial = serial
        self._empty = replace(chunk, lines=b"")
        self._sources: list[Lines] = [each for each in (chunk.lines, *spools) if len(each)]
        self._offset = self._read_bytes = 0  # In all the lines, and in the first source.

    @property
    def is_all_cut(self) -> bool:
        return not self._sources

    def cut(self, most_bytes: int) -> Fragment:
        source, offset = self._sources[0], self._offset
        lines = source[self._read_bytes : self._read_bytes + most_bytes]
        self._offset += len(lines)
        self._read_bytes += len(lines)
        if self._read_bytes == len(source):
            del self._sources[0]
            self._read_bytes = 0
        return Fragment(replace(self._empty, lines=lines), self.serial, offset)

    def last(self) -> Fragment:
        return Fragment(self._empty, self.serial, self._offset)


@dataclass(slots=True)
class Assembly:
    """Which bytes of a long chunk have come."""

    chunk: Chunk  # Without lines.
    serial: int
    unbroken_bytes: int = 0
    ends_beyond: dict[int, int] = field(default_factory=dict)  # By offset.

    def add(self, offset: int, size_bytes: int) -> None:
        if offset >= self.unbroken_bytes:
            self.ends_beyond[offset] = offset + size_bytes
        while self.unbroken_bytes in self.ends_beyond:
            self.unbroken_bytes = self.ends_beyond.pop(self.unbroken_bytes)


class Assemblies:
    """The writer's side. It may forget a spool at any time: the range is then searched again."""

    def __init__(self, is_live: Callable[[PeerId], bool]) -> None:
        self._by_origin: dict[PeerId, Assembly] = {}
        self._is_live = is_live

    def add(self, sender: PeerId, fragment: Fragment) -> Iterator[Effect]:
        chunk, known = fragment.chunk, self._by_origin.get(fragment.chunk.origin)
        if known and known.serial < fragment.serial:
            yield self._drop(known)
        if chunk.origin not in self._by_origin and len(self._by_origin) >= MAX_SPOOLS:
            yield from self.drop_if(lambda each: not self._is_live(each.origin))
            if len(self._by_origin) >= MAX_SPOOLS:
                return
        new = Assembly(replace(chunk, lines=b""), fragment.serial)
        assembly = self._by_origin.setdefault(chunk.origin, new)
        if assembly.serial == fragment.serial:
            assembly.add(fragment.offset, len(chunk.lines))
            yield Spool(sender, fragment)

    def take(self, last: Fragment) -> bool:
        """Whether all that comes before a last fragment is here. If so, it is the caller's now."""
        found = self._by_origin.get(last.chunk.origin)
        if not found or (found.serial, found.unbroken_bytes) != (last.serial, last.offset):
            return False
        del self._by_origin[last.chunk.origin]
        return True

    def drop_if(self, is_useless: Callable[[Chunk], bool]) -> Iterator[Effect]:
        for assembly in [each for each in self._by_origin.values() if is_useless(each.chunk)]:
            yield self._drop(assembly)

    def _drop(self, assembly: Assembly) -> DropSpool:
        del self._by_origin[assembly.chunk.origin]
        return DropSpool(assembly.chunk.job, (assembly.chunk.origin, assembly.serial))
