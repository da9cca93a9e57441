"""Virtual time, and a network that routes as the ZeroMQ transport does, and can misbehave."""

import heapq
import itertools
import random
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from treeswarm.p2p.protocol.records import Address, PeerId
from treeswarm.p2p.transports.base import IDLE_LINK_S


class Clock:
    def __init__(self) -> None:
        self.now = 0.0
        self._agenda: list[tuple[float, int, Callable[[], object]]] = []
        self._order = itertools.count()

    def at(self, when: float, action: Callable[[], object]) -> None:
        heapq.heappush(self._agenda, (max(when, self.now), next(self._order), action))

    def run(self, seconds: float, until: Callable[[], bool] = lambda: False) -> bool:
        """Run for that long, or until the condition holds. Returns whether it does."""
        deadline = self.now + seconds
        while not until():
            if not self._agenda or self._agenda[0][0] > deadline:
                self.now = deadline
                return False
            self.now, _, action = heapq.heappop(self._agenda)
            action()
        return True


@dataclass
class NetworkFaults:
    latency_s: float = 0.0003
    jitter_s: float = 0.0  # Extra delay, up to this much, which reorders messages.
    loss: float = 0.0
    repeats: float = 0.0


@dataclass(eq=False)
class Port:
    """One peer's end of the network."""

    peer: PeerId
    address: Address
    deliver: Callable[[PeerId, Any], None]
    dialable: bool = True
    side: int = 0  # of a partition
    links: dict[PeerId, tuple["Port", float]] = field(default_factory=dict)  # and when last used
    uplink_bytes_per_s: float | None = None  # It slows only messages that are encoded.
    uplink_free_at: float = 0.0


class Network:
    def __init__(self, clock: Clock, rng: random.Random) -> None:
        self.faults = NetworkFaults()
        self.ports: dict[Address, Port] = {}
        self._clock = clock
        self._rng = rng

    def send(
        self, source: Port, to: PeerId | None, addresses: tuple[Address, ...], payload: Any
    ) -> None:
        faults, rng = self.faults, self._rng
        for target in self._routes(source, to, addresses):
            leaves_at = self._transmit(source, payload)
            if target.side != source.side or rng.random() < faults.loss:
                continue
            for _ in range(1 + (rng.random() < faults.repeats)):
                delay_s = faults.latency_s + faults.jitter_s * rng.random() ** 4
                arrive = partial(self._arrive, source, target, payload)
                self._clock.at(leaves_at + delay_s, arrive)

    def open_links(self, port: Port) -> int:
        return sum(self._clock.now - used < IDLE_LINK_S for _, used in port.links.values())

    def _transmit(self, source: Port, payload: Any) -> float:
        """When a frame's last byte leaves. Frames wait in one queue, whatever they hold."""
        if not (source.uplink_bytes_per_s and isinstance(payload, bytes)):
            return self._clock.now
        begins_at = max(source.uplink_free_at, self._clock.now)
        source.uplink_free_at = begins_at + len(payload) / source.uplink_bytes_per_s
        return source.uplink_free_at

    def _routes(
        self, source: Port, to: PeerId | None, addresses: tuple[Address, ...]
    ) -> list[Port]:
        if to in source.links:
            target, used = source.links[to]
            if self._clock.now - used < IDLE_LINK_S and self._is_up(target):
                return [target]
        targets = (self.ports.get(address) for address in addresses)
        return [target for target in targets if target and target.dialable]

    def _is_up(self, port: Port) -> bool:
        return self.ports.get(port.address) is port

    def _arrive(self, source: Port, target: Port, payload: Any) -> None:
        if self._is_up(target):
            target.links[source.peer] = source, self._clock.now
            source.links[target.peer] = target, self._clock.now
            target.deliver(source.peer, payload)
