"""A member's port for volunteers. Anyone may hold an invite, so all that one can take is bounded.

A link's key is the one that ZAP saw. A link that sends too fast, or does not read its replies, is
not read from. When links or memory run out, the host that has the most gives way.
"""

import asyncio
import contextlib
import itertools
import logging
import socket
import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Final

import zmq
import zmq.asyncio

from treeswarm.p2p.protocol.records import Address
from treeswarm.p2p.protocol.volunteer_messages import MAX_REPLY_BYTES, MAX_REQUEST_BYTES
from treeswarm.p2p.transports import addresses
from treeswarm.p2p.transports.curve_link import (
    LINK_ERRORS,
    CurveLink,
    accept,
    reporting_errors,
    run_together,
)
from treeswarm.p2p.transports.keys import gateway_keys
from treeswarm.p2p.transports.limits import (
    FairQueue,
    Flow,
    Limits,
    TokenBucket,
    host_group,
    make_room_for,
)

log = logging.getLogger(__name__)

SOCKET_BUFFER_BYTES: Final = 1 << 16  # Left alone, the system would keep megabytes for each link.
MAX_LINK_BYTES: Final = MAX_REQUEST_BYTES + MAX_REPLY_BYTES
LAST_FRAMES_S: Final = 0.3


@dataclass(eq=False)
class Visitor:
    number: int
    host: str
    link: CurveLink
    key: bytes = b""  # Once ZAP has admitted it.
    is_known: bool = False  # Whether the member has heard of it, and not yet of its end.
    hung_up: asyncio.Event = field(default_factory=asyncio.Event)  # It still gets its last frames,
    dropped: asyncio.Event = field(default_factory=asyncio.Event)  # or it does not.


