"""Writing one listing off the event loop, and telling the peer what is written and what is safe."""

import asyncio
import contextlib
from collections.abc import Callable
from functools import partial
from typing import Final

from treeswarm.kernels.contract import JobRules
from treeswarm.node.listing.bookmark import is_whole
from treeswarm.node.listing.file import ChangedError
from treeswarm.node.listing.sinks import Sink
from treeswarm.node.system.aio import in_background
from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.messages import Chunk
from treeswarm.p2p.protocol.queries import Queries
from treeswarm.p2p.protocol.records import JobId

SYNC_S: Final = 0.5
LAST_WRITE_S: Final = 0.3  # A stream's reader may never read again.


class Writer:
    def __init__(
        self,
        job: JobId,
        sink: Sink,
        peer: Queries[JobRules],
        handle: Callable[[events.Event], None],
    ) -> None:
        self.error: OSError | None = None
        self._job = job
        self._sink = sink
        self._peer = peer
        self._handle = handle
        self._mark = sink.mark
        self._chunks: asyncio.Queue[Chunk | None] = asyncio.Queue()
        self._unsynced = asyncio.Event()
        self._hurry = asyncio.Event()
        self._closing = False
        self._has_synced_all = is_whole(sink.saved)
        self._appending = asyncio.create_task(self._keep_appending())
        self._syncing = asyncio.create_task(self._keep_syncing())

    def write(self, chunk: Chunk) -> None:
        self._chunks.put_nowait(chunk)

    async def close(self) -> None:
        """Drop the chunks that wait, and make the rest safe."""
        self._closing = True
        self._chunks.put_nowait(None)
        await asyncio.wait([self._appending], timeout=LAST_WRITE_S)
        is_idle = not self._appending.cancel()
        self._unsynced.set()
        self._hurry.set()
        await self._syncing
        if is_idle:
            with contextlib.suppress(OSError):
                await in_background(self._sink.close)

    async def _keep_appending(self) -> None:
        while (chunk := await self._chunks.get()) and not self._closing:
            lines = chunk.lines
            if whole := self._peer.completed_by(chunk):
                family = self._peer.jobs[self._job].rules
                assert family
                lines += await in_background(partial(family.last_lines, whole.root))
            try:
                self._mark = await in_background(partial(self._sink.append, lines))
            except OSError as error:
                self._fail(error)
                return
            self._handle(events.Written(self._job, chunk.segment.range))
            self._unsynced.set()
            if self._peer.has_written_all(self._job):
                self._hurry.set()

    async def _keep_syncing(self) -> None:
        is_last = False
        while not is_last:
            await self._unsynced.wait()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._hurry.wait(), SYNC_S)
            self._unsynced.clear()
            is_last = self._closing and (self._appending.done() or self._appending.cancelling() > 0)
            if self._has_synced_all:  # The file is its owner's now, to move or edit.
                return
            written = self._peer.written(self._job)
            try:
                await in_background(partial(self._sink.sync, self._mark, written))
            except OSError as error:
                self._fail(error)
                return  # After a failed sync, a second may succeed and yet have lost the data.
            self._has_synced_all = is_whole(written)
            self._handle(events.Synced(written))

    def _fail(self, error: OSError) -> None:
        if not self.error:
            self.error = error
            is_changed = isinstance(error, ChangedError)
            reason = str(error) if is_changed else f"cannot write the listing: {error.strerror}"
            if self._job in self._peer.jobs and self._peer.jobs[self._job].is_open:
                self._handle(events.Failed(self._job, reason))
