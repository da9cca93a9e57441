"""The log that a batch script shares with `run --mpi`, to carry one job through many rounds.

An exit status cannot tell the script what to do next. With --competition, 10 is a finished SAT job
and an unfinished MaxSAT job, and a launcher reports a signal for any rank that it has killed.
So rank 0 appends these lines to the file that $TREESWARM_ROUNDS names:

    begun JOB    the job is saved, so --fresh has done its work and later rounds ignore it
    advanced     a checkpoint holds more than it did when this round began
    stopped      the run has stopped with its progress saved, and the same command resumes it
    unsaved      the run keeps no checkpoint, so another round would only repeat it
    exit N       the command has printed everything, and all ranks will exit with N

The script may add lines of its own.
"""

import asyncio
import contextlib
import logging
import os
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Final

from treeswarm.kernels.contract import JobRules
from treeswarm.node.runtime import Node
from treeswarm.node.storage.checkpoints import EVERY_S, Checkpoints
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.records import JobId

VARIABLE: Final = "TREESWARM_ROUNDS"

log = logging.getLogger("treeswarm")


class RoundLog:
    """Without a path, it is empty and keeps nothing."""

    def __init__(self, path: Path | None = None) -> None:
        self._path = path

    @classmethod
    def from_environment(cls) -> "RoundLog":
        name = os.environ.pop(VARIABLE, None)  # A program that the job runs must not inherit it.
        return cls(Path(name) if name else None)

    def has_begun(self, job: JobId) -> bool:
        """Raises OSError if the log cannot be read, since a guess might discard the progress."""
        if not self._path:
            return False
        with self._path.open("a+", errors="replace") as file:
            file.seek(0)
            return f"begun {job}\n" in file

    def note(self, line: str) -> None:
        if not self._path:
            return
        try:
            with self._path.open("a") as file:
                print(line, file=file, flush=True)
                os.fsync(file.fileno())  # The next round may follow this host's failure.
        except OSError as error:
            log.warning("cannot write to %s: %s", self._path, error.strerror)

    @contextlib.asynccontextmanager
    async def following(
        self, node: Node, job: Job[JobRules], saves: Checkpoints | None
    ) -> AsyncIterator[None]:
        """Log the job's progress as it is saved, since a round may be killed at any time."""
        if not saves:
            self.note("unsaved")
        if not (self._path and saves):
            yield
            return
        at_first, noted = _achieved(job), set[str]()

        async def catch_up() -> None:
            due = [f"begun {job.id}", *["advanced"] * (_achieved(job) != at_first)]
            if noted.issuperset(due):
                return
            await node.save()
            for line in due:
                if line not in noted and not saves.trouble:
                    noted.add(line)
                    self.note(line)

        async def keep_up() -> None:
            while True:
                await asyncio.sleep(EVERY_S)
                await asyncio.shield(catch_up())  # A save must not be abandoned half way.

        await catch_up()
        task = asyncio.create_task(keep_up())
        try:
            yield
        finally:
            task.cancel()
        await catch_up()


def _achieved(job: Job[JobRules]) -> object:
    """Not the count of nodes: that also grows in a part that is begun again in every round."""
    return job.ledger.coverage, job.knowledge, job.audit.checked_share()
