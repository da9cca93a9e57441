"""A listing's destination. Every method may block, and may raise OSError."""

import errno
import os
import select
import sys
from pathlib import Path
from typing import BinaryIO, Final, NamedTuple, Protocol

from treeswarm.kernels.contract import InputError
from treeswarm.p2p.protocol.records import JobUpdate

STANDARD_OUTPUT: Final = Path("-")


class Mark(NamedTuple):
    """How far a listing has been written."""

    length: int = 0
    digest: bytes = b""  # Of all those bytes.


class Sink(Protocol):
    mark: Mark  # Where writing began or resumed,
    saved: JobUpdate | None  # and what was written by then.
    folder: Path | None  # The one that it is in, if it is a file.

    def append(self, lines: bytes) -> Mark: ...
    def sync(self, mark: Mark, written: JobUpdate) -> None: ...
    def close(self) -> None: ...


def destination(given: Path, verify: float | None) -> Path:
    """Where `--list` means, whatever the working folder. Raises InputError."""
    if verify:
        raise InputError("--verify checks counts and not lines, so it does not go with a listing")
    if given == STANDARD_OUTPUT or str(given) in ("/dev/stdout", "/dev/fd/1"):
        return STANDARD_OUTPUT
    return Path(os.path.abspath(os.path.expanduser(given)))  # noqa: PTH100, PTH111


def listing_for_plot(picture: Path) -> Path:
    """It is not a temporary file, since a run that resumes needs what was written before."""
    return picture.with_name(f".{picture.name}.listing")


def is_stream(path: Path) -> bool:
    """A pipe or a device cannot be cut back, so a listing to it does not resume."""
    return path == STANDARD_OUTPUT or (path.exists() and not (path.is_file() or path.is_dir()))


class Stream:
    def __init__(self, path: Path) -> None:
        self.mark = Mark()
        self.saved: JobUpdate | None = None
        self.folder: Path | None = None
        self._path = path
        self._file: BinaryIO | None = None  # Opening a FIFO waits for its reader, so not yet.

    def append(self, lines: bytes) -> Mark:
        if not self._file:
            is_standard = self._path == STANDARD_OUTPUT
            target = sys.stdout.fileno() if is_standard else self._path
            self._file = open(target, "wb", buffering=0, closefd=not is_standard)  # noqa: SIM115
        if not lines and _reader_has_gone(self._file):
            raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE))
        try:
            write_all(self._file, lines)
        except OSError as error:
            if sys.platform == "win32" and error.errno == errno.EINVAL:  # Its word for EPIPE.
                raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from None
            raise
        return self.mark  # Nothing resumes from it.

    def sync(self, mark: Mark, written: JobUpdate) -> None:
        pass

    def close(self) -> None:
        if self._file:
            self._file.close()


def write_all(file: BinaryIO, lines: bytes) -> None:
    rest = memoryview(lines)
    while rest:
        written = file.write(rest)
        if written is None:  # Someone has made the pipe non-blocking.
            select.select([], [file], [])
        rest = rest[written or 0 :]


def _reader_has_gone(file: BinaryIO) -> bool:
    if sys.platform == "win32":
        return False
    poller = select.poll()
    poller.register(file, select.POLLERR)
    return any(event & select.POLLERR for _, event in poller.poll(0))
