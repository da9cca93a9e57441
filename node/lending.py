"""A member's input and output for volunteers: its gateway, and its roster on disk."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Iterator
from typing import Final

from treeswarm.node.runtime import ADDRESS_CHECK_S, Node
from treeswarm.node.storage import checkpoints, swarm_file
from treeswarm.node.storage.roster_file import RosterFile
from treeswarm.p2p.codec import MalformedError
from treeswarm.p2p.protocol import effects, events
from treeswarm.p2p.protocol import volunteer_messages as wire
from treeswarm.p2p.protocol.loans import InviteKey, RosterRow
from treeswarm.p2p.protocol.records import Address
from treeswarm.p2p.transports import addresses
from treeswarm.p2p.transports.gateway import VolunteerGateway

PORT_OFFSET: Final = 1_000
RETRY_S: Final = 2.0

log = logging.getLogger("treeswarm")


class LendingDriver:
    """It does nothing, and opens no port, until the roster has an invite."""

    def __init__(
        self, node: Node, keeper: swarm_file.Keeper, roster: RosterFile, host: str
    ) -> None:
        self.file = roster
        self.addresses: tuple[Address, ...] = ()
        self.trouble: str | None = None  # Why the gateway could not be opened, if it could not.
        self._node, self._keeper, self._host = node, keeper, host
        self._gateway: VolunteerGateway | None = None
        self._is_urgent = asyncio.Event()
        self._is_serving = False
        node.perform_lending = self._perform

    def restore(self) -> None:
        if rows := self.file.load():
            self._node.handle(events.Enrolled(rows))
            self.file.is_stale = False

    def start(self) -> None:
        self._is_serving = True
        self._open_if_wanted()
        self._node.every(RETRY_S, self._open_if_wanted)
        self._node.every(ADDRESS_CHECK_S, self._follow_addresses)
        self._saver = asyncio.create_task(self._keep_saving())

    def open(self) -> None:
        """Open the gateway, unless it is open. If that fails, `trouble` says why."""
        if self._gateway or not self._is_serving:
            return
        try:
            self._gateway = gateway = self._listen()
        except OSError as error:
            self._on_failure(error)
            return
        gateway.start(self._admits, self._receive, self._on_close)
        self.trouble = None
        if self._keeper.swarm.volunteer_port != gateway.port:
            self._keeper.swarm.volunteer_port = gateway.port
            self._keeper.save()
        self._follow_addresses()
        log.info("volunteers are taken at %s", ", ".join(self.addresses))

    async def save(self) -> None:
        await self.file.save(self._rows)

    async def close(self) -> None:
        """Call it once the node has left, and so has sent its volunteers elsewhere."""
        self._is_serving = False
        self._is_urgent.set()
        await self._saver
        await self.save()
        if self._gateway:
            await self._gateway.close()

    def _rows(self) -> Iterator[RosterRow]:
        yield from self._node.peer.roster.invitations.values()
        yield from self._node.peer.credits()

    def _listen(self) -> VolunteerGateway:
        """Invites name the port, so once there is one, no other will do."""
        swarm = self._keeper.swarm
        if not swarm.volunteer_port and (usual := swarm.port + PORT_OFFSET) < 1 << 16:
            with contextlib.suppress(OSError):
                return VolunteerGateway(swarm.secret, self._host, usual)
        return VolunteerGateway(swarm.secret, self._host, swarm.volunteer_port)

    def _on_failure(self, error: OSError) -> None:
        where = addresses.join(self._host, self._keeper.swarm.volunteer_port)
        trouble = (
            f"this member cannot take volunteers at {where} ({error.strerror or error}). "
            "It keeps trying; `--volunteer-port` chooses another port"
        )
        if trouble != self.trouble:
            log.warning("%s", trouble)
        self.trouble = trouble

    def _open_if_wanted(self) -> None:
        # Also if all are revoked, so that whoever comes with one is told why.
        if self._node.peer.roster.invitations:
            self.open()

    def _follow_addresses(self) -> None:
        if self._gateway and (found := self._gateway.addresses()) != self.addresses:
            self.addresses = found
            self._node.handle(events.GatewayOpened(found))

    async def _keep_saving(self) -> None:
        while self._is_serving:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._is_urgent.wait(), checkpoints.EVERY_S)
            self._is_urgent.clear()
            await self.save()

    def _perform(self, effect: effects.Effect) -> None:
        match effect:
            case effects.SaveRoster(is_urgent):
                self.file.is_stale = True
                if is_urgent:
                    self._is_urgent.set()
                    # Not from here, since the peer is still in the middle of an event.
                    asyncio.get_running_loop().call_soon(self._open_if_wanted)
            case effects.ToVolunteer(link, message) if self._gateway:
                self._gateway.send(link, wire.encode(message))
            case effects.HangUp(link) if self._gateway:
                self._gateway.hang_up(link)

    def _admits(self, key: InviteKey) -> bool:
        """One whose invite has ended is let in too, for the peer to tell it so."""
        return key in self._node.peer.roster.invitations

    def _receive(self, link: int, key: InviteKey, frame: bytes) -> None:
        assert self._gateway
        try:
            message = wire.decode_request(frame)
        except MalformedError as error:
            if isinstance(error, wire.OtherVersionError):
                self._gateway.send(link, wire.HEADER)
            self._gateway.hang_up(link)
            self._on_close(link)
        else:
            self._node.handle(events.FromVolunteer(link, key, message, time.time()))

    def _on_close(self, link: int) -> None:
        self._node.handle(events.LinkClosed(link))
