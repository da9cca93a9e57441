"""The code that a node's owner submitted with a job. The node keeps it, and only runners open it.

It is never sent to a peer. Its file goes when the job's tombstone is written.
"""

import asyncio
import logging
import sys
from pathlib import Path
from typing import Final

import msgspec

from treeswarm.node.errors import NodeError
from treeswarm.node.jobs.user_code import Source
from treeswarm.node.storage.file_format import decode_file, encode_file
from treeswarm.node.storage.state_dir import write_durably
from treeswarm.p2p.codec import MalformedError
from treeswarm.p2p.protocol.records import JobId

MAGIC: Final = b"treeswarm code\n"
VERSION: Final = 1

log = logging.getLogger("treeswarm")


class Code(msgspec.Struct, frozen=True):
    source: Source
    fingerprint: str  # Of the job, as it was submitted.
    python: str = sys.implementation.cache_tag

    @property
    def is_for_this_python(self) -> bool:
        """A pickle may hold bytecode, which would crash another version."""
        return not self.source.pickled or self.python == sys.implementation.cache_tag


def encode(code: Code) -> bytes:
    return encode_file(MAGIC, VERSION, msgspec.msgpack.encode(code))


def decode(content: bytes) -> Code:
    """Raises MalformedError if it is damaged, and NodeError if it is from a later treeswarm."""
    try:
        return msgspec.msgpack.decode(decode_file(MAGIC, VERSION, content), type=Code)
    except msgspec.DecodeError as error:
        raise MalformedError(str(error)) from None


class SubmittedCode:
    """A job's code is read when the job is opened, so waiting jobs cost no memory."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._unsaved: dict[JobId, Code] = {}
        self._saving = asyncio.Lock()

    def hold(self, job: JobId, code: Code) -> None:
        self._unsaved[job] = code

    def drop(self, job: JobId) -> None:
        self._unsaved.pop(job, None)

    async def save(self) -> None:
        """What cannot be written is still run, and is tried again by the next call."""
        async with self._saving:
            for job, code in list(self._unsaved.items()) if self._folder else ():
                try:
                    await asyncio.to_thread(write_durably, self._path(job), encode(code))
                except OSError as error:
                    log.debug("cannot save the code of %s: %s", job, error.strerror)
                    return
                if self._unsaved.get(job) is code:
                    del self._unsaved[job]

    def source_for(self, job: JobId, fingerprint: str) -> Source | None:
        """None too if the job has since been started afresh, elsewhere, with other code."""
        code = self._unsaved.get(job) or self._read(job)
        return code.source if code and fingerprint in ("", code.fingerprint) else None

    def _read(self, job: JobId) -> Code | None:
        if not (self._folder and self._path(job).is_file()):
            return None
        try:
            code = decode(self._path(job).read_bytes())
            if code.is_for_this_python:
                return code
            cause = f"it is for {code.python}"
        except (OSError, MalformedError, NodeError) as error:
            cause = str(error)
        log.warning("%s cannot be used (%s); submit the job again", self._path(job), cause)
        return None

    def _path(self, job: JobId) -> Path:
        assert self._folder
        return self._folder / f"{job}.code"
