"""A listing's destination. Every method may block, and may raise OSError."""

import contextlib
import errno
import hashlib
import logging
import os
import select
import sys
from pathlib import Path
from typing import BinaryIO, Final, NamedTuple, Protocol

from msgspec import Struct

from treeswarm.kernels.contract import InputError
from treeswarm.node.errors import NodeError
from treeswarm.node.storage.file_format import decode_file, encode_file
from treeswarm.node.storage.state_dir import write_durably
from treeswarm.p2p import codec
from treeswarm.p2p.codec import MalformedError
from treeswarm.p2p.protocol.records import Count, JobUpdate

MAGIC: Final = b"treeswarm listing\n"
VERSION: Final = 1
TAIL_BYTES: Final = 4_096
STANDARD_OUTPUT: Final = Path("-")

log = logging.getLogger("treeswarm")


class Mark(NamedTuple):
    """How far a listing has been written."""

    length: int = 0
    tail: bytes = b""  # Its last bytes, which tell the file from another of that name.

    def after(self, lines: bytes) -> "Mark":
        return Mark(self.length + len(lines), (self.tail + lines[-TAIL_BYTES:])[-TAIL_BYTES:])


class Bookmark(Struct, frozen=True, array_like=True):
    """Saved beside the checkpoint: the file's first `length` bytes are these blocks' lines."""

    path: bytes
    length: Count
    tail_digest: bytes
    saved: JobUpdate | None


class Sink(Protocol):
    mark: Mark  # Where writing began or resumed,
    saved: JobUpdate | None  # and what was written by then.

    def append(self, lines: bytes) -> None: ...
    def sync(self, mark: Mark, written: JobUpdate) -> None: ...
    def close(self) -> None: ...


def destination(given: Path, verify: float | None) -> Path:
    """Where `--list` means, whatever the working folder. Raises InputError."""
    if verify:
        raise InputError("--verify checks counts and not lines, so it does not go with a listing")
    if given == STANDARD_OUTPUT or str(given) in ("/dev/stdout", "/dev/fd/1"):
        return STANDARD_OUTPUT
    return Path(os.path.abspath(os.path.expanduser(given)))  # noqa: PTH100, PTH111


def is_stream(path: Path) -> bool:
    """A pipe or a device cannot be cut back, so a listing to it does not resume."""
    return path == STANDARD_OUTPUT or (path.exists() and not (path.is_file() or path.is_dir()))


def read_bookmark(path: Path) -> Bookmark | None:
    try:
        return codec.unpack_as(Bookmark, decode_file(MAGIC, VERSION, path.read_bytes()))
    except FileNotFoundError:
        return None
    except NodeError as error:
        raise NodeError(f"{path}: {error}") from None
    except (OSError, MalformedError) as error:
        log.warning("%s is damaged (%s); the listing must start again", path, error)
        return None


class Stream:
    def __init__(self, path: Path) -> None:
        self.mark = Mark()
        self.saved: JobUpdate | None = None
        self._path = path
        self._file: BinaryIO | None = None  # Opening a FIFO waits for its reader, so not yet.

    def append(self, lines: bytes) -> None:
        if not self._file:
            is_standard = self._path == STANDARD_OUTPUT
            target = sys.stdout.fileno() if is_standard else self._path
            self._file = open(target, "wb", buffering=0, closefd=not is_standard)  # noqa: SIM115
        if not lines and _reader_has_gone(self._file):
            raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE))
        _write_all(self._file, lines)

    def sync(self, mark: Mark, written: JobUpdate) -> None:
        pass

    def close(self) -> None:
        if self._file:
            self._file.close()


class File:
    def __init__(self, path: Path, bookmark: Path | None, fresh: bool) -> None:
        """Open it where the bookmark says, or else empty it. Raises InputError."""
        self._path, self._bookmark = path, bookmark
        self.mark = Mark()
        self.saved: JobUpdate | None = None
        try:
            with contextlib.ExitStack() as undo:
                self._file = undo.enter_context(path.open("a+b", buffering=0))
                _lock(self._file)
                if found := read_bookmark(bookmark) if bookmark and not fresh else None:
                    self._resume(found)
                self.sync(self.mark, self.saved)  # First, or a crash could leave it too long.
                self._file.truncate(self.mark.length)
                undo.pop_all()
        except BlockingIOError:
            raise InputError(f"another job is writing its listing to {path}") from None
        except OSError as error:
            raise InputError(f"cannot list to {path}: {error.strerror}") from None

    def append(self, lines: bytes) -> None:
        _write_all(self._file, lines)

    def sync(self, mark: Mark, written: JobUpdate | None) -> None:
        os.fsync(self._file.fileno())
        if self._bookmark:
            digest = hashlib.sha256(mark.tail).digest()
            body = codec.pack(Bookmark(os.fsencode(self._path), mark.length, digest, written))
            write_durably(self._bookmark, encode_file(MAGIC, VERSION, body))
        self.mark = mark

    def close(self) -> None:
        """What was not synced is cut off, so the file ends with a whole line."""
        with self._file:
            self._file.truncate(self.mark.length)

    def _resume(self, found: Bookmark) -> None:
        start = max(0, found.length - TAIL_BYTES)
        self._file.seek(start)
        tail = self._file.read(found.length - start)
        if hashlib.sha256(tail).digest() == found.tail_digest:
            self.mark, self.saved = Mark(found.length, tail), found.saved
        else:
            log.warning("%s is no longer as it was left, so its listing starts again", self._path)


def _write_all(file: BinaryIO, lines: bytes) -> None:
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


def _lock(file: BinaryIO) -> None:
    """Raises BlockingIOError if another holds it. Where files have no locks, it does nothing."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if isinstance(error, BlockingIOError):
                raise
