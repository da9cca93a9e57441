"""A simulated volunteer, driving a real `Borrower`, and its link to a member."""

import random
from collections.abc import Callable, Iterable
from functools import partial
from typing import Final

from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol import volunteer_messages as wire
from treeswarm.p2p.protocol.effects import Assign, Effect, Prepare, Recall, ToMember
from treeswarm.p2p.protocol.events import Event, Report
from treeswarm.p2p.protocol.loans import InviteKey
from treeswarm.p2p.protocol.records import Address
from treeswarm.p2p.protocol.volunteers.borrower import Borrower
from treeswarm.p2p.simulator.swarm import Machine, Swarm
from treeswarm.p2p.simulator.tree import Kernel
from treeswarm.p2p.simulator.worker import search_loan

LATENCY_S: Final = 0.04  # Each way, across the internet.


class Volunteer:
    def __init__(
        self,
        swarm: Swarm,
        key: InviteKey,
        members: Iterable[Machine],
        name: str = "volunteer",
        workers: int = 1,
        speed: float = 1000.0,
        kernel_version: str = "1",
    ) -> None:
        self.swarm, self.key, self.speed, self.kernel_version = swarm, key, speed, kernel_version
        self.alive = True
        self.tamper: Callable[[Assign, Report], Report] = lambda _, report: report
        self.token = swarm.rng.randbytes(wire.TOKEN_BYTES)
        places = [(member.port.address,) for member in members]
        self.borrower = Borrower(self.token, name, workers, places, random.Random(self.token))
        self._orders: dict[int, Assign] = {}
        self._own_link, self._link = -1, -1  # Its number for its link, and the member's.
        self._member: Machine | None = None
        self._woken_at = float("inf")
        self.handle(events.Tick())

    def handle(self, event: Event) -> None:
        if not self.alive:
            return
        for effect in self.borrower.handle(event, self.swarm.clock.now):
            self._perform(effect)
        if (due := self.borrower.wake_at) < self._woken_at:
            self._woken_at = due
            self.swarm.clock.at(due, partial(self._wake, due))

    def vanish(self) -> None:
        """Without a word, as when its network goes."""
        self.alive = False

    def leave(self) -> None:
        self.alive = False
        self._hang_up()

    def cut_link(self) -> None:
        self._hang_up()
        self._member = None
        self.handle(events.LinkClosed(self._own_link))

    def _wake(self, due: float) -> None:
        if due == self._woken_at:
            self._woken_at = float("inf")
            self.handle(events.Tick())

    def _later(self, delay_s: float, action: Callable[[], None]) -> None:
        self.swarm.clock.at(self.swarm.clock.now + delay_s, action)

    def _perform(self, effect: Effect) -> None:
        match effect:
            case ToMember(link, addresses, message):
                if link != self._own_link:
                    self._dial(link, addresses)
                if self._member:
                    if self.swarm.encoded:
                        message = wire.decode_request(wire.encode(message))
                    event = events.FromVolunteer(
                        self._link, self.key, message, self.swarm.clock.now
                    )
                    self._later(LATENCY_S, partial(self._member.take, event))
            case Prepare(job):
                self._later(self.swarm.costs.prepare_s, partial(self.handle, events.Prepared(job)))
            case Assign():
                self._orders[effect.worker] = effect
                kernel = Kernel(self.swarm.trees[effect.job], version=self.kernel_version)
                report = self.tamper(effect, search_loan(effect, kernel, self.speed))
                self._later(report.busy_s, partial(self._report, effect, report))
            case Recall(worker):
                order = self._orders[worker]
                given_up = Report(worker, order.job, order.item.range, released=True)
                self._later(0.01, partial(self._report, order, given_up))

    def _report(self, order: Assign, report: Report) -> None:
        if self._orders.get(order.worker) is order:
            del self._orders[order.worker]
            self.handle(report)

    def _dial(self, link: int, addresses: tuple[Address, ...]) -> None:
        self._hang_up()
        found = (m for m in self.swarm.machines if m.alive and m.port.address in addresses)
        self._own_link, self._member = link, next(found, None)
        if self._member:
            self._link = self._member.accept(partial(self._receive, link))
        else:
            self._later(2 * LATENCY_S, partial(self.handle, events.LinkClosed(link)))

    def _hang_up(self) -> None:
        if self._member:
            self._later(LATENCY_S, partial(self._member.take, events.LinkClosed(self._link)))

    def _receive(self, link: int, message: wire.Reply | None) -> None:
        if message and self.swarm.encoded:
            message = wire.decode_reply(wire.encode(message))
        event = events.FromMember(link, message) if message else events.LinkClosed(link)
        self._later(LATENCY_S, partial(self.handle, event))
