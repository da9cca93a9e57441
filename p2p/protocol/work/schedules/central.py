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
from treeswarm.p2p.protocol.messages import Grant, StealRequest, Update
from treeswarm.p2p.protocol.records import PeerId, WorkItem
from treeswarm.p2p.protocol.work.holdings import Holdings
from treeswarm.p2p.protocol.work.schedules.base import Policy


class Server(Policy):
    """Krajecki's client-server: the tasks go out in order, `chunk` at a time."""

    def __init__(self, holdings: Holdings) -> None:
        super().__init__(holdings)
        self._clients: dict[PeerId, None] = {}  # Those that wait, in order of asking.
        self._has_asked = False
        self._has_surplus = False

    @cached_property
    def _server(self) -> PeerId:
        return self._holdings.lowest_peer()

    @property
    def _is_server(self) -> bool:
        return self._server == self._me.peer

    def begin(self) -> None:
        super().begin()
        self._has_surplus = True

    def arrange(self) -> Iterator[Effect]:
        if self._has_surplus and self._holdings.queue and not self._is_server:
            items = self._holdings.queue.take_all()
            yield self._members.send(self._server, Grant(self._job, items))
        self._has_surplus = False

    def take(self, worker: int) -> WorkItem | None:
        return self._hand_out() if self._holdings.queue else None

    def share(self, wanted: int, now: float) -> Iterator[Effect]:
        while self._clients and self._holdings.queue and self._holdings.ready:
            client = next(iter(self._clients))
            del self._clients[client]
            yield self._members.send(client, Grant(self._job, (self._hand_out(),)))
        self.hungry = wanted > len(self._holdings.queue)
        if self.hungry and not (self._has_asked or self._is_server):
            self._has_asked = True
            yield self._members.send(self._server, StealRequest(self._job, on_lifeline=True))

    def rank(self, orphan: Range) -> int:
        return sum(peer < self._me.peer for peer in self._holdings.able_peers())

    def on_grant(self, sender: PeerId, items: tuple[WorkItem, ...]) -> None:
        self._holdings.receive(items)
        self._has_asked = False

    def on_request(self, thief: PeerId, on_lifeline: bool) -> None:
        self._clients[thief] = None

    def on_report(self, report: Report) -> Iterator[Effect]:
        self._has_surplus |= bool(report.spare)
        if report.segment and not self._is_server:
            update = self._holdings.job.update(report.segment.range, [self._me.author])
            yield self._members.send(self._server, Update(jobs=(update,)))

    def on_tick(self, now: float) -> None:
        vars(self).pop("_server", None)
        vars(self).pop("_size", None)
        self._has_asked = False
        self._clients = {client: None for client in self._clients if client in self._members.states}

    def _hand_out(self) -> WorkItem:
        return self._take_tasks(0, self.schedule.chunk)


class Budget(Server):
    """Avis and Jordan's mts: a worker returns what its budget leaves unexplored, and the server
    sets the budget by the length of its queue."""

    @cached_property
    def _size(self) -> int:
        # The paper counts its master and its consumer too.
        return sum(state.workers for state in [self._me, *self._holdings.willing_peers()]) + 2

    def _hand_out(self) -> WorkItem:
        schedule, waiting = self.schedule, len(self._holdings.queue)
        item = self._holdings.queue.take_first()
        if item.max_nodes:
            return item
        scale = schedule.scale if waiting > schedule.lmax * self._size else 1
        max_depth = schedule.max_depth if waiting < schedule.lmin * self._size else 0
        return replace(item, max_nodes=scale * schedule.max_nodes, max_depth=max_depth)
