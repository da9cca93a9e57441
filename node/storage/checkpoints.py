"""Checkpoints: each job's whole replica in a file of its own, with the one before it kept too.

A large problem is written once, to a third file.
"""

import asyncio
import contextlib
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Final

from msgspec.structs import replace

from treeswarm.node.errors import NodeError
from treeswarm.node.storage.file_format import decode_file, encode_file
from treeswarm.node.storage.state_dir import write_durably
from treeswarm.p2p import codec
from treeswarm.p2p.codec import MalformedError
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.records import JobId, JobUpdate

MAGIC: Final = b"treeswarm checkpoint\n"
PROBLEM_MAGIC: Final = b"treeswarm problem\n"
VERSION: Final = 1
EVERY_S: Final = 5.0

log = logging.getLogger("treeswarm")


def encode(update: JobUpdate) -> bytes:
    return encode_file(MAGIC, VERSION, codec.pack(update))


def decode(content: bytes, problem_file: Path | None = None) -> JobUpdate:
    """Raises MalformedError if it is damaged, and NodeError if it is from a later treeswarm."""
    update = codec.unpack_as(JobUpdate, decode_file(MAGIC, VERSION, content))
    if update.manifest and problem_file:
        try:
            problem = decode_file(PROBLEM_MAGIC, VERSION, problem_file.read_bytes())
        except (FileNotFoundError, MalformedError):
            raise MalformedError(f"{problem_file.name} is missing or damaged") from None
        update = replace(update, spec=replace(update.manifest.spec, problem=problem))
    if not update.spec or update.spec.id != update.job:
        raise MalformedError("it does not hold the job that it names")
    return update


class Checkpoints:
    """The checkpoints in one subdir of a state folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.trouble: str | None = None  # Why the last save failed, if it did.
        self._changed: set[JobId] = set()
        self._problems: set[JobId] = set()  # The large ones that are safely here.
        self._damaged: set[Path] = set()
        self._saving = asyncio.Lock()

    def jobs(self) -> list[JobId]:
        paths = [*self.folder.glob("*.checkpoint"), *self.folder.glob("*.previous")]
        return sorted({path.stem for path in paths})

    def load(self, job: JobId) -> JobUpdate | None:
        """The newest checkpoint of a job that is whole."""
        newest, previous = self._paths(job)
        for path in (newest, previous):
            try:
                update = decode(path.read_bytes(), self._problem_file(job))
            except FileNotFoundError:
                continue
            except NodeError as error:
                raise NodeError(f"{path}: {error}") from None
            except (OSError, MalformedError) as error:
                self._damaged.add(path)
                falls_back = path == newest and previous.exists()
                then = "using the checkpoint before it" if falls_back else "going on without it"
                log.warning("%s is damaged (%s); %s", path, error, then)
            else:
                self._problems.add(update.job)
                return update if update.job == job else None
        return None

    def saved_at(self, job: JobId) -> float:
        return max((path.stat().st_mtime for path in self._paths(job) if path.exists()), default=0)

    def mark_changed(self, job: JobId) -> None:
        self._changed.add(job)

    def mark_clean(self, job: JobId) -> None:
        """Note that a job is just as it was loaded, so that it is not written again."""
        if self._paths(job)[0] not in self._damaged:
            self._changed.discard(job)

    def discard(self, job: JobId) -> None:
        self._problems.discard(job)
        for path in (*self._paths(job), self._problem_file(job)):
            path.unlink(missing_ok=True)

    async def save(self, jobs: Mapping[JobId, Job]) -> None:
        """Write the jobs that have changed. A failure is reported once, and stops nothing."""
        async with self._saving:
            changed = sorted(self._changed)
            try:
                for job in changed:
                    self._changed.discard(job)
                    await asyncio.to_thread(self._write, jobs[job].whole(), jobs[job].spec.problem)
            except OSError as error:
                self._changed.add(job)
                if not self.trouble:
                    log.warning(
                        "cannot save progress in %s (%s); the search goes on, and will try again",
                        self.folder,
                        error.strerror,
                    )
                self.trouble = error.strerror or str(error)
            else:
                if self.trouble and changed:
                    log.warning("progress is being saved again")
                    self.trouble = None

    def _write(self, update: JobUpdate, problem: bytes) -> None:
        if update.manifest and update.job not in self._problems:
            write_durably(
                self._problem_file(update.job), encode_file(PROBLEM_MAGIC, VERSION, problem)
            )
            self._problems.add(update.job)
        newest, previous = self._paths(update.job)
        # A damaged file must not take the place of the good one before it.
        for path in self._damaged & {newest, previous}:
            with contextlib.suppress(FileNotFoundError):
                path.replace(path.with_name(f"{path.name}.damaged"))
            self._damaged.remove(path)
        write_durably(newest, encode(update), keep_as=previous)

    def _problem_file(self, job: JobId) -> Path:
        return self.folder / f"{job}.problem"

    def _paths(self, job: JobId) -> tuple[Path, Path]:
        return self.folder / f"{job}.checkpoint", self.folder / f"{job}.previous"
