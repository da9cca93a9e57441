"""A listing's bookmark: what its file holds, and enough to know that file from any other."""

import os
from pathlib import Path
from typing import Final

from msgspec import Struct

from treeswarm.node.errors import NodeError
from treeswarm.node.storage.file_format import decode_file, encode_file
from treeswarm.node.storage.state_dir import write_durably
from treeswarm.p2p import codec, ranges
from treeswarm.p2p.index import WHOLE
from treeswarm.p2p.protocol.records import ANYONE, Count, JobUpdate

MAGIC: Final = b"treeswarm listing\n"
VERSION: Final = 2
TAIL_BYTES: Final = 4_096
HEAD_BYTES: Final = 4_096


class Bookmark(Struct, frozen=True, array_like=True):
    """Saved beside the checkpoint: the file's first `length` bytes are these blocks' lines."""

    path: bytes
    length: Count
    tail_digest: bytes  # Version 1 has only this: the SHA-256 of the last `TAIL_BYTES` of them.
    saved: JobUpdate | None
    digest: bytes | None = None  # The 128-bit XXH3 of them all.
    is_closed: bool = False  # If so, nothing that follows them is the writer's.
    head: bytes = b""  # While `length` is 0: the first bytes, saved before they are written.

    @property
    def file(self) -> Path:
        return Path(os.fsdecode(self.path))

    @property
    def is_finished(self) -> bool:
        return is_whole(self.saved)


def is_whole(written: JobUpdate | None) -> bool:
    segments = written.ledgers_by_author.get(ANYONE, ()) if written else ()
    return ranges.union(each.range for each in segments) == (WHOLE,)


def read_bookmark(path: Path) -> Bookmark | None:
    """Raises OSError or MalformedError if it is damaged; NodeError if it is too new."""
    try:
        return codec.unpack_as(Bookmark, decode_file(MAGIC, VERSION, path.read_bytes()))
    except FileNotFoundError:
        return None
    except NodeError as error:
        raise NodeError(f"{path}: {error}") from None


def write_bookmark(path: Path, bookmark: Bookmark) -> None:
    write_durably(path, encode_file(MAGIC, VERSION, codec.pack(bookmark)))
