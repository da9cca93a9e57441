"""Quick recovery in a swarm so large that gossip is slow.

While a job runs, each peer sends a heartbeat every second to its successor in the ring, with its
ranges and its latest results. If the heartbeats stop and it has not said that it is leaving, the
successor takes the ranges over. Should both be lost at once, gossip still finds the orphans.
"""

from collections.abc import Iterator
from typing import Final

from msgspec.structs import replace

from treeswarm.p2p.protocol import timing
from treeswarm.p2p.protocol.cluster.membership import Membership
from treeswarm.p2p.protocol.effects import Send
from treeswarm.p2p.protocol.messages import Heartbeat
from treeswarm.p2p.protocol.records import JobUpdate, PeerId, PeerState

HEARTBEAT_TICKS: Final = 2
SILENT_TICKS: Final = timing.LOST_AFTER_ROUNDS


class FailureDetector:
    """Both sides of it: this peer is monitored by its successor, and monitors others."""

    def __init__(self, members: Membership) -> None:
        self._members = members
        self._successor: PeerId | None = None
        self._monitored: dict[PeerId, int] = {}  # With the tick of the last heartbeat.
        self._ticks = 0  # Counted, not timed, so that a successor that was frozen accuses no one.

    def tick(self) -> bool:
        """Returns whether a heartbeat is due."""
        self._ticks += 1
        return self._ticks % HEARTBEAT_TICKS == 0

    def heartbeats(
        self, me: PeerState, results: tuple[JobUpdate, ...], is_busy: bool
    ) -> Iterator[Send]:
        former, self._successor = self._successor, self._members.successor() if is_busy else None
        if former and former != self._successor:
            yield self._members.send(former, Heartbeat(me, is_last=True))
        if self._successor:
            yield self._members.send(self._successor, Heartbeat(me, results))

    def on_heartbeat(self, peer: PeerId, is_last: bool) -> None:
        self._monitored.pop(peer, None)
        if peer in self._members.states and not is_last:
            self._monitored[peer] = self._ticks

    def failed_peers(self, now: float) -> Iterator[PeerState]:
        """A tombstone for each that has gone quiet. If it lives, its next states outdo that."""
        quiet = [peer for peer, at in self._monitored.items() if self._ticks - at > SILENT_TICKS]
        for peer in quiet:
            del self._monitored[peer]
            state = self._members.states.get(peer)
            # Gossip may have brought a state from well after the last heartbeat.
            if state and now - self._members.seen[peer] > (SILENT_TICKS - 4) * timing.TICK_S:
                yield replace(state, version=state.version + 1, status="left")