class VolunteerGateway:
    def __init__(
        self, swarm_secret: bytes, host: str, port: int, limits: Limits | None = None
    ) -> None:
        """Listen at once. Raises OSError."""
        self._limits = limits = limits or Limits()
        self._keys = gateway_keys(swarm_secret)
        self._listener = _listen(host, port)
        self.host, self.port = host, int(self._listener.getsockname()[1])
        self.max_links = make_room_for(limits.links)
        self._context = zmq.asyncio.Context()
        self._context.set(zmq.MAX_SOCKETS, 2 * self.max_links + 16)  # Some are still closing.
        self._gate = self._context.socket(zmq.REP)
        self._gate.bind("inproc://zeromq.zap.01")
        self._visitors: dict[int, Visitor] = {}
        self._links_of: Counter[str] = Counter()  # By host.
        self._dials_of: Counter[str] = Counter()
        self._held_bytes = 0
        self._queue = FairQueue(limits.busy_share)
        self._services: list[asyncio.Task[None]] = []
        self._visits: set[asyncio.Task[None]] = set()

    def addresses(self) -> tuple[Address, ...]:
        return addresses.reachable_at(self.host, self.port)

    def start(
        self,
        admits: Callable[[bytes], bool],
        deliver: Callable[[int, bytes, bytes], None],
        on_close: Callable[[int], None],
    ) -> None:
        """Begin calling `admits(key)`, `deliver(link, key, frame)` and `on_close(link)`.

        The last is called once for each link that has delivered, unless the member hung up on it.
        None is called from within `send` or `hang_up`.
        """
        self._admits, self._deliver, self._on_close = admits, deliver, on_close
        services = self._accept, self._admit, self._forget_dials, self._queue.keep_giving_turns
        self._services = [asyncio.create_task(service()) for service in services]

    def send(self, link: int, frame: bytes) -> None:
        if (visitor := self._visitors.get(link)) and visitor.is_known:
            visitor.link.send(frame)
            if visitor.link.held_bytes > MAX_LINK_BYTES:
                self._drop(visitor)

    def hang_up(self, link: int) -> None:
        """Nothing more is delivered from it, and it is closed once its frames have left."""
        if visitor := self._visitors.get(link):
            visitor.is_known = False
            visitor.hung_up.set()

    async def close(self) -> None:
        for service in self._services:
            service.cancel()
        await asyncio.gather(*self._services, return_exceptions=True)
        self._listener.close()
        for link in self._visitors:
            self.hang_up(link)
        if self._visits:
            await asyncio.wait(self._visits, timeout=LAST_FRAMES_S)
        for visitor in list(self._visitors.values()):
            self._drop(visitor)
        await asyncio.gather(*self._visits)
        self._context.destroy(linger=0)

    # Letting in

    async def _accept(self) -> None:
        numbers, pace = itertools.count(1), TokenBucket(self._limits.new_links_per_s)
        has_warned = False
        while True:
            await asyncio.sleep(0)
            try:
                connection, host = await accept(self._listener)
                if not self._open(next(numbers), connection, host_group(host)):
                    continue
            except LINK_ERRORS as error:  # Most likely, there are no more files.
                if not has_warned:
                    log.warning("cannot take a volunteer's link: %s", error)
                has_warned = True
                await asyncio.sleep(0.1)
            await pace.take(1)

    def _open(self, number: int, connection: socket.socket, host: str) -> bool:
        with contextlib.ExitStack() as unless_opened:
            unless_opened.enter_context(connection)
            if not self._find_place_for(host):
                return False
            dealer = self._context.socket(zmq.DEALER)
            unless_opened.pop_all()
        dealer.curve_secretkey, dealer.curve_server = self._keys.secret, True
        dealer.zap_domain = b"%d" % number  # So ZAP says which link it has seen a key on.
        dealer.setsockopt(zmq.ZAP_ENFORCE_DOMAIN, 1)
        link = CurveLink(connection, dealer, MAX_REQUEST_BYTES, lambda n: self._hold(number, n))
        visitor = self._visitors[number] = Visitor(number, host, link)
        self._links_of[host] += 1
        self._dials_of[host] += 1
        visit = asyncio.create_task(self._visit(visitor))
        self._visits.add(visit)
        visit.add_done_callback(self._visits.discard)
        return True

    def _find_place_for(self, host: str) -> bool:
        limits = self._limits
        if self._links_of[host] >= limits.links_per_host:
            return False
        if self._dials_of[host] >= limits.host_dials:
            return False
        if len(self._visitors) < self.max_links:
            return True
        busiest, links = self._links_of.most_common(1)[0]
        if links <= self._links_of[host] + 1:
            return False
        self._drop(next(e for e in reversed(self._visitors.values()) if e.host == busiest))
        return True

    async def _forget_dials(self) -> None:
        while True:
            await asyncio.sleep(self._limits.dials_s)
            self._dials_of.clear()

    async def _admit(self) -> None:
        while True:
            version, request, domain, _, _, mechanism, *keys = await self._gate.recv_multipart()
            visitor, key, status = self._visitors.get(int(domain)), b"".join(keys), b"400"
            if visitor and mechanism == b"CURVE" and self._admits(key):
                visitor.key, status = key, b"200"
            await self._gate.send_multipart([version, request, status, b"", b"", b""])

    # Serving

    async def _visit(self, visitor: Visitor) -> None:
        try:
            # Nothing is logged, or a stranger could push all else out of the log.
            with contextlib.suppress(*LINK_ERRORS):
                await run_together(self._converse(visitor), visitor.dropped.wait())
        finally:
            self._drop(visitor)
            visitor.link.close()
            if visitor.is_known:
                with reporting_errors():
                    self._on_close(visitor.number)

    async def _converse(self, visitor: Visitor) -> None:
        await visitor.link.shake_hands()
        if visitor.key:
            await run_together(visitor.link.keep_sending(), self._listen_and_part(visitor))

    async def _listen_and_part(self, visitor: Visitor) -> None:
        await run_together(self._keep_delivering(visitor), visitor.hung_up.wait())
        await visitor.link.part()

    async def _keep_delivering(self, visitor: Visitor) -> None:
        limits, link, patience_s = self._limits, visitor.link, self._limits.first_message_s
        own_messages = TokenBucket(limits.link_messages_per_s)
        own_bytes = TokenBucket(limits.link_bytes_per_s)
        flow = Flow()
        while True:
            async with asyncio.timeout(patience_s):
                await link.sent_all()
                frame = await link.receive()
            size, patience_s = len(frame), limits.next_message_s
            await self._queue.run(flow, size, partial(self._hand_over, visitor, frame))
            link.release(frame)
            del frame
            # It pays afterwards, so that it holds no request while it waits.
            await own_bytes.take(size + link.held_bytes)
            await own_messages.take(1)

    def _hand_over(self, visitor: Visitor, frame: bytes) -> int:
        """Returns the size of the replies."""
        before = visitor.link.held_bytes
        if not (visitor.hung_up.is_set() or visitor.dropped.is_set()):
            visitor.is_known = True
            with reporting_errors():
                self._deliver(visitor.number, visitor.key, frame)
        return visitor.link.held_bytes - before

    # Giving way

    def _hold(self, number: int, change: int) -> None:
        if number not in self._visitors:
            return
        self._held_bytes += change
        while self._held_bytes > self._limits.held_bytes:
            held_by: Counter[str] = Counter()
            for visitor in self._visitors.values():
                held_by[visitor.host] += visitor.link.held_bytes
            visitors = self._visitors.values()
            self._drop(max(visitors, key=lambda e: (held_by[e.host], e.link.held_bytes)))

    def _drop(self, visitor: Visitor) -> None:
        if self._visitors.pop(visitor.number, None):
            self._held_bytes -= visitor.link.held_bytes
            self._links_of[visitor.host] -= 1
            if not self._links_of[visitor.host]:
                del self._links_of[visitor.host]
            visitor.dropped.set()


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    listener = socket.socket(family)
    try:
        if sys.platform != "win32":  # There it would let two nodes have one port.
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        if host == "::":
            listener.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
        for buffer in (socket.SO_RCVBUF, socket.SO_SNDBUF):
            listener.setsockopt(socket.SOL_SOCKET, buffer, SOCKET_BUFFER_BYTES)
        listener.bind((host, port))
        listener.listen(1024)
    except OSError:
        listener.close()
        raise
    listener.setblocking(False)
    return listener
