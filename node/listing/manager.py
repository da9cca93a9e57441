"""The listings that this node writes: opening each, taking it up again, and closing it."""

import asyncio
import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import cast

from treeswarm.kernels.contract import Family, InputError
from treeswarm.node.listing import sinks
from treeswarm.node.listing.writer import Writer
from treeswarm.p2p.ledger import Ledger
from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.messages import Chunk
from treeswarm.p2p.protocol.queries import Queries
from treeswarm.p2p.protocol.records import ANYONE, JobId

log = logging.getLogger("treeswarm")


class ListingManager:
    def __init__(
        self, peer: Queries, handle: Callable[[events.Event], None], folder: Path | None
    ) -> None:
        self.errors: dict[JobId, OSError] = {}
        self._peer = peer
        self._handle = handle
        self._folder = folder
        self._writers: dict[JobId, Writer] = {}
        self._closing: dict[JobId, asyncio.Task[None]] = {}

    async def open(self, job: JobId, path: Path, fresh: bool) -> sinks.Sink:
        """Make ready to write a job, before it is submitted. Raises InputError."""
        self.finish(job)
        if job in self._closing:
            await self._closing[job]
        if sinks.is_stream(path):
            return sinks.Stream(path)
        return await asyncio.to_thread(sinks.File, path, self._bookmark(job), fresh)

    def claim(self, job: JobId, sink: sinks.Sink) -> None:
        """Become the writer of a job that the peer knows."""
        self._writers[job] = Writer(job, sink, self._peer, self._handle)
        family = cast(Family, self._peer.jobs[job].rules)
        self._handle(events.Claimed(job, sink.saved, family.optimises))
        if not self._peer.jobs[job].is_open:
            self.finish(job)

    async def resume(self, job: JobId) -> None:
        """After a restart: write on, if the bookmark says that this node was the writer."""
        copy, where = self._peer.jobs[job], self._bookmark(job)
        found = sinks.read_bookmark(where) if where and copy.rules else None
        if not (found and copy.rules):
            return
        segments = found.saved.ledgers_by_author[ANYONE] if found.saved else ()
        if Ledger().merge(segments, copy.rules.combine).complete:  # The file is its owner's now.
            self._handle(events.Claimed(job, found.saved, optimises=False))
        elif copy.control.state == "running":
            try:
                self.claim(job, await self.open(job, Path(os.fsdecode(found.path)), fresh=False))
            except InputError as error:
                log.warning("%s", error)
                self._handle(events.Failed(job, str(error)))

    def write(self, chunk: Chunk) -> None:
        if writer := self._writers.get(chunk.job):
            writer.write(chunk)

    def finish(self, job: JobId) -> None:
        if writer := self._writers.pop(job, None):
            if writer.error:
                self.errors[job] = writer.error
            self._closing[job] = asyncio.create_task(writer.close())

    async def close(self) -> None:
        for job in list(self._writers):
            self.finish(job)
        await asyncio.gather(*self._closing.values())

    def _bookmark(self, job: JobId) -> Path | None:
        return self._folder / f"{job}.listing" if self._folder else None
