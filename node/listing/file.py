"""A listing to a plain file, which outlives crashes, and which others may change at any time.

Two rules hold throughout. The root is synced only if the file at the path holds just what was
written. And a file that has a bookmark is cut only if all of it is recognised as the writer's.
"""

import contextlib
import hashlib
import logging
import os
import sys
import threading
from pathlib import Path
from typing import BinaryIO, Final

import xxhash
from msgspec.structs import replace

from treeswarm.kernels.contract import InputError
from treeswarm.kernels.file_locks import lock_open_file
from treeswarm.node.listing import bookmark as bookmarks
from treeswarm.node.listing.bookmark import HEAD_BYTES, TAIL_BYTES, Bookmark
from treeswarm.node.listing.sinks import Mark, write_all
from treeswarm.node.storage import claims
from treeswarm.node.system.escaping import plain
from treeswarm.p2p.codec import MalformedError
from treeswarm.p2p.protocol.records import JobUpdate

READ_BYTES: Final = 1 << 18
OWNER_ATTRIBUTE: Final = "user.treeswarm.listing"
ADVICE: Final = "Move it away to keep it, or give --fresh to overwrite it"

log = logging.getLogger("treeswarm")


class LockedError(InputError):
    """Another process is writing the file."""


class ChangedError(OSError):
    """Someone else has changed the file while it was being written."""


class File:
    def __init__(self, path: Path, bookmark: Path | None, fresh: bool) -> None:
        """Open it where the bookmark says; with none, or if `fresh`, empty it.

        Raises InputError, and then the file is as it was.
        """
        self._path, self._bookmark_path = path, bookmark
        self.folder: Path | None = path.parent
        self._owner = os.fsencode(bookmark.stem if bookmark else "none")
        self._hash = xxhash.xxh3_128()
        self._length = 0  # With what is not yet synced, like the hash.
        self._is_changed = False
        self._guard = threading.RLock()  # Appends and syncs come on different threads.
        try:
            with contextlib.ExitStack() as undo:
                self._file = undo.enter_context(path.open("a+b", buffering=0))
                _lock(self._file, path, undo)
                self._take_over(None if fresh else self._earlier_bookmark())
                self._held = undo.pop_all()
        except OSError as error:
            raise InputError(f"cannot list to {path}: {error.strerror}") from None

    def append(self, lines: bytes) -> Mark:
        with self._guard:
            self._check_size()
            if lines and self._bookmark.is_closed:
                head = b"" if self._length else lines[:HEAD_BYTES]
                self._save(replace(self._bookmark, is_closed=False, head=head))
            try:
                write_all(self._file, lines)
            except OSError:  # A full disk takes a part, which `close` must know as its own.
                self._length = min(self._size(), self._length + len(lines))
                raise
            self._length += len(lines)
            self._hash.update(lines)
            return Mark(self._length, self._hash.digest())

    def sync(self, mark: Mark, written: JobUpdate) -> None:
        os.fsync(self._file.fileno())
        is_last = bookmarks.is_whole(written)
        if is_last:
            self._read_back(mark)
        with self._guard:
            self._check_path()
            self._check_size()
            synced = replace(self._bookmark, length=mark.length, digest=mark.digest, saved=written)
            head = b"" if mark.length else synced.head
            self._save(replace(synced, is_closed=synced.is_closed or is_last, head=head))

    def close(self) -> None:
        """What was not synced is cut off, so the file ends with a whole line."""
        with self._guard, self._held:
            if self._bookmark.is_closed:
                return
            with contextlib.suppress(ChangedError):
                self._check_path()
                self._check_size()
            if not self._is_changed:
                self._cut(self._bookmark.length)
            self._save(replace(self._bookmark, is_closed=True, head=b""))

    # Opening

    def _earlier_bookmark(self) -> Bookmark | None:
        try:
            return bookmarks.read_bookmark(self._bookmark_path) if self._bookmark_path else None
        except (OSError, MalformedError):
            if not self._size():
                return None
            raise InputError(
                f"{self._bookmark_path} is damaged, so {self._path} cannot be continued. {ADVICE}"
            ) from None

    def _take_over(self, found: Bookmark | None) -> None:
        if found and found.length and not self._size():
            log.warning("%s is missing or empty, so its listing starts again", self._path)
            found = None
        if found and not self._is_recognised(found):
            raise InputError(f"{self._path} is no longer as this job's listing left it. {ADVICE}")
        self._length = found.length if found else 0
        self.mark = Mark(self._length, self._hash.digest())
        self.saved = found.saved if found else None
        path = os.fsencode(self._path)
        closed = Bookmark(path, self._length, b"", self.saved, self.mark.digest, is_closed=True)
        if found:  # First, or a crash could leave a tail that the bookmark disowns.
            self._cut(found.length)
        self._save(closed)
        self._cut(closed.length)
        _set_owner(self._file, self._owner)

    def _is_recognised(self, found: Bookmark) -> bool:
        size = self._size()
        if size < found.length or (size > found.length and not self._is_own_tail(found)):
            return False
        self._hash = _hash_of(self._file, found.length)
        if found.digest is not None:
            return self._hash.digest() == found.digest
        start = max(0, found.length - TAIL_BYTES)
        return hashlib.sha256(self._read(start, found.length)).digest() == found.tail_digest

    def _is_own_tail(self, found: Bookmark) -> bool:
        """Whether what follows the bookmarked bytes is what a crash left unsynced."""
        # Another listing of the same search may well begin with the same lines.
        if found.is_closed or found.is_finished or _owner_of(self._file) not in (None, self._owner):
            return False
        head = self._read(0, len(found.head))
        return bool(found.length or (head and found.head.startswith(head)))

    # Noticing changes

    def _check_size(self) -> None:
        size = self._size()
        if size > self._length:
            raise self._changed("added to")
        if size < self._length:
            raise self._changed("emptied or cut short")

    def _check_path(self) -> None:
        try:
            at_path = self._path.stat()
        except (FileNotFoundError, NotADirectoryError):
            raise self._changed("removed or renamed") from None
        if not os.path.samestat(at_path, os.fstat(self._file.fileno())):
            raise self._changed("replaced")

    def _read_back(self, mark: Mark) -> None:
        self._check_path()
        self._check_size()
        modified_ns = self._path.stat().st_mtime_ns
        with self._path.open("rb", buffering=0) as file:
            digest = _hash_of(file, mark.length).digest()
        # Reading a large file takes a while, and an edit may land behind the reader.
        if digest != mark.digest or self._path.stat().st_mtime_ns != modified_ns:
            raise self._changed("edited")

    def _changed(self, how: str) -> ChangedError:
        self._is_changed = True
        return ChangedError(
            f"the listing's file was {how} while it was being written, so it is not whole. "
            f"Give the same command with --fresh to write {plain(self._path)} again"
        )

    # The disk

    def _size(self) -> int:
        return os.fstat(self._file.fileno()).st_size

    def _read(self, start: int, end: int) -> bytes:
        self._file.seek(start)
        return self._file.read(end - start)

    def _cut(self, length: int) -> None:
        if self._size() > length:
            self._file.truncate(length)
            os.fsync(self._file.fileno())

    def _save(self, bookmark: Bookmark) -> None:
        if self._bookmark_path:
            bookmarks.write_bookmark(self._bookmark_path, bookmark)
        self._bookmark: Bookmark = bookmark


