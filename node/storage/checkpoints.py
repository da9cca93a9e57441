"""Checkpoints: each job's whole replica in a file of its own, with the one before it kept too.

A large problem is written once, to a third file. A removed job leaves a tombstone: a checkpoint
that has no problem.
"""

import asyncio
import contextlib
import itertools
import logging
import re
import stat
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Final, Protocol

from msgspec.structs import replace

from treeswarm.node.errors import NodeError
from treeswarm.node.storage.file_format import decode_file, encode_file
from treeswarm.node.storage.state_dir import write_durably
from treeswarm.p2p import codec
from treeswarm.p2p.codec import MalformedError
from treeswarm.p2p.protocol.records import JobId, JobUpdate, Spec

MAGIC: Final = b"treeswarm checkpoint\n"
PROBLEM_MAGIC: Final = b"treeswarm problem\n"
VERSION: Final = 2
PROBLEM_VERSION: Final = 1
EVERY_S: Final = 5.0

log = logging.getLogger("treeswarm")


class Stored(Protocol):
    """A job, or the tombstone of one."""

    def whole(self) -> JobUpdate: ...


def is_tombstone(update: JobUpdate) -> bool:
    return not (update.spec or update.manifest)


def encode(update: JobUpdate) -> bytes:
    return encode_file(MAGIC, VERSION, codec.pack(update))


def decode(content: bytes, problem_file: Path | None = None) -> JobUpdate:
    """Raises MalformedError if it is damaged, and NodeError if it is from a later treeswarm."""
    update = codec.unpack_as(JobUpdate, decode_file(MAGIC, VERSION, content))
    if update.manifest and problem_file:
        try:
            problem = decode_file(PROBLEM_MAGIC, PROBLEM_VERSION, problem_file.read_bytes())
        except (FileNotFoundError, MalformedError):
            raise MalformedError(f"{problem_file.name} is missing or damaged") from None
        update = replace(update, spec=replace(update.manifest.spec, problem=problem))
    if not is_tombstone(update) and not (update.spec and update.spec.id == update.job):
        raise MalformedError("it does not hold the job that it names")
    return update


