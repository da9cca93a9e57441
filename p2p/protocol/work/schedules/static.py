"""The static schedules: every task is dealt to a worker at the start, and none moves after that.

Only the work of a peer that is lost or leaves is shared again, by the peer that takes it over.
"""

from collections import defaultdict
from collections.abc import Iterator

from treeswarm.p2p import ranges
from treeswarm.p2p.index import Range
from treeswarm.p2p.protocol.effects import Effect
from treeswarm.p2p.protocol.messages import Grant
from treeswarm.p2p.protocol.records import PeerId, WorkItem
from treeswarm.p2p.protocol.work.holdings import Holdings
from treeswarm.p2p.protocol.work.schedules.base import Policy


class Static(Policy):
    """Each worker gets an equal number of consecutive tasks."""

    def __init__(self, holdings: Holdings) -> None:
        super().__init__(holdings)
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
        while self._holdings.queue:
            tasks.append(self._take_tasks(0, 1).range)
        states = sorted([self._me, *self._holdings.willing_peers()], key=lambda state: state.peer)
        workers = [(state.peer, number) for state in states for number in range(state.workers)]
        hands: dict[tuple[PeerId, int], list[Range]] = defaultdict(list)
        for number, task in enumerate(tasks):
            hands[workers[self.worker_for(number, len(tasks), len(workers))]].append(task)
        for (peer, number), hand in hands.items():
            items = tuple(WorkItem(range_, worker=number) for range_ in ranges.union(hand))
            if peer == self._me.peer:
                self._holdings.queue.add(items)
            else:
                yield self._members.send(peer, Grant(self._job, items))

    def take(self, worker: int) -> WorkItem | None:
        for place, item in enumerate(self._holdings.queue):
            if item.worker is None or item.worker % self._me.workers == worker:
                return self._take_tasks(place, 1)
        return None


class Modulo(Static):
    """The tasks are dealt to the workers in turn."""

    def worker_for(self, task: int, tasks: int, workers: int) -> int:
        return task % workers
