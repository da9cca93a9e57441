"""Steal-half with lifelines: how the ranges of one job find idle workers.

An idle worker is served from the peer's queue, then by splitting a fellow worker's range, and only
then over the network. The peer asks a few random neighbours, one at a time, and then registers with
its lifelines, who send work once they have some. After that it is quiet but for its gossip
digests, which say that it is hungry, so a lost request is made good.
"""

from collections.abc import Iterator

from treeswarm.p2p import index
from treeswarm.p2p.protocol import timing
from treeswarm.p2p.protocol.effects import Effect, Split
from treeswarm.p2p.protocol.events import Report
from treeswarm.p2p.protocol.messages import CancelSteal, Grant, NoWork, StealRequest
from treeswarm.p2p.protocol.records import PeerId, WorkItem
from treeswarm.p2p.protocol.work.holdings import Holdings
from treeswarm.p2p.protocol.work.schedules.base import Policy
from treeswarm.p2p.protocol.work.worker_table import Assignment


class Stealing(Policy):
    def __init__(self, holdings: Holdings) -> None:
        super().__init__(holdings)
        self._thieves: dict[PeerId, bool] = {}  # In order of asking; whether on a lifeline.
        self._registered: list[PeerId] = []  # The lifelines that still owe this peer work.
        self._attempts = 0
        self._asked: tuple[PeerId, float] | None = None
        self._must_relay = False
        self._fed = 0.0  # When this peer last had work, or began to ask for some.

    @property
    def has_thieves(self) -> bool:
        return bool(self._thieves)

    def on_request(self, thief: PeerId, on_lifeline: bool) -> None:
        self._thieves[thief] = on_lifeline or self._thieves.get(thief, False)

    def on_refusal(self, victim: PeerId) -> None:
        if self._asked and self._asked[0] == victim:
            self._asked = None

    def on_grant(self, sender: PeerId, items: tuple[WorkItem, ...]) -> None:
        super().on_grant(sender, items)
        self._attempts, self._asked = 0, None
        self._registered = [lifeline for lifeline in self._registered if lifeline != sender]

    def on_withdrawal(self, thief: PeerId) -> None:
        self._thieves.pop(thief, None)

    def on_report(self, report: Report) -> Iterator[Effect]:
        # Left standing, each request would bring a range that this peer has no worker for, and
        # each of those would end in more requests.
        if not report.released:
            yield from (
                self._members.send(peer, CancelSteal(self._job)) for peer in self._registered
            )
            self._registered = []

    def on_tick(self, now: float) -> None:
        if self._asked and now - self._asked[1] >= timing.TICK_S / 2:
            self._asked = None
        if self._members.is_large and now - self._fed > timing.SILENT_AFTER_S:
            # Its gossip digests are too far apart to do the asking.
            self._attempts, self._fed, self._registered = 0, now, []
        states, self._must_relay = self._members.states, not self._holdings.is_willing
        self._thieves = {thief: waits for thief, waits in self._thieves.items() if thief in states}

    def share(self, wanted: int, now: float) -> Iterator[Effect]:
        """Serve the thieves, and find work for `wanted` more of this peer's own workers."""
        assignments = [each for each in self._holdings.workers.on(self._job) if not each.recalled]
        yield from self._serve_from_queue(keep=not assignments and wanted > 0)
        wanted = max(0, wanted - len(self._holdings.queue))
        self.hungry = wanted > 0 and not assignments and not self._holdings.queue
        if assignments:
            self._attempts, self._fed = 0, now
            yield from self._split(assignments, wanted + len(self._thieves))
        else:
            yield from self._turn_away()
        if self.hungry:
            yield from self._steal(now)
        if self._must_relay:
            self._must_relay = False
            yield from self._steal_for_thieves()

    def _steal_for_thieves(self) -> Iterator[Effect]:
        """A peer with no worker for the job may be the only one that its thieves can reach."""
        holders = (peer for peer, held in self._holdings.held_by_others() if held)
        victims = [peer for peer in holders if peer not in self._thieves] if self._thieves else []
        for victim in self._members.some_of(victims, len(self._thieves)):
            yield self._members.send(victim, StealRequest(self._job, on_lifeline=False))

    def _serve_from_queue(self, keep: bool) -> Iterator[Effect]:
        queue = self._holdings.queue
        # A range that waits for a worker here is kept whole. If it were halved unsearched, two
        # peers could pass ever smaller halves of nothing back and forth.
        while self._thieves and len(queue) > keep:
            thief = next(iter(self._thieves))
            given = max(1, len(queue) // (len(self._thieves) + 1))
            del self._thieves[thief]
            yield self._members.send(thief, Grant(self._job, queue.take_last(given)))

    def _split(self, assignments: list[Assignment], items: int) -> Iterator[Effect]:
        # Only a cursor knows how far it has come; it answers with spare ranges in a Report.
        if items and not any(assignment.splitting for assignment in assignments):
            victim = max(assignments, key=lambda assignment: index.width(assignment.range))
            victim.splitting = True
            yield Split(victim.worker, items, tree_hashes=bool(self._thieves))

    def _turn_away(self) -> Iterator[Effect]:
        for thief in [thief for thief, waits in self._thieves.items() if not waits]:
            del self._thieves[thief]
            yield self._members.send(thief, NoWork(self._job))

    def _steal(self, now: float) -> Iterator[Effect]:
        shape = self.schedule
        victim = None
        if self._asked or self._attempts > shape.attempts:
            return
        if self._attempts < shape.attempts:
            victim = self._members.random_neighbour()
        if victim:
            self._attempts, self._asked = self._attempts + 1, (victim, now)
            yield self._members.ask(victim, StealRequest(self._job, on_lifeline=False), now)
            return
        self._attempts = shape.attempts + 1
        for lifeline in self._members.lifelines(shape.side, shape.dimensions):
            if lifeline not in self._registered:
                self._registered.append(lifeline)
                yield self._members.send(lifeline, StealRequest(self._job, on_lifeline=True))
