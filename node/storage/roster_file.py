"""The roster on disk: the volunteers' invites and their credit."""

import asyncio
import contextlib
import hashlib
import logging
import stat
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Final

from msgspec.structs import replace

from treeswarm.node.errors import NodeError
from treeswarm.node.storage.file_format import decode_file, encode_file
from treeswarm.node.storage.state_dir import write_durably
from treeswarm.p2p import codec
from treeswarm.p2p.codec import MalformedError
from treeswarm.p2p.protocol.loans import Invitation, RosterRow
from treeswarm.p2p.protocol.records import Fields

MAGIC: Final = b"treeswarm roster\n"
VERSION: Final = 1

log = logging.getLogger("treeswarm")


class SavedRoster(Fields, frozen=True):
    swarm: bytes  # A hash of the secret under which its invites were made.
    rows: tuple[RosterRow, ...]


def path_in(subdir: Path) -> Path:
    return subdir / "roster"


def encode(secret: bytes, rows: Iterable[RosterRow]) -> bytes:
    return encode_file(MAGIC, VERSION, codec.pack(SavedRoster(_hash_of(secret), tuple(rows))))


def decode(secret: bytes, content: bytes) -> tuple[RosterRow, ...]:
    """Invites that were made under another secret come back revoked.

    Raises MalformedError if it is damaged, and NodeError if it is from a later treeswarm.
    """
    saved = codec.unpack_as(SavedRoster, decode_file(MAGIC, VERSION, content))
    if saved.swarm == _hash_of(secret):
        return saved.rows
    return tuple(
        replace(row, is_revoked=True) if isinstance(row, Invitation) else row for row in saved.rows
    )


def read(subdir: Path, secret: bytes) -> tuple[RosterRow, ...]:
    """Raises OSError, or as `decode` does."""
    path = path_in(subdir)
    try:
        if not stat.S_ISREG(path.stat().st_mode):  # Reading a pipe would wait for ever.
            raise MalformedError("it is not a plain file")
        return decode(secret, path.read_bytes())
    except FileNotFoundError:
        return ()


def set_aside(subdir: Path, suffix: str) -> None:
    """Raises OSError."""
    with contextlib.suppress(FileNotFoundError):
        path_in(subdir).replace(path_in(subdir).with_suffix(suffix))


class RosterFile:
    """A running node's roster file. A failure is reported once, and stops nothing.

    No earlier copy is kept to fall back on, since that could bring a revoked invite back.
    """

    def __init__(self, subdir: Path, secret: bytes) -> None:
        self.trouble: str | None = None  # Why the last save failed, if it did.
        self.is_stale = False
        self._subdir, self._secret = subdir, secret
        self._path = path_in(subdir)
        self._is_damaged = self._is_later = False
        self._saving = asyncio.Lock()

    def load(self) -> tuple[RosterRow, ...]:
        then = "the invites and the credit will be fetched from any other member"
        try:
            return read(self._subdir, self._secret)
        except NodeError as error:
            self._is_later = True
            log.warning("%s: %s. Meanwhile %s", self._path, error, then)
        except (OSError, MalformedError) as error:
            self._is_damaged = True
            log.warning("%s is damaged (%s); %s", self._path, error, then)
        return ()

    async def save(self, rows: Callable[[], Iterable[RosterRow]]) -> None:
        """Write it if it is stale. By the time this returns, no earlier save is under way."""
        async with self._saving:
            if not self.is_stale:
                return
            self.is_stale = False
            try:
                await asyncio.to_thread(self._write, tuple(rows()))
            except (OSError, NodeError) as error:
                cause = getattr(error, "strerror", None) or str(error)
                if not self.trouble:
                    log.warning("cannot write %s (%s); will try again", self._path, cause)
                self.is_stale, self.trouble = True, cause
            else:
                self.trouble = None

    def _write(self, rows: tuple[RosterRow, ...]) -> None:
        if self._is_later:
            raise NodeError("it is from a later treeswarm")
        if self._is_damaged:
            set_aside(self._subdir, ".damaged")
            self._is_damaged = False
        write_durably(self._path, encode(self._secret, rows))


def _hash_of(secret: bytes) -> bytes:
    return hashlib.blake2b(secret, digest_size=16, person=b"roster").digest()
