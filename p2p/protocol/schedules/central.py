"""The central schedules: one peer, the server, keeps the queue and hands out tasks on request.

The server is whichever live peer has the lowest id, and it searches too. When it is lost its queue
is an orphan like any other, so the next lowest rebuilds it from the gaps in the ledger.
"""

from collections.abc import Iterator
from functools import cached_property

from msgspec.structs import replace

from treeswarm.p2p.index import Range
from treeswarm.p2p.protocol.effects import Effect
from treeswarm.p2p.protocol.events import Report
from treeswarm.p2p.protocol.messages import Grant, News, StealRequest
from treeswarm.p2p.protocol.records import Card, Parcel, PeerId
from treeswarm.p2p.protocol.schedules.base import Policy
from treeswarm.p2p.protocol.work.local_job import Shift


class Server(Policy):
    """Krajecki's client-server: the tasks go out in order, `chunk` at a time."""

    def __init__(self, shift: Shift, me: Card) -> None:
        super().__init__(shift, me)
        self._clients: dict[PeerId, None] = {}  # Those that wait, in order of asking.
        self._has_asked = False
        self._has_surplus = False

    @cached_property
    def _server(self) -> PeerId:
        return self._shift.lowest_peer()

    @property
    def _is_server(self) -> bool:
        return self._server == self._me.peer

    def begin(self) -> None:
        super().begin()
        self._has_surplus = True

    def arrange(self) -> Iterator[Effect]:
        if self._has_surplus and self._shift.queue and not self._is_server:
            parcels, self._shift.queue = tuple(self._shift.queue), []
            yield self._members.send(self._server, Grant(self._job, parcels))
        self._has_surplus = False

    def take(self, worker: int) -> Parcel | None:
        return self._hand_out() if self._shift.queue else None

    def share(self, wanted: int, now: float) -> Iterator[Effect]:
        while self._clients and self._shift.queue and self._shift.ready:
            client = next(iter(self._clients))
            del self._clients[client]
            yield self._members.send(client, Grant(self._job, (self._hand_out(),)))
        self.hungry = wanted > len(self._shift.queue)
        if self.hungry and not (self._has_asked or self._is_server):
            self._has_asked = True
            yield self._members.send(self._server, StealRequest(self._job, on_lifeline=True))

    def rank(self, orphan: Range) -> int:
        return sum(peer < self._me.peer for peer in self._shift.able_peers())

    def on_grant(self, sender: PeerId, parcels: tuple[Parcel, ...]) -> None:
        self._shift.receive(parcels)
        self._has_asked = False

    def on_request(self, thief: PeerId, on_lifeline: bool) -> None:
        self._clients[thief] = None

    def on_report(self, report: Report) -> Iterator[Effect]:
        self._has_surplus |= bool(report.spare)
        if report.run and not self._is_server:
            news = self._shift.job.news(report.run.span, [self._me.author])
            yield self._members.send(self._server, News(jobs=(news,)))

    def on_tick(self, now: float) -> None:
        vars(self).pop("_server", None)
        vars(self).pop("_size", None)
        self._has_asked = False
        self._clients = {client: None for client in self._clients if client in self._members.cards}

    def _hand_out(self) -> Parcel:
        return self._take_tasks(0, self.schedule.chunk)


class Budget(Server):
    """Avis and Jordan's mts: a worker returns what its budget leaves unexplored, and the server
    sets the budget by the length of its queue."""

    @cached_property
    def _size(self) -> int:
        # The paper counts its master and its consumer too.
        return sum(card.workers for card in [self._me, *self._shift.willing_cards()]) + 2

    def _hand_out(self) -> Parcel:
        schedule, waiting = self.schedule, len(self._shift.queue)
        parcel = self._shift.queue.pop(0)
        if parcel.max_nodes:
            return parcel
        scale = schedule.scale if waiting > schedule.lmax * self._size else 1
        max_depth = schedule.max_depth if waiting < schedule.lmin * self._size else 0
        return replace(parcel, max_nodes=scale * schedule.max_nodes, max_depth=max_depth)
