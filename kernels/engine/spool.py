"""The lines of one call of an uncompiled step, which may be too many to hold in memory."""

import contextlib
import os
import secrets
import shutil
import sys
import tempfile
import weakref
from pathlib import Path
from typing import Final, NamedTuple

import numpy as np

from treeswarm.kernels.contract import SCRATCH_VARIABLE, InputError
from treeswarm.kernels.engine.output import keep_lines, lines_end
from treeswarm.kernels.engine.steps import Tally

MEMORY_BYTES: Final = 1 << 18
MAX_TALLY_BYTES: Final = 6 << 20  # As much as a released writer takes in one chunk.
OPEN_FILES: Final = Path("/proc/self/fd")
MAX_OPEN_FILES: Final = 256  # A legacy search keeps a spool for each node on its path.


class Spool:
    """Lines in memory while they are few, and then in a file that lasts as long as this does."""

    def __init__(self) -> None:
        self.size = 0
        self._buffer = bytearray()
        self._path: Path | None = None

    def write(self, text: bytes) -> None:
        """Raises InputError if the disk has no room."""
        self._buffer += text
        self.size += len(text)
        if len(self._buffer) >= MEMORY_BYTES:
            self._flush()

    def read(self) -> bytes:
        return (self._path.read_bytes() if self._path else b"") + self._buffer

    def hand_over(self) -> str:
        """The name of a file of these lines in the scratch folder, for the node to remove."""
        own, theirs = self._flush(), _new_path()
        try:
            _link(own, theirs)
        except OSError:
            shutil.copyfile(own, theirs)
        return theirs.name

    def _flush(self) -> Path:
        try:
            if not self._path:
                self._path = self._new_file()
            with open(self._path, "ab", opener=_open_privately) as file:
                file.write(self._buffer)
        except OSError as error:
            raise InputError(
                f"cannot keep its lines in {tempfile.gettempdir()} ({error.strerror}): "
                "set TMPDIR to a folder with more room"
            ) from None
        self._buffer.clear()
        return self._path

    def _new_file(self) -> Path:
        """One with no name, if it can be: after a kill, nobody may be left to remove it."""
        named = _new_path()
        if sys.platform == "linux" and OPEN_FILES.is_dir():
            with contextlib.suppress(OSError):
                number = os.open(named.parent, os.O_TMPFILE | os.O_RDWR, 0o600)
                if number < MAX_OPEN_FILES:
                    weakref.finalize(self, os.close, number)
                    return OPEN_FILES / str(number)
                os.close(number)
        weakref.finalize(self, _remove, named)
        return named


class Spooled(NamedTuple):
    """A spool for which one byte stands in the tally, so that it counts when that byte does."""

    at: int
    spool: Spool


def list_spool(tally: Tally, spool: Spool, spooled: list[Spooled], line_bytes: int) -> None:
    """Copy the lines into the tally if they fit, and else add them to `spooled`."""
    start = lines_end(tally)
    if spool.size > min(line_bytes, max(0, MAX_TALLY_BYTES - start)):
        spooled.append(Spooled(start, spool))
        keep_lines(tally, start + 1)
    else:
        tally.lines[start : start + spool.size] = np.frombuffer(spool.read(), np.uint8)
        keep_lines(tally, start + spool.size)


def _new_path() -> Path:
    folder = Path(os.environ.get(SCRATCH_VARIABLE) or tempfile.gettempdir())
    folder.mkdir(mode=0o700, exist_ok=True)
    return folder / f"treeswarm-lines-{secrets.token_hex(8)}"


def _link(source: Path, name: Path) -> None:
    folder = os.open(name.parent, os.O_RDONLY)
    try:  # Only if it is given a folder does Python follow a link in OPEN_FILES.
        os.link(source, name.name, dst_dir_fd=folder)
    finally:
        os.close(folder)


def _open_privately(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()
