"""What strangers may take of a member: links, memory and time."""

import asyncio
import contextlib
import heapq
import ipaddress
import itertools
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Final, NamedTuple

from treeswarm.p2p.transports.curve_link import FILES_PER_LINK

OTHER_FILES: Final = 512  # For the members' links, the runners and the disk.
# What the transport itself is taken to cost, since only the handling of a message can be timed.
MESSAGE_S: Final = 0.0005
BYTE_S: Final = 1 / (64 << 20)
BUSY_BURST_S: Final = 0.05


@dataclass(frozen=True)
class Limits:
    links: int = 1_024  # A few more than a member serves, so that it can redirect the others.
    links_per_host: int = 256  # A class behind one NAT fits.
    new_links_per_s: float = 200
    host_dials: int = 512  # in any one `dials_s`
    dials_s: float = 10.0
    held_bytes: int = 64 << 20  # Of all the messages on their way, in both directions.
    busy_share: float = 0.5  # Of the event loop's time.
    link_messages_per_s: float = 100
    link_bytes_per_s: float = 2 << 20  # Of its requests and their replies together.
    first_message_s: float = 10.0
    next_message_s: float = 120.0  # The protocol gives up on a silent volunteer before this.


class TokenBucket:
    """Those who take more than there is wait for it, in the order in which they came."""

    def __init__(self, per_s: float, burst_s: float = 2.0) -> None:
        self._per_s, self._burst_s = per_s, burst_s
        self._empty_at = float("-inf")

    async def take(self, tokens: float) -> None:
        now = time.monotonic()
        self._empty_at = max(self._empty_at, now - self._burst_s) + tokens / self._per_s
        if self._empty_at > now:
            await asyncio.sleep(self._empty_at - now)


@dataclass(slots=True)
class Flow:
    """One link's place in a `FairQueue`."""

    finish: float = 0.0  # In the queue's virtual time.


class Request(NamedTuple):
    finish: float
    arrival: int
    expected_s: float
    flow: Flow
    handle: Callable[[], int]
    handled: asyncio.Future[None]


class FairQueue:
    """Self-clocked fair queueing of the loop's time: whoever has had the least of it goes next.

    So a light request from a quiet link waits for one heavy request at most, however many links
    flood. All together get only a share of the time, and the loop has the rest between them.
    """

    def __init__(self, busy_share: float) -> None:
        self._time = TokenBucket(busy_share, BUSY_BURST_S)
        self._now = 0.0
        self._waiting: list[Request] = []
        self._arrivals = itertools.count()
        self._has_waiting = asyncio.Event()

    async def run(self, flow: Flow, size: int, handle: Callable[[], int]) -> None:
        """Wait until `handle` has had its turn. It returns the size of its replies."""
        expected_s = MESSAGE_S + size * BYTE_S
        flow.finish = max(flow.finish, self._now) + expected_s
        handled = asyncio.get_running_loop().create_future()
        request = Request(flow.finish, next(self._arrivals), expected_s, flow, handle, handled)
        heapq.heappush(self._waiting, request)
        self._has_waiting.set()
        try:
            await handled
        except asyncio.CancelledError:
            with contextlib.suppress(ValueError):  # It may hold a large frame.
                self._waiting.remove(request)
                heapq.heapify(self._waiting)
            raise

    async def keep_giving_turns(self) -> None:
        # Many go in one pass of a slow loop. If each waited for a pass of its own, volunteers would
        # give up and dial again, and their handshakes would make the passes slower still.
        while await self._has_waiting.wait():
            while self._waiting:
                await self._time.take(self._serve(heapq.heappop(self._waiting)))
            self._has_waiting.clear()

    def _serve(self, request: Request) -> float:
        """Returns its cost in seconds."""
        if request.handled.cancelled():
            return 0.0
        self._now, began = request.finish, time.perf_counter()
        further_s = request.handle() * BYTE_S + time.perf_counter() - began
        request.flow.finish += further_s
        request.handled.set_result(None)
        return request.expected_s + further_s


def host_group(host: str) -> str:
    """What counts as one host. In IPv6 a single machine has a whole /64 to choose from."""
    number = ipaddress.ip_address(host.partition("%")[0])
    if isinstance(number, ipaddress.IPv4Address):
        return host
    return str(number.ipv4_mapped or ipaddress.ip_network((number, 64), strict=False))


def make_room_for(links: int) -> int:
    """Raise this process's limit on open files. Returns how many of these links then fit."""
    if sys.platform == "win32":
        return min(links, 100)  # Its `select` watches 512 sockets at most.
    import resource

    files_per_link = FILES_PER_LINK + 1  # One more while it opens.
    wanted = OTHER_FILES + links * files_per_link
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= wanted:
        return links
    with contextlib.suppress(ValueError, OSError):
        allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
        soft = allowed
    return max(1, (soft - min(OTHER_FILES, soft // 2)) // files_per_link)
