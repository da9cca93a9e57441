"""The static schedules: every task is dealt to a worker at the start, and none moves after that.

Only the work of a peer that is lost or leaves is shared again, among its heir's workers.
"""

from collections import defaultdict
from collections.abc import Iterator

from treeswarm.p2p import ranges
from treeswarm.p2p.index import Range
from treeswarm.p2p.protocol.effects import Effect
from treeswarm.p2p.protocol.messages import Grant
from treeswarm.p2p.protocol.records import Card, Parcel, PeerId
from treeswarm.p2p.protocol.schedules.base import Policy
from treeswarm.p2p.protocol.work.local_job import Shift


class Static(Policy):
    """Each worker gets an equal number of consecutive tasks."""

    def __init__(self, shift: Shift, me: Card) -> None:
        super().__init__(shift, me)
        self._must_deal = False

    def worker_for(self, task: int, tasks: int, workers: int) -> int:
        return task * workers // tasks

    def begin(self) -> None:
        super().begin()
        self._must_deal = True

    def arrange(self) -> Iterator[Effect]:
        if not self._must_deal:
            return
        self._must_deal, tasks = False, []
        while self._shift.queue:
            tasks.append(self._take_tasks(0, 1).span)
        cards = sorted([self._me, *self._shift.willing_cards()], key=lambda card: card.peer)
        seats = [(card.peer, seat) for card in cards for seat in range(card.workers)]
        hands: dict[tuple[PeerId, int], list[Range]] = defaultdict(list)
        for number, task in enumerate(tasks):
            hands[seats[self.worker_for(number, len(tasks), len(seats))]].append(task)
        for (peer, seat), hand in hands.items():
            parcels = tuple(Parcel(span, seat=seat) for span in ranges.union(hand))
            if peer == self._me.peer:
                self._shift.enqueue(parcels)
            else:
                yield self._members.send(peer, Grant(self._job, parcels))

    def take(self, worker: int) -> Parcel | None:
        for place, parcel in enumerate(self._shift.queue):
            if parcel.seat is None or parcel.seat % self._me.workers == worker:
                return self._take_tasks(place, 1)
        return None


class Modulo(Static):
    """The tasks are dealt round the workers, like cards."""

    def worker_for(self, task: int, tasks: int, workers: int) -> int:
        return task % workers
