"""A volunteer's link to one member at a time. It only dials out, and listens on no public port."""

import asyncio
import contextlib
import logging
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Final

import zmq
import zmq.asyncio
from zmq.utils import z85

from treeswarm.p2p.protocol.records import Address
from treeswarm.p2p.protocol.volunteer_messages import MAX_REPLY_BYTES
from treeswarm.p2p.transports import addresses, zeromq
from treeswarm.p2p.transports.curve_link import (
    LINK_ERRORS,
    CurveLink,
    reporting_errors,
    run_together,
)
from treeswarm.p2p.transports.invite import VolunteerInvite

log = logging.getLogger(__name__)

NEXT_ADDRESS_S: Final = 0.25  # The head start of each of a member's addresses over the next.
MAX_UNSENT_BYTES: Final = 64 << 20
LAST_FRAMES_S: Final = 0.3
FRESH_CALL_S: Final = 30.0


@dataclass(eq=False)
class Call:
    """One attempt to reach a member, and the link that comes of it."""

    number: int
    addresses: tuple[Address, ...]
    began: float = field(default_factory=time.monotonic)
    is_answered: bool = False
    link: CurveLink | None = None
    # The frames that wait for the link, each once however often it was sent.
    early: dict[bytes, None] = field(default_factory=dict)
    ended: asyncio.Event = field(default_factory=asyncio.Event)

    def may_yet_reach(self, addresses: tuple[Address, ...]) -> bool:
        is_waiting = not (self.is_answered or self.ended.is_set())
        is_fresh = time.monotonic() < self.began + FRESH_CALL_S
        return is_waiting and is_fresh and addresses == self.addresses


class MemberLink:
    def __init__(self, invite: VolunteerInvite) -> None:
        self._server_key, self._keys = invite.server_key, invite.keys
        self._context = zmq.asyncio.Context()
        self._call: Call | None = None
        self._tasks: set[asyncio.Task[None]] = set()

    def start(self, deliver: Callable[[int, bytes], None], on_close: Callable[[int], None]) -> None:
        """Begin calling `deliver(link, frame)`, and `on_close(link)` if a link fails or is closed.

        Neither is called from within `send`, nor for a link that a later one has replaced.
        """
        self._deliver, self._on_close = deliver, on_close

    def send(self, link: int, addresses: tuple[Address, ...], frame: bytes) -> None:
        """A new `link` ends the last one, and dials the member that has these addresses."""
        if self._call and self._call.may_yet_reach(addresses):
            # If a crowd dialled a busy member afresh at each time-out, no handshake would ever end.
            self._call.number = link
        if not (self._call and self._call.number == link):
            if self._call:
                self._call.ended.set()
            self._call = Call(link, addresses)
            task = asyncio.create_task(self._make(self._call))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
        call = self._call
        if call.ended.is_set():
            return
        if not call.link:
            call.early[frame] = None
        elif call.link.held_bytes < MAX_UNSENT_BYTES:
            call.link.send(frame)

    async def close(self) -> None:
        """Give the last frames a moment to leave, and stop."""
        if call := self._call:
            if call.link and not call.ended.is_set():
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(call.link.sent_all(), LAST_FRAMES_S)
            call.ended.set()
        await asyncio.gather(*self._tasks)
        self._context.destroy(linger=0)

    async def _make(self, call: Call) -> None:
        try:
            await run_together(self._converse(call), call.ended.wait())
        except LINK_ERRORS as error:
            log.debug("the link to a member has ended: %r", error)
        finally:
            if call.link:
                call.link.close()
            if not call.ended.is_set():
                call.ended.set()
                with reporting_errors():
                    self._on_close(call.number)

    async def _converse(self, call: Call) -> None:
        await self._dial_all(call, call.addresses)
        if call.link:
            for frame in call.early:
                call.link.send(frame)
            call.early.clear()
            await run_together(call.link.keep_sending(), self._keep_delivering(call, call.link))

    async def _keep_delivering(self, call: Call, link: CurveLink) -> None:
        while True:
            frame = await link.receive()
            link.release(frame)
            call.is_answered = True
            if not call.ended.is_set():
                with reporting_errors():
                    self._deliver(call.number, frame)
            await asyncio.sleep(0)

    async def _dial_all(self, call: Call, places: tuple[Address, ...]) -> None:
        """The link is made to the first address at which a member admits this volunteer."""
        failures = 0

        async def attempt(rank: int, address: Address) -> None:
            nonlocal failures
            await asyncio.sleep(rank * NEXT_ADDRESS_S)
            try:
                await self._dial(call, address)
            except (*LINK_ERRORS, ValueError) as error:
                log.debug("no member at %r: %r", address, error)
                failures += 1
                if failures < len(places):
                    await call.ended.wait()  # Leave it to the others.

        if places:
            await run_together(*(attempt(rank, each) for rank, each in enumerate(places)))

    async def _dial(self, call: Call, address: Address) -> None:
        host, port = addresses.split(address)
        host = await asyncio.to_thread(addresses.resolve, host)
        with contextlib.ExitStack() as unless_first:
            connection = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
            unless_first.enter_context(connection).setblocking(False)
            await asyncio.get_running_loop().sock_connect(connection, (host, port))
            dealer = self._context.socket(zmq.DEALER)
            link = CurveLink(connection, dealer, MAX_REPLY_BYTES)
            unless_first.callback(link.close)
            dealer.curve_serverkey = self._server_key
            dealer.curve_publickey, dealer.curve_secretkey = self._keys
            await link.shake_hands()
            if not call.link:
                call.link = link
                unless_first.pop_all()


def try_addresses(
    invite: VolunteerInvite, candidates: tuple[Address, ...], wait_s: float
) -> dict[Address, zeromq.Answer]:
    """Try these addresses, until one admits the invite's key. It blocks."""
    return zeromq.try_keys(z85.encode(invite.server_key), invite.keys, candidates, wait_s)
