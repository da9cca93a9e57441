"""A peer's own part in one running job: the ranges it holds, and how it comes by more.

Nothing here is saved or needed for the answer. If it is lost, its ranges become orphans.
"""

import bisect
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Final

from msgspec.structs import replace

from treeswarm.p2p import ranges
from treeswarm.p2p.index import Index, Range
from treeswarm.p2p.protocol import timing
from treeswarm.p2p.protocol.cluster.membership import Membership
from treeswarm.p2p.protocol.effects import Effect, Note
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.listing.outbox import Outbox
from treeswarm.p2p.protocol.messages import Grant, Update
from treeswarm.p2p.protocol.records import PeerId, PeerState, SkipReason, WorkItem
from treeswarm.p2p.protocol.work import recovery
from treeswarm.p2p.protocol.work.worker_table import WorkerTable
from treeswarm.p2p.ranges import RangeSet

MAX_PENDING_RETURNS: Final = 1_024
MAX_QUEUED: Final = 100_000


class LocalJob:
    def __init__(self, job: Job, workers: WorkerTable, members: Membership) -> None:
        self.job = job
        self.workers = workers
        self.members = members
        self.queue: list[WorkItem] = []  # Held, but with no worker. In index order.
        self.epoch = job.control.epoch
        self.outbox = Outbox(members, workers.size)
        self.unsynced: RangeSet = ()  # What this peer, as a listing's writer, has yet to make safe.
        self.ready = False  # Whether the kernel is.
        self.cuts: tuple[Index, ...] = ()
        self.skip_reason: SkipReason | None = None
        self.last_runnable_at: float | None = None  # When another peer might last have run the job.
        self.served_s = 0.0  # Worker time over priority. The job with the least is next in turn.
        self.rate = 0.0
        self.recent: list[Range] = []  # What its workers have finished since the last heartbeat.
        self._pending_returns: deque[tuple[PeerId, Range, list[Range]]] = deque(
            maxlen=MAX_PENDING_RETURNS
        )
        self._orphans = recovery.Suspects()
        self._unclaimed = recovery.Suspects()
        self._doubles = recovery.Suspects()
        self._ceded: RangeSet = ()

    def held(self, now: float | None = None) -> RangeSet:
        """What this peer will search; given the time, without what stalled workers have."""
        assignments = self.workers.on(self.job.id)
        if now is not None:
            assignments = [
                assignment
                for assignment in assignments
                if now - assignment.heard < timing.STALLED_AFTER_S
            ]
        searching = [item.range for item in self.queue] + [
            assignment.range for assignment in assignments
        ]
        return ranges.union([*searching, *self.outbox.pending, *self.unsynced])

    def enqueue(self, items: Iterable[WorkItem]) -> None:
        for item in items:
            if len(self.queue) < MAX_QUEUED:
                bisect.insort(self.queue, item, key=lambda item: item.range)

    def receive(self, items: Iterable[WorkItem]) -> None:
        """Queue whatever is news in some ranges."""
        searching = (assignment.range for assignment in self.workers.on(self.job.id))
        items = _without(items, ranges.union([*searching, *self.outbox.pending, *self.unsynced]))
        items = _without(items, self.job.ledger.coverage)
        self._unqueue(ranges.union(item.range for item in items))
        self.enqueue(items)

    def expect_return(self, donor: PeerId, items: tuple[WorkItem, ...]) -> None:
        """Promise the results of some ranges to the peer that they came from."""
        if missing := ranges.union(item.range for item in items):
            self._pending_returns.append(
                (donor, Range(missing[0].start, missing[-1].end), list(missing[::-1]))
            )

    def adopt_gaps(self) -> None:
        """Take everything that is neither finished nor held, as the submitter does."""
        self.enqueue(map(WorkItem, ranges.subtract(self.job.ledger.gaps(), self._claims(None))))

    def drop(self, taken: RangeSet) -> Iterator[Effect]:
        """Let go of some ranges. A worker in one of them reopens on what is left."""
        self._unqueue(taken)
        assignments = self.workers.on(self.job.id)
        yield from self.workers.recall(
            [assignment for assignment in assignments if ranges.overlaps(taken, assignment.range)]
        )

    def take_back(self, range_: Range) -> None:
        self.receive(_without([WorkItem(range_)], self._ceded))

    def return_results(self, author: str) -> Iterator[Effect]:
        """Send each finished range back the way it came, so that results fold up to the root."""
        for _ in range(len(self._pending_returns)):
            donor, hull, missing = pending = self._pending_returns.popleft()
            while missing and ranges.covers(self.job.ledger.coverage, missing[-1]):
                missing.pop()
            if missing:
                self._pending_returns.append(pending)
            else:
                yield self.members.send(donor, Update(jobs=(self.job.update(hull, [author]),)))

    def hand_over(self) -> Iterator[Effect]:
        """Pass the queue to a peer that can work on it. Until there is one, thieves may have it."""
        able = set(self.able_peers() if self.queue else ())
        if recipients := [peer for peer in self.members.neighbours() if peer in able] or sorted(
            able
        ):
            items, self.queue = tuple(WorkItem(item.range) for item in self.queue), []
            yield self.members.send(recipients[0], Grant(self.job.id, items))

    def able_peers(self) -> list[PeerId]:
        participations = (
            (peer, state.participations.get(self.job.id))
            for peer, state in self.members.states.items()
        )
        return [
            peer for peer, participation in participations if participation and participation.able
        ]

    def willing_states(self) -> list[PeerState]:
        """The other peers that can work on the job, or will once they have compiled."""
        job = self.job.id
        states = (c for c in self.members.states.values() if c.workers and c.status == "working")
        return [
            state
            for state in states
            if not (job in state.participations and state.participations[job].skip_reason)
        ]

    def lowest_peer(self) -> PeerId:
        """Of the willing peers, the one that does what only one need do."""
        own = [self.members.me] * bool(self.workers.size and not self.skip_reason)
        return min([state.peer for state in self.willing_states()] + own, default=self.members.me)

    def recover(self, now: float, rank: Callable[[Range], int]) -> Iterator[Effect]:
        """Queue the orphans that fall to this peer, and let go of what another also holds."""
        grace_s = timing.GRACE_ROUNDS * self.members.round_s
        loose = ranges.subtract(self.job.ledger.gaps(), self._claims(now))
        orphans = self._orphans.persisting(loose, now, grace_s)
        ranks = {range_: rank(range_) for range_ in orphans}
        # The first in rank takes an orphan. If it does not, the next one will, a grace later.
        second = self._unclaimed.persisting(orphans, now, grace_s)
        mine = [range_ for range_ in orphans if ranks[range_] == 0]
        mine += [range_ for range_ in second if ranks.get(range_, 1) == 1]
        if mine:
            self.receive(map(WorkItem, ranges.union(mine)))
            yield Note(f"took over orphaned work in {self.job.title}")
        self._ceded = self._doubles.persisting(self._contested(now, grace_s), now, grace_s)
        yield from self.drop(self._ceded)

    def _unqueue(self, taken: RangeSet) -> None:
        for range_ in taken:
            first = bisect.bisect_right(self.queue, range_.start, key=lambda item: item.range.end)
            last = bisect.bisect_left(self.queue, range_.end, key=lambda item: item.range.start)
            self.queue[first:last] = _without(self.queue[first:last], (range_,))

    def _claims(self, now: float | None) -> RangeSet:
        participations = (
            state.participations.get(self.job.id) for state in self.members.states.values()
        )
        current = (
            participation
            for participation in participations
            if participation and participation.stats.epoch == self.epoch
        )
        return ranges.union(
            [
                *self.held(now),
                *(range_ for participation in current for range_ in participation.held),
            ]
        )

    def _contested(self, now: float, grace_s: float) -> RangeSet:
        """What a peer with a lower id holds too. Without this rule, after a partition, two peers
        would chase each other through the same range to its end."""
        claims = (
            range_
            for peer, state in self.members.states.items()
            if peer < self.members.me
            and now - self.members.seen[peer] < grace_s
            and self.job.id in state.participations
            and state.participations[self.job.id].stats.epoch == self.epoch
            for range_ in state.participations[self.job.id].held
        )
        return ranges.intersect(self.held(), ranges.union(claims))


def _without(items: Iterable[WorkItem], taken: RangeSet) -> list[WorkItem]:
    return [
        replace(
            item,
            range=range_,
            tree_hash=item.tree_hash if range_.start == item.range.start else None,
        )
        for item in items
        for range_ in ranges.subtract([item.range], taken)
    ]
