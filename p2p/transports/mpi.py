"""The MPI transport: frames between the ranks of one launch, as plain bytes.

MPI has nothing that an event loop can wait on, and its blocking calls spin. So every call here is
non-blocking, and is polled: often just after traffic, when more is likely, and seldom otherwise.
Importing this module initialises MPI. Only the main thread may use it.
"""

import asyncio
import itertools
import time
from array import array
from collections import deque
from collections.abc import Callable, Iterator
from typing import Final

import mpi4py

from treeswarm.p2p import frames
from treeswarm.p2p.protocol.records import Address, PeerId

mpi4py.rc.thread_level = "funneled"
mpi4py.rc.finalize = False  # It is collective, so a rank that fails alone would hang in it.

from mpi4py import MPI  # noqa: E402

SHORTEST_PAUSE_S: Final = 0.001
LONGEST_PAUSE_S: Final = 0.012
FRAMES_PER_TURN: Final = 64  # received before the loop attends to other things
MAX_UNSENT: Final = 128  # Frames that one rank has yet to take. Any more are dropped.
STOP: Final = b""  # No frame is empty.


def _pause_s(quiet_since: float) -> float:
    return min(max((time.monotonic() - quiet_since) / 4, SHORTEST_PAUSE_S), LONGEST_PAUSE_S)


def address_of(rank: int) -> Address:
    return f"rank:{rank}"


class World:
    """All the ranks: messages that are never lost, and collectives that wait without spinning."""

    def __init__(self) -> None:
        self._ranks = MPI.COMM_WORLD
        self.rank, self.size = self._ranks.Get_rank(), self._ranks.Get_size()
        self._leaving: dict[int, deque[MPI.Request]] = {}  # A request keeps its buffer alive.
        self._arriving: list[tuple[MPI.Request, int, bytearray]] = []

    def send(self, rank: int, content: bytes) -> None:
        # A plain send may complete once it is buffered, and the receiver's buffers have no bound.
        self._leaving.setdefault(rank, deque()).append(self._ranks.Issend(content, rank))

    def backlog(self, rank: int) -> int:
        """How many messages a rank has yet to take from this one."""
        requests = self._leaving.get(rank, deque())
        while requests and requests[0].Test():
            requests.popleft()
        return len(requests)

    @property
    def is_receiving(self) -> bool:
        return bool(self._arriving)

    def collect(self) -> Iterator[tuple[int, bytes]]:
        """Move messages on, both ways, and yield those that have arrived, with their senders."""
        self._leaving = {rank: sent for rank, sent in self._leaving.items() if self.backlog(rank)}
        status = MPI.Status()
        while len(self._arriving) < FRAMES_PER_TURN and (message := self._probe(status)):
            content = bytearray(status.Get_count())
            self._arriving.append((message.Irecv(content), status.Get_source(), content))
        arriving, self._arriving = self._arriving, []
        for request, source, content in arriving:
            if request.Test():
                yield source, bytes(content)
            else:
                self._arriving.append((request, source, content))

    async def broadcast(self, content: bytes = b"") -> bytes:
        """What rank 0 gave."""
        length = array("q", [len(content)])
        await _until(self._ranks.Ibcast(length).Test)
        shared = bytearray(content if self.rank == 0 else length[0])
        await _until(self._ranks.Ibcast(shared).Test)
        return bytes(shared)

    async def all_gather(self, content: bytes) -> list[bytes]:
        """What each rank gave."""
        length, lengths = array("q", [len(content)]), array("q", [0] * self.size)
        await _until(self._ranks.Iallgather(length, lengths).Test)
        shared = bytearray(sum(lengths))
        await _until(self._ranks.Iallgatherv(content, (shared, lengths.tolist())).Test)
        cuts = itertools.pairwise([0, *itertools.accumulate(lengths)])
        return [bytes(shared[start:end]) for start, end in cuts]

    async def quiesce(self) -> None:
        """Discard what arrives, until every rank has come here and no message is under way."""

        def is_settled() -> bool:
            deque(self.collect(), maxlen=0)
            return not (self._leaving or self._arriving)

        # A rank enters the barrier once all that it sent is taken, so after it nothing can come.
        await _until(is_settled)
        barrier = self._ranks.Ibarrier()
        await _until(lambda: is_settled() and barrier.Test())

    def finalise(self) -> None:
        """Every rank must call it, after `quiesce`."""
        MPI.Finalize()

    def abort(self, status: int) -> None:
        """End every rank at once."""
        self._ranks.Abort(status)

    def _probe(self, status: MPI.Status) -> MPI.Message | None:
        # A probe may look first and only then let the library take in what has come.
        return self._ranks.Improbe(status=status) or self._ranks.Improbe(status=status)


async def _until(condition: Callable[[], bool]) -> None:
    began = time.monotonic()
    while not condition():
        await asyncio.sleep(_pause_s(began))


class MessagePassing:
    """The `Transport`. Beside frames it carries a stop signal, which is never dropped."""

    def __init__(self, world: World) -> None:
        self.on_stop: Callable[[], None] = lambda: None
        self._world = world
        self._ranks = {address_of(rank): rank for rank in range(world.size)}
        self._routes: dict[PeerId, int] = {}
        self._deliver: Callable[[bytes], None] = lambda frame: None
        self._next_poll: asyncio.TimerHandle | None = None
        self._last_traffic = time.monotonic()

    def addresses(self) -> tuple[Address, ...]:
        return (address_of(self._world.rank),)

    def start(self, deliver: Callable[[bytes], None]) -> None:
        self._deliver = deliver
        self._loop = asyncio.get_running_loop()
        self._poll_in(0)

    def send(self, to: PeerId | None, addresses: tuple[Address, ...], frame: bytes) -> None:
        named = (self._ranks[address] for address in addresses if address in self._ranks)
        rank = next(named, self._routes.get(to or ""))
        if rank is None or frame == STOP or self._world.backlog(rank) >= MAX_UNSENT:
            return
        self._world.send(rank, frame)
        self._last_traffic = time.monotonic()
        if self._next_poll and self._next_poll.when() > self._loop.time() + SHORTEST_PAUSE_S:
            self._poll_in(SHORTEST_PAUSE_S)  # An answer may be on its way.

    def send_stop(self, rank: int) -> None:
        self._world.send(rank, STOP)

    async def close(self) -> None:
        """The last frames leave in `World.quiesce`."""
        if self._next_poll:
            self._next_poll.cancel()
        self._next_poll = None

    def _poll_in(self, pause_s: float) -> None:
        if self._next_poll:
            self._next_poll.cancel()
        self._next_poll = self._loop.call_later(pause_s, self._poll)

    def _poll(self) -> None:
        arrivals = list(self._world.collect())
        if arrivals or self._world.is_receiving:
            self._last_traffic = time.monotonic()
        self._poll_in(0 if len(arrivals) == FRAMES_PER_TURN else _pause_s(self._last_traffic))
        for rank, frame in arrivals:
            if sender := frames.sender_of(frame):
                self._routes[sender] = rank
            if frame == STOP:
                self.on_stop()
            else:
                self._loop.call_soon(self._deliver, frame)  # If one raises, the rest still arrive.
