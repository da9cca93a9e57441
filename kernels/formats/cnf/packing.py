"""Unpacking gzip, bzip2 and xz a piece at a time, so that a reader can stop early."""

import bz2
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from typing import Final, NamedTuple, Protocol

from treeswarm.kernels.contract import InputError

PIECE_BYTES: Final = 1 << 20
_FEED_BYTES: Final = 1 << 13  # What is left of a feed is copied at the end of every stream.
_MAX_XZ_MEMORY_BYTES: Final = 1 << 29
_PADDING: Final = re.compile(rb"\0*")


class _Unpacker(Protocol):
    @property
    def eof(self) -> bool: ...
    @property
    def unused_data(self) -> bytes: ...
    def decompress(self, data: bytes, max_length: int, /) -> bytes: ...


class Packing(NamedTuple):
    name: str
    magic: bytes
    new_unpacker: Callable[[], _Unpacker]


GZIP: Final = Packing("gzip", b"\x1f\x8b", lambda: zlib.decompressobj(zlib.MAX_WBITS | 16))
BZIP2: Final = Packing("bzip2", b"BZh", bz2.BZ2Decompressor)
XZ: Final = Packing(
    "xz", b"\xfd7zXZ\0", lambda: lzma.LZMADecompressor(memlimit=_MAX_XZ_MEMORY_BYTES)
)


def packing_of(content: bytes) -> Packing | None:
    return next((each for each in (GZIP, BZIP2, XZ) if content.startswith(each.magic)), None)


def pieces_of(content: bytes, packing: Packing) -> Iterator[tuple[bytes, int]]:
    """Each piece of the text, with the packed bytes used so far. Raises InputError."""
    try:
        yield from _streams(content, packing)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"the {packing.name} data cannot be unpacked: {error}") from None


def _streams(content: bytes, packing: Packing) -> Iterator[tuple[bytes, int]]:
    # Parallel compressors write many streams. `bz2.open` and `lzma.open` take a damaged one for
    # trailing rubbish and stop in silence, which would drop clauses.
    offset = 0
    while offset < len(content):
        unpacker, piece = packing.new_unpacker(), b""
        while not unpacker.eof:
            if len(piece) == PIECE_BYTES:  # zlib hands back what it has not used; the rest keep it.
                feed = getattr(unpacker, "unconsumed_tail", b"")
            elif feed := content[offset : offset + _FEED_BYTES]:
                offset += len(feed)
            else:
                raise EOFError("it is cut off")
            if piece := unpacker.decompress(feed, PIECE_BYTES):
                yield piece, offset
        offset -= len(unpacker.unused_data)
        if padding := _PADDING.match(content, offset):
            offset = padding.end()
