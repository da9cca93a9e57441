"""What a transport does: carry frames between peers, on an asyncio loop, with no promises."""

from collections.abc import Callable
from typing import Final, Protocol

from treeswarm.p2p.protocol.records import Address, PeerId

IDLE_LINK_S: Final = 20.0  # A connection unused for this long is closed.


class Transport(Protocol):
    """Frames may be lost, repeated or reordered. Sending never blocks, and never raises."""

    def addresses(self) -> tuple[Address, ...]:
        """Where other peers can reach this one now."""

    def start(self, deliver: Callable[[bytes], None]) -> None:
        """Begin calling `deliver` on the running loop."""

    def send(self, to: PeerId | None, addresses: tuple[Address, ...], frame: bytes) -> None: ...

    async def close(self) -> None:
        """Give the last frames a moment to leave, and stop."""


class NullTransport:
    """The transport of a swarm of one."""

    def addresses(self) -> tuple[Address, ...]:
        return ()

    def start(self, deliver: Callable[[bytes], None]) -> None:
        """Nothing will ever arrive."""

    def send(self, to: PeerId | None, addresses: tuple[Address, ...], frame: bytes) -> None:
        """There is no one to hear it."""

    async def close(self) -> None:
        """Nothing is open."""
