"""Reading a text file as people really save it."""

import codecs
import logging
import re
from pathlib import Path
from typing import Final

from treeswarm.kernels.contract import InputError

_MARKS: Final = (  # UTF-32's begin with UTF-16's, so they come first.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL_BYTE: Final = re.compile(rb"[\x00-\x08\x0e-\x19\x1b-\x1f]")

log = logging.getLogger("treeswarm")


def read_bytes(path: Path, most_bytes: int) -> bytes:
    """Raises InputError."""
    try:
        with path.open("rb") as file:
            content = file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(content) > most_bytes:
        raise InputError(f"{path}: the file is past the limit of {most_bytes:,} bytes")
    return content


def read_text(path: Path, most_bytes: int) -> str:
    """A file's text, with plain newlines and no byte-order mark. Raises InputError."""
    return decode(path, read_bytes(path, most_bytes))


def decode(path: Path, content: bytes) -> str:
    """The same, for the content that was read from a file."""
    encoding = encoding_of(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        if encoding != "utf-8" or not _may_be_windows_1252(content):
            raise InputError(
                f"{path}, line {line}: this is not {encoding.upper()} text; save the file as UTF-8"
            ) from None
        log.info("%s, line %d: this is not UTF-8, so the file is read as Windows-1252.", path, line)
        text = content.decode("cp1252")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def encoding_of(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark gives itself away by the zero byte beside each ASCII character.
    head = content[:256]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return encoding
    return "utf-8"


def _may_be_windows_1252(content: bytes) -> bool:
    # A file that is partly UTF-8 is damaged or mixed, and one name could be read in two ways.
    return (
        content.decode("utf-8", "ignore").isascii()
        and not _CONTROL_BYTE.search(content)
        and "\ufffd" not in content.decode("cp1252", "replace")
    )