def _hash_of(file: BinaryIO, length: int) -> xxhash.xxh3_128:
    hashed = xxhash.xxh3_128()
    file.seek(0)
    while length and (piece := file.read(min(length, READ_BYTES))):
        hashed.update(piece)
        length -= len(piece)
    return hashed


def _set_owner(file: BinaryIO, job: bytes) -> None:
    """Label the file with the job that last took it, where files can have labels."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            os.setxattr(file.fileno(), OWNER_ATTRIBUTE, job)


def _owner_of(file: BinaryIO) -> bytes | None:
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            return os.getxattr(file.fileno(), OWNER_ATTRIBUTE)
    return None


def _lock(file: BinaryIO, path: Path, held: contextlib.ExitStack) -> None:
    """Raises LockedError. Where the lock does not keep every host out, a claim lies beside it."""
    real = path.resolve()
    try:
        reach = claims.reach_of(lock_open_file(file.fileno()), real)
        if reach != "all" and sys.platform != "win32":
            # If the folder takes no claim, a second writer is still noticed, as any change is.
            with contextlib.suppress(OSError):
                held.enter_context(claims.claiming(real.with_name(f".{real.name}.owner"), reach))
    except (BlockingIOError, claims.TakenError) as taken:
        if isinstance(taken, claims.TakenError) and taken.doubt:
            raise LockedError(f"{path} {taken.doubt}") from None
        raise LockedError(f"another job is writing its listing to {path}") from None
