"""The listings that this node writes: opening each, taking it up again, and closing it."""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable
from pathlib import Path

from treeswarm.kernels.contract import InputError, JobRules
from treeswarm.node.jobs.spec import listing_token
from treeswarm.node.listing import sinks
from treeswarm.node.listing.bookmark import Bookmark, read_bookmark
from treeswarm.node.listing.file import File, LockedError
from treeswarm.node.listing.writer import Order, Writer
from treeswarm.node.system.escaping import plain
from treeswarm.p2p.codec import MalformedError
from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.history import CORRECTION
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.queries import Queries
from treeswarm.p2p.protocol.records import JobId, Spec

log = logging.getLogger("treeswarm")


class ListingManager:
    def __init__(
        self,
        peer: Queries[JobRules],
        handle: Callable[[events.Event], None],
        folder: Path | None,
        is_corrected: Callable[[Spec], Awaitable[bool]],
    ) -> None:
        self.errors: dict[JobId, OSError] = {}
        self._peer = peer
        self._handle = handle
        self._folder = folder
        self._is_corrected = is_corrected
        self._writers: dict[JobId, Writer] = {}
        self._closing: dict[JobId, asyncio.Task[None]] = {}
        self._opening: set[JobId] = set()  # Opened, or about to be, and not yet claimed.
        self._reopening: dict[JobId, asyncio.Task[None]] = {}
        self._is_closed = False

    async def is_outdated(self, spec: Spec, known: Job[JobRules] | None) -> bool:
        """Whether a listing must start again, as the first release began it with other steps."""
        if not spec.listing:
            return False
        where, found = self._bookmark(spec.id), None
        with contextlib.suppress(OSError, MalformedError):  # `open` reports that.
            found = read_bookmark(where) if where else None
        written = found.saved if found else None
        if written and written.extension:
            is_suspect = False
        else:
            is_suspect = bool(written or (known and known.may_have_released_results))
        if is_outdated := is_suspect and await self._is_corrected(spec):
            log.warning("the listing of %s starts again, after %s", spec.family, CORRECTION)
        return is_outdated

    async def open(self, job: JobId, path: Path, fresh: bool) -> sinks.Sink:
        """Make ready to write a job, before it is submitted. Raises InputError."""
        was_writing = job in self._writers
        self._opening.add(job)
        self.finish(job)
        if job in self._closing:
            await self._closing[job]
        if sinks.is_stream(path):
            return sinks.Stream(path)
        try:
            return await asyncio.to_thread(File, path, self._bookmark(job), fresh)
        except InputError as error:
            self._opening.discard(job)
            if was_writing:
                self._fail(job, error)
            raise

    def claim(self, job: JobId, sink: sinks.Sink) -> None:
        """Become the writer of a job that the peer knows."""
        self._opening.discard(job)
        self._writers[job] = Writer(job, sink, self._peer, self._handle)
        family = self._peer.jobs[job].rules
        assert family
        self._handle(events.Claimed(job, sink.saved, family.optimises))
        if not self._peer.jobs[job].is_open:
            self.finish(job)

    async def resume(self, job: JobId) -> None:
        """After a restart: write on, if there is a bookmark and its file is here."""
        copy, where = self._peer.jobs[job], self._bookmark(job)
        try:
            found = read_bookmark(where) if where and copy.rules else None
        except (OSError, MalformedError) as error:
            log.warning("%s is damaged (%s); submit the job again with --fresh", where, error)
            return
        if found and found.is_finished:  # The file is its owner's now.
            self._handle(events.Claimed(job, found.saved, optimises=False))
        elif found and copy.control.state == "running":
            await self._write_on(job, found)

    def write(self, order: Order) -> None:
        job = order.job
        if writer := self._writers.get(job):
            writer.write(order)
        elif not (self._is_closed or job in self._opening or job in self._reopening):
            # The job had ended here, and a copy of this node has submitted it again.
            self._reopening[job] = asyncio.create_task(self.resume(job))
            self._reopening[job].add_done_callback(lambda _: self._reopening.pop(job))

    def finish(self, job: JobId) -> None:
        if writer := self._writers.pop(job, None):
            if writer.error:
                self.errors[job] = writer.error
            self._closing[job] = asyncio.create_task(self._close(job, writer))

    async def close(self) -> None:
        self._is_closed = True
        await asyncio.gather(*self._reopening.values())
        for job in list(self._writers):
            self.finish(job)
        await asyncio.gather(*self._closing.values())

    async def _close(self, job: JobId, writer: Writer) -> None:
        await writer.close()
        if job not in self._peer.jobs and (bookmark := self._bookmark(job)):  # It was removed.
            with contextlib.suppress(OSError):
                bookmark.unlink()

    async def _write_on(self, job: JobId, found: Bookmark) -> None:
        """A state folder that was copied from another machine has bookmarks too. It may take up
        a file that it has whole, but only the submitter may start one again, or fail the job."""
        copy, path = self._peer.jobs[job], found.file
        is_submitter = copy.spec.listing == listing_token(self._peer.me.author, str(path))
        try:
            if not (is_submitter or _has_lines(path)):
                raise InputError(f"{path} is not on this machine")
            if sinks.is_stream(path):
                raise InputError(f"{path} is no longer a plain file")
            fresh = await self.is_outdated(copy.spec, copy)
            sink = await self.open(job, path, fresh)
            if fresh:
                self._handle(events.Submitted(copy.spec, copy.control.options, fresh=True))
                self._handle(events.Corrected(job))
            self.claim(job, sink)
        except InputError as error:
            log.warning("this node does not write the listing of %s: %s", copy.title, error)
            if is_submitter and not isinstance(error, LockedError):
                self._fail(job, error)

    def _fail(self, job: JobId, error: InputError) -> None:
        if job in self._peer.jobs and self._peer.jobs[job].is_open:
            self._handle(events.Failed(job, plain(error)))

    def _bookmark(self, job: JobId) -> Path | None:
        return self._folder / f"{job}.listing" if self._folder else None


def _has_lines(path: Path) -> bool:
    try:
        return path.stat().st_size > 0
    except OSError:
        return False
