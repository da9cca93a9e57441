"""The bytes of a formula's text, however it was compressed and encoded."""

import bz2
import codecs
import io
import logging
import lzma
import re
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO, Final, NamedTuple, Protocol

from treeswarm.kernels.contract import InputError
from treeswarm.kernels.formats.text import encoding_of

MAX_BYTES: Final = 1 << 28  # before and after unpacking
_READ_BYTES: Final = 1 << 20
_FEED_BYTES: Final = 1 << 13  # What is left of a feed is copied at the end of every stream.
_PADDING: Final = re.compile(rb"\0*")

log = logging.getLogger("treeswarm")


class _Unpacker(Protocol):
    @property
    def eof(self) -> bool: ...
    @property
    def unused_data(self) -> bytes: ...
    def decompress(self, data: bytes, max_length: int, /) -> bytes: ...


_PACKINGS: Final[dict[str, tuple[bytes, Callable[[], _Unpacker]]]] = {
    "gzip": (b"\x1f\x8b", lambda: zlib.decompressobj(zlib.MAX_WBITS | 16)),
    "bzip2": (b"BZh", bz2.BZ2Decompressor),
    "xz": (b"\xfd7zXZ\0", lambda: lzma.LZMADecompressor(memlimit=2 * MAX_BYTES)),
}


class Source(NamedTuple):
    """Places are byte offsets. Lines are counted only when there is something to say."""

    name: str
    text: bytes  # ASCII where it matters, with plain newlines; a comment may be in any code page

    def refusal(self, offset: int, cause: str) -> InputError:
        return InputError(f"{self._place(offset)}: {cause}")

    def warn(self, offset: int, doubt: str) -> None:
        log.warning("%s: %s.", self._place(offset), doubt)

    def _place(self, offset: int) -> str:
        line = self.text.count(b"\n", 0, offset) + 1
        return f"{self.name}, line {line}"


def quoted(word: bytes) -> str:
    """Short, safe for a terminal, and with look-alikes of `-` and space shown for what they are."""
    return ascii(word[:40].decode(errors="replace"))


def load(path: Path) -> Source:
    """`-` is standard input. Raises InputError."""
    name = "standard input" if str(path) == "-" else str(path)
    try:
        source = Source(name, _plain(_unpacked(_content(path))))
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if (offset := source.text.find(b"\0")) >= 0:
        raise source.refusal(offset, "this is not text, nor text packed by gzip, bzip2 or xz")
    return source


def _content(path: Path) -> bytes:
    if str(path) == "-":
        if sys.stdin is None:
            raise InputError("it is closed")
        return _all_of(sys.stdin.buffer)
    _check_size(path.stat().st_size)
    with path.open("rb") as file:
        return _all_of(file)


def _all_of(file: BinaryIO) -> bytes:
    content = io.BytesIO()
    while piece := file.read(_READ_BYTES):
        content.write(piece)
        _check_size(content.tell())
    return content.getvalue()


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"the text is past the limit of {MAX_BYTES:,} bytes")


def _unpacked(content: bytes) -> bytes:
    for packing, (magic, new_unpacker) in _PACKINGS.items():
        if content.startswith(magic):
            try:
                return _streams(content, new_unpacker)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise InputError(f"the {packing} data cannot be unpacked: {error}") from None
    return content


def _streams(content: bytes, new_unpacker: Callable[[], _Unpacker]) -> bytes:
    # Parallel compressors write many streams. `bz2.open` and `lzma.open` take a damaged one for
    # trailing rubbish and stop in silence, which would drop clauses.
    text, offset = io.BytesIO(), 0
    while offset < len(content):
        unpacker = new_unpacker()
        while not unpacker.eof:
            if not (feed := content[offset : offset + _FEED_BYTES]):
                raise EOFError("it is cut off")
            text.write(unpacker.decompress(feed, MAX_BYTES + 1 - text.tell()))
            _check_size(text.tell())
            offset += len(feed)
        offset -= len(unpacker.unused_data)
        if padding := _PADDING.match(content, offset):
            offset = padding.end()
    return text.getvalue()


def _plain(content: bytes) -> bytes:
    if (encoding := encoding_of(content)) != "utf-8":
        try:
            content = content.decode(encoding).encode()
        except UnicodeDecodeError:
            raise InputError(f"this is not {encoding.upper()} text; save it as UTF-8") from None
    if not content.isascii():
        content = content.replace(codecs.BOM_UTF8, b"").replace("−".encode(), b"-")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.rstrip(b"\x1a")
