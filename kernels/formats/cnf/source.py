"""The bytes of a formula's text, however it was compressed and encoded."""

import codecs
import contextlib
import io
import logging
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO, Final, NamedTuple

from treeswarm.kernels.contract import InputError
from treeswarm.kernels.formats.cnf import unpacked_size
from treeswarm.kernels.formats.cnf.foreign import HEAD_BYTES, foreign_opening, foreign_packing
from treeswarm.kernels.formats.cnf.packing import BZIP2, GZIP, Packing, packing_of, pieces_of
from treeswarm.kernels.formats.text import encoding_of

MAX_BYTES: Final = 1 << 28  # before and after unpacking
_READ_BYTES: Final = 1 << 20

log = logging.getLogger("treeswarm")


class Source(NamedTuple):
    """Places are byte offsets. Lines are counted only when there is something to say."""

    name: str
    text: bytes  # ASCII where it matters, with plain newlines; a comment may be in any code page
    packing: Packing | None = None

    def refusal(self, offset: int, cause: str) -> InputError:
        return InputError(f"{self._place(offset)}: {cause}")

    def warn(self, offset: int, doubt: str) -> None:
        log.warning("%s: %s.", self._place(offset), doubt)

    def line_around(self, offset: int) -> bytes:
        """Only its start, if it is long."""
        start = self.text.rfind(b"\n", 0, offset) + 1
        return self.text[start : start + HEAD_BYTES].partition(b"\n")[0]

    def _place(self, offset: int) -> str:
        line = self.text.count(b"\n", 0, offset) + 1
        return f"{self.name}, line {line}"


def quoted(word: bytes) -> str:
    """Short, safe for a terminal, and with look-alikes of `-` and space shown for what they are."""
    return ascii(word[:40].decode(errors="replace"))


def load(path: Path, check_head: Callable[[Source], None]) -> Source:
    """`-` is standard input. Raises InputError.

    `check_head` is shown the first lines of a packed text, so that it can refuse them at once.
    """
    name = "standard input" if str(path) == "-" else str(path)
    with _named(name):
        content = _content(path)
    if packing := packing_of(content):
        content = _unpacked(name, content, packing, check_head)
    with _named(name):
        if cause := foreign_packing(content):
            raise InputError(cause)
        source = Source(name, _plain(content), packing)
    if (offset := source.text.find(b"\0")) >= 0:
        cause = "this is not text, nor text packed by gzip, bzip2 or xz"
        raise source.refusal(*foreign_opening(source.text) or (offset, cause))
    return source


@contextlib.contextmanager
def _named(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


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


def _unpacked(
    name: str, content: bytes, packing: Packing, check_head: Callable[[Source], None]
) -> bytes:
    text, pieces = io.BytesIO(), _within_limit(content, packing)
    with _named(name):
        while text.tell() <= HEAD_BYTES and (piece := next(pieces, None)):
            text.write(piece)
    head = text.getvalue()[:HEAD_BYTES]
    if text.tell() > HEAD_BYTES and b"\0" not in head and encoding_of(head) == "utf-8":
        check_head(Source(name, _plain(head).rpartition(b"\n")[0], packing))
    with _named(name):
        text.writelines(pieces)
    return text.getvalue()


def _within_limit(content: bytes, packing: Packing) -> Iterator[bytes]:
    """The pieces of the text. Its size is looked up only once it promises to be large."""
    size, expected = 0, None
    for piece, used in pieces_of(content, packing):
        size += len(piece)
        _check_size(size)
        yield piece
        is_large = 8 * size > MAX_BYTES or 2 * size * len(content) > MAX_BYTES * used
        if expected is None and is_large:
            expected = _expected_size(content, packing)
        if expected is None or expected <= MAX_BYTES:
            continue
        if packing is not GZIP:
            _check_size(expected)
        # A cut gzip file seems to record any size. Going on a little tells, unless it is large.
        if 8 * size > MAX_BYTES:
            raise InputError(
                f"the text is past the limit of {MAX_BYTES:,} bytes, since the gzip data records "
                f"{expected:,}; or else that data is cut off"
            )


def _expected_size(content: bytes, packing: Packing) -> int:
    if packing is BZIP2:
        return unpacked_size.bzip2_size(content, MAX_BYTES)
    return unpacked_size.gzip_size(content) if packing is GZIP else unpacked_size.xz_size(content)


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
