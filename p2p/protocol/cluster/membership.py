"""Who is in the swarm, as far as gossip tells, and which of them this peer talks to."""

import bisect
import random
from collections.abc import Iterable, Iterator
from typing import Final

from treeswarm.p2p.protocol import timing
from treeswarm.p2p.protocol.effects import Send
from treeswarm.p2p.protocol.messages import Message
from treeswarm.p2p.protocol.records import MAX_PEERS, Address, PeerId, PeerState, PeerUpdate

MAX_LOST: Final = 64


class Membership:
    """The other peers. A peer is live while ever newer states of it keep arriving."""

    def __init__(self, me: PeerId, rng: random.Random) -> None:
        self.me = me
        self.states: dict[PeerId, PeerState] = {}  # Of the live peers.
        self.seen: dict[PeerId, float] = {}  # When each state, or tombstone, was written.
        self.lost: list[tuple[Address, ...]] = []  # Where peers used to be, the latest first.
        self._rng = rng
        self._tombstones: dict[PeerId, PeerState] = {}
        self._unanswered: dict[PeerId, float] = {}
        self._silent: set[PeerId] = set()
        self.last_heard: PeerId | None = None
        self._last_partner: PeerId | None = None
        self._ring: list[PeerId] | None = None
        self._neighbours: tuple[list[PeerId], list[PeerId]] = [], []  # Of which ring, and who.

    @property
    def round_s(self) -> float:
        return timing.TICK_S * max(1.0, len(self.states) / timing.PEERS_AT_FULL_PACE)

    @property
    def is_large(self) -> bool:
        """Whether gossip is slowed, so that nothing urgent should wait for it."""
        return len(self.states) > timing.PEERS_AT_FULL_PACE

    def send(self, to: PeerId, message: Message) -> Send:
        state = self.states.get(to)
        return Send(to, state.addresses if state else (), message)

    def ask(self, to: PeerId, message: Message, now: float) -> Send:
        """Send a message that is always answered, and so find out whether the peer is in reach."""
        self._unanswered.setdefault(to, now)
        return self.send(to, message)

    def flood(self, message: Message, source: PeerId | None = None) -> Iterator[Send]:
        # One way round the ring reaches everyone too, for half the messages.
        for neighbour in self.lifelines() if self.is_large else self.neighbours():
            if neighbour != source:
                yield self.send(neighbour, message)

    def hear(self, sender: PeerId) -> None:
        self.last_heard = sender
        self._unanswered.pop(sender, None)
        if sender in self._silent:
            self._silent.remove(sender)
            self._ring = None

    def merge_state(self, state: PeerState, age_s: float, now: float) -> bool:
        """Take a state in. Returns whether it is newer than the one known."""
        known = self.states.get(state.peer) or self._tombstones.get(state.peer)
        if known:
            if state.version <= known.version:
                return False
        elif state.peer == self.me or age_s > self._lost_after_s or len(self.seen) >= MAX_PEERS:
            return False
        self.seen[state.peer] = max(now - age_s, self.seen.get(state.peer, now - age_s))
        if state.status == "left":
            self._tombstones[state.peer] = state
            self._drop(state.peer)
            return True
        if state.peer not in self.states:
            self._ring = None
            self._tombstones.pop(state.peer, None)  # Its successor spoke too soon.
            self.lost = [old for old in self.lost if set(old).isdisjoint(state.addresses)]
        self.states[state.peer] = state
        return True

    def remember(self, addresses: tuple[Address, ...]) -> None:
        """Keep trying these addresses: so a swarm is joined, and a partition heals."""
        if addresses:
            self.lost = [addresses, *(old for old in self.lost if old != addresses)][:MAX_LOST]

    def expire(self, now: float) -> list[PeerState]:
        """Forget the peers whose states have stopped arriving, and return them."""
        horizon = now - self._lost_after_s
        overdue = [peer for peer, seen in self.seen.items() if seen < horizon]
        gone = [self.states[peer] for peer in overdue if peer in self.states]
        for peer in overdue:
            del self.seen[peer]
            self._tombstones.pop(peer, None)
            self._drop(peer)
        return gone

    def sort_out_silent(self, now: float) -> None:
        self._unanswered = {
            peer: asked
            for peer, asked in self._unanswered.items()
            if now - asked < timing.SILENT_FOR_S
        }
        horizon = now - timing.SILENT_AFTER_S
        silent = {peer for peer, asked in self._unanswered.items() if asked < horizon}
        if silent != self._silent:
            self._silent, self._ring = silent, None

    def versions(self) -> dict[PeerId, int]:
        return {peer: state.version for peer, state in (self.states | self._tombstones).items()}

    def updates_beyond(self, versions: dict[PeerId, int], now: float) -> Iterator[PeerUpdate]:
        for peer, state in (self.states | self._tombstones).items():
            if state.version > versions.get(peer, -1):
                yield PeerUpdate(state, max(0.0, now - self.seen[peer]))

    def lifelines(self, side: int = 2, dimensions: int = 32) -> list[PeerId]:
        strides = (side**power for power in range(dimensions))
        return self._along_ring(stride for stride in strides if stride < len(self._in_reach()) + 1)

    def neighbours(self) -> list[PeerId]:
        """The O(log n) peers that lie a power of two away in the ring, on either side."""
        ring = self._in_reach()
        if self._neighbours[0] is not ring:
            strides = [1 << power for power in range(len(ring).bit_length())]
            self._neighbours = ring, self._along_ring(strides + [-stride for stride in strides])
        return self._neighbours[1]

    def successor(self) -> PeerId | None:
        return next(iter(self._along_ring([1])), None) if self._in_reach() else None

    def random_neighbour(self) -> PeerId | None:
        return self._rng.choice(self.neighbours()) if self._in_reach() else None

    def some_of(self, peers: list[PeerId], most: int) -> list[PeerId]:
        return self._rng.sample(peers, min(most, len(peers)))

    def gossip_partners(self) -> list[PeerId]:
        """One neighbour; and, if the last one did not answer, a peer that is known to."""
        unanswered = self._last_partner in self._unanswered
        self._last_partner = self.random_neighbour()
        fallback = self.last_heard if unanswered or not self._last_partner else None
        return [peer for peer in dict.fromkeys([self._last_partner, fallback]) if peer]

    def reconnect_targets(self) -> list[tuple[Address, ...]]:
        """Old addresses to try this round: many when alone, and the latest most often."""
        tries = int(self._rng.random() < 0.25) if self.states else 4
        picks = {int(len(self.lost) * self._rng.random() ** 2) for _ in range(tries)}
        return [self.lost[pick] for pick in sorted(picks)] if self.lost else []

    @property
    def _lost_after_s(self) -> float:
        return timing.LOST_AFTER_ROUNDS * self.round_s

    def _drop(self, peer: PeerId) -> None:
        if state := self.states.pop(peer, None):
            self._ring = None
            self.remember(state.addresses)
        if peer == self.last_heard:
            self.last_heard = None

    def _in_reach(self) -> list[PeerId]:
        if self._ring is None:
            self._ring = sorted(self.states.keys() - self._silent)
        return self._ring

    def _along_ring(self, strides: Iterable[int]) -> list[PeerId]:
        ring = self._in_reach()
        after = bisect.bisect(ring, self.me)
        found = (ring[(after + stride - (stride > 0)) % len(ring)] for stride in strides)
        return list(dict.fromkeys(found))
