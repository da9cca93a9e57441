"""Writing one listing off the event loop, and telling the peer what is written and what is safe."""

import asyncio
import contextlib
from collections.abc import Callable
from functools import partial
from typing import Final, TypeAlias

from treeswarm.kernels.contract import JobRules
from treeswarm.node.listing.bookmark import is_whole
from treeswarm.node.listing.file import ChangedError
from treeswarm.node.listing.sinks import Mark, Sink
from treeswarm.node.listing.spools import Spools
from treeswarm.node.system.aio import in_background
from treeswarm.node.system.file_lines import FileLines
from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.effects import DropSpool, Spool, Write
from treeswarm.p2p.protocol.queries import Queries
from treeswarm.p2p.protocol.records import JobId

SYNC_S: Final = 0.5
LAST_WRITE_S: Final = 0.3  # A stream's reader may never read again.
COPY_BYTES: Final = 1 << 22

Order: TypeAlias = Write | Spool | DropSpool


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
        self._orders: asyncio.Queue[Order | None] = asyncio.Queue()
        self._spools = Spools(sink.folder)
        self._unsynced = asyncio.Event()
        self._hurry = asyncio.Event()
        self._closing = False
        self._has_synced_all = is_whole(sink.saved)
        self._appending = asyncio.create_task(self._keep_appending())
        self._syncing = asyncio.create_task(self._keep_syncing())

    def write(self, order: Order) -> None:
        self._orders.put_nowait(order)

    async def close(self) -> None:
        """Drop the chunks that wait, and make the rest safe."""
        self._closing = True
        self._orders.put_nowait(None)
        await asyncio.wait([self._appending], timeout=LAST_WRITE_S)
        is_idle = not self._appending.cancel()
        self._unsynced.set()
        self._hurry.set()
        await self._syncing
        if is_idle:
            with contextlib.suppress(OSError):
                await in_background(self._sink.close)
            with contextlib.suppress(OSError):
                await in_background(self._spools.close)

    async def _keep_appending(self) -> None:
        try:
            while (order := await self._orders.get()) and not self._closing:
                match order:
                    case Write():
                        await self._append(order)
                    case Spool(sender, fragment):
                        await in_background(partial(self._spools.write, fragment))
                        self._handle(events.Spooled(sender, fragment))
                    case DropSpool(spool=key):
                        await in_background(partial(self._spools.drop, key))
        except OSError as error:
            self._fail(error)

    async def _append(self, order: Write) -> None:
        """The mark moves only past a whole chunk, so no bookmark ever holds a part of one."""
        chunk, lines = order.chunk, order.chunk.lines
        if order.spool:
            spool = self._spools.take(order.spool)
            for start in range(0, len(spool), COPY_BYTES):
                if self._closing:
                    return
                await in_background(partial(self._copy, spool, start))
        if whole := self._peer.completed_by(chunk):
            family = self._peer.jobs[self._job].rules
            assert family
            lines += await in_background(partial(family.last_lines, whole.root))
        self._mark = await in_background(partial(self._sink.append, lines))
        self._handle(events.Written(self._job, chunk.segment.range))
        self._unsynced.set()
        if self._peer.has_written_all(self._job):
            self._hurry.set()

    def _copy(self, spool: FileLines, start: int) -> Mark:
        return self._sink.append(spool[start : start + COPY_BYTES])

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
