"""How a run starts its other peers, beside the lead, which keeps the state and prints."""

from typing import Protocol

import msgspec

from treeswarm.node.jobs.user_code import Source
from treeswarm.node.runtime import Identity, Node
from treeswarm.p2p.protocol.records import Schedule, Spec
from treeswarm.p2p.transports.base import Transport


class LaunchConfig(msgspec.Struct, frozen=True):
    """What every peer of a run needs to get ready."""

    spec: Spec
    schedule: Schedule
    workers: int | None
    niceness: int
    source: Source | None  # If the family is a user's own.
    allowed: tuple[str, ...] = ()  # The programs that the run's own command names.

    def identity(self, name: str, cores: int) -> Identity:
        return Identity(
            name, f"run {name}", self.workers or cores, self.niceness, allowed=self.allowed
        )


class Launcher(Protocol):
    """Seen from the lead, whose identity and transport it chooses."""

    @property
    def identity(self) -> Identity: ...

    @property
    def transport(self) -> Transport: ...

    async def assemble(self, node: Node) -> None:
        """Start the lead's node, and wait until all peers are ready and know each other.

        Raises InputError if the schedule does not fit the problem.
        """

    async def stop_others(self, node: Node) -> None:
        """Have the others leave, and wait for their last results."""

    def release(self) -> None:
        """See that none stays behind, however the run has ended."""