class Checkpoints:
    """The checkpoints in one subdir of a state folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.troubles: dict[JobId, str] = {}  # Why a job's last save failed, if it did.
        self._changed: set[JobId] = set()
        self._discarded: defaultdict[JobId, list[tuple[JobUpdate, str]]] = defaultdict(list)
        self._problems: set[JobId] = set()  # The large ones that are safely here.
        self._damaged: set[Path] = set()
        self._later: set[JobId] = set()  # Their files are a later treeswarm's, and must stay.
        self._saving: defaultdict[JobId, asyncio.Lock] = defaultdict(asyncio.Lock)

    @property
    def trouble(self) -> str | None:
        return next(iter(self.troubles.values()), None)

    def jobs(self) -> list[JobId]:
        paths = [*self.folder.glob("*.checkpoint"), *self.folder.glob("*.previous")]
        return sorted({path.stem for path in paths})

    def load(self, job: JobId) -> JobUpdate | None:
        """The newest checkpoint of a job that is whole. Raises NodeError for a later format."""
        newest, previous = self._paths(job)
        for path in (newest, previous):
            try:
                return self._read(job, path)
            except (FileNotFoundError, NotADirectoryError):
                continue
            except NodeError as error:
                self._later.add(job)
                raise NodeError(f"{path}: {error}") from None
            except (OSError, MalformedError) as error:
                self._damaged.add(path)
                falls_back = path == newest and previous.exists()
                then = "using the checkpoint before it" if falls_back else "going on without it"
                log.warning("%s is damaged (%s); %s", path, error, then)
        return None

    def has_tombstone(self, job: JobId) -> bool:
        newest = self._paths(job)[0]
        with contextlib.suppress(OSError, NodeError, MalformedError):
            return newest.is_file() and is_tombstone(decode(newest.read_bytes()))
        return False

    def mark_changed(self, job: JobId) -> None:
        self._changed.add(job)

    def mark_clean(self, job: JobId) -> None:
        """Note that a job is just as it was loaded, so that it is not written again."""
        if self._paths(job)[0] not in self._damaged and not self._discarded.get(job):
            self._changed.discard(job)

    def mark_damaged(self, job: JobId) -> None:
        """Note that a job's checkpoint was of no use, so that a new one does not destroy it."""
        self._damaged.add(self._paths(job)[0])

    def set_aside(self, saved: JobUpdate, epoch: str) -> None:
        """Keep a discarded epoch in a file of its own, before its checkpoint is next replaced."""
        self._discarded[saved.job].append((saved, epoch))
        self.mark_changed(saved.job)

    async def save(self, jobs: Mapping[JobId, Stored], only: JobId | None = None) -> None:
        """Write the jobs that have changed, or only one. A failure is reported once, stops
        nothing, and is tried again by the next call."""
        under_way = (job for job, lock in self._saving.items() if lock.locked())
        for job in [only] if only else sorted({*self._changed, *under_way}):
            async with self._saving[job]:
                if job in self._changed and job in jobs:
                    await self._save(job, jobs[job])

    async def _save(self, job: JobId, stored: Stored) -> None:
        self._changed.discard(job)
        discarded = self._discarded.pop(job, [])
        try:
            update = stored.whole()
            spec = None if is_tombstone(update) else getattr(stored, "spec", None)
            await asyncio.to_thread(self._write, update, spec, discarded)
        except Exception as error:  # Whatever is wrong with this job, the others must be saved.
            self._changed.add(job)
            self._discarded[job][:0] = discarded
            self._on_failure(job, getattr(error, "strerror", None) or str(error))
        else:
            if self.troubles.pop(job, None) and not self.troubles:
                log.warning("progress is being saved again")

    def _on_failure(self, job: JobId, cause: str) -> None:
        if cause not in self.troubles.values():
            log.warning(
                "cannot save progress in %s (%s); the search goes on, and will try again",
                self.folder,
                cause,
            )
        self.troubles[job] = cause

    def _read(self, job: JobId, path: Path) -> JobUpdate:
        if not stat.S_ISREG(path.stat().st_mode):  # Reading a pipe would wait for ever.
            raise MalformedError("it is not a plain file")
        update = decode(path.read_bytes(), self._problem_file(job))
        if update.job != job:
            raise MalformedError(f"it holds another job, {update.job}")
        if update.manifest:
            self._problems.add(job)
        return update

    def _write(
        self, update: JobUpdate, spec: Spec | None, discarded: list[tuple[JobUpdate, str]]
    ) -> None:
        if update.job in self._later:
            raise NodeError(f"the checkpoint of {update.job} is from a later treeswarm")
        if spec and update.manifest and update.job not in self._problems:
            content = encode_file(PROBLEM_MAGIC, PROBLEM_VERSION, spec.problem)
            write_durably(self._problem_file(update.job), content)
            self._problems.add(update.job)
        for saved, epoch in discarded:
            self._write_discarded(saved, epoch)
        newest, previous = self._paths(update.job)
        # A damaged file must not take the place of the good one before it.
        for path in self._damaged & {newest, previous}:
            with contextlib.suppress(FileNotFoundError):
                path.replace(path.with_name(f"{path.name}.damaged"))
            self._damaged.remove(path)
        write_durably(newest, encode(update), keep_as=previous)
        if is_tombstone(update):
            self._problems.discard(update.job)
            beside = (newest.with_suffix(suffix) for suffix in (".problem", ".listing", ".code"))
            for path in (previous, *beside):
                path.unlink(missing_ok=True)

    def _write_discarded(self, saved: JobUpdate, epoch: str) -> None:
        """More of an epoch may arrive after it was discarded, so no such file is replaced."""
        content, name = encode(saved), re.sub(r"[^0-9a-z]", "", epoch) or "0"
        for number in itertools.count(1):
            path = self.folder / f"{saved.job}.{name}-{number}.discarded"
            if not path.exists():
                write_durably(path, content)
                log.info("the discarded results are kept in %s", path)
                return
            if path.read_bytes() == content:
                return

    def _problem_file(self, job: JobId) -> Path:
        return self.folder / f"{job}.problem"

    def _paths(self, job: JobId) -> tuple[Path, Path]:
        return self.folder / f"{job}.checkpoint", self.folder / f"{job}.previous"
