"""Who holds which ranges of one job: this peer for certain, and the others as gossip tells.

Nothing here is saved or needed for the answer. If it is lost, its ranges become orphans.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Final, NamedTuple

from treeswarm.p2p import ranges
from treeswarm.p2p.index import WHOLE, Index, Range
from treeswarm.p2p.protocol import timing
from treeswarm.p2p.protocol.cluster.membership import Membership
from treeswarm.p2p.protocol.effects import Effect
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.messages import Grant, Update
from treeswarm.p2p.protocol.records import JobParticipation, PeerId, PeerState, SkipReason, WorkItem
from treeswarm.p2p.protocol.work.queue import WorkQueue, without
from treeswarm.p2p.protocol.work.worker_table import WorkerTable
from treeswarm.p2p.ranges import RangeSet

MAX_PENDING_RETURNS: Final = 1_024


class PendingReturn(NamedTuple):
    donor: PeerId
    hull: Range
    missing: list[Range]  # The last is the first in index order.


class Holdings:
    def __init__(self, job: Job, me: PeerState, workers: WorkerTable, members: Membership) -> None:
        self.job = job
        self.me = me
        self.workers = workers
        self.members = members
        self.queue = WorkQueue()
        self.uncommitted: RangeSet = ()  # In a listing: searched, but not yet safe in the file.
        # What this peer has set aside for volunteers, with what they have finished of it.
        self.lent: RangeSet = ()
        self.volunteers_wait = False  # Whether all of that is finished, or out on loan.
        self.ready = False  # Whether the kernel is.
        self.cuts: tuple[Index, ...] = ()
        self.skip_reason: SkipReason | None = None
        self.is_closing = False  # Other jobs' turn has come, and its workers have yet to report.
        self._pending_returns: deque[PendingReturn] = deque(maxlen=MAX_PENDING_RETURNS)

    @property
    def is_willing(self) -> bool:
        """Whether this peer can work on the job, or will once it has compiled."""
        return bool(self.workers.size) and not (
            self.skip_reason or self.workers.paused or self.is_closing
        )

    def held(self, now: float | None = None) -> RangeSet:
        """What this peer will search; given the time, without what stalled workers have."""
        busy = self.workers.on(self.job.id)
        if now is not None:
            busy = [each for each in busy if now - each.heard < timing.STALLED_AFTER_S]
        own = (each.range for each in (*self.queue, *busy))
        return ranges.union([*own, *self.uncommitted, *self.lent])

    def unclaimed(self, now: float | None = None) -> RangeSet:
        """What is neither finished nor held by any live peer."""
        theirs = (range_ for _, held in self.held_by_others() for range_ in held)
        unheld = ranges.subtract([WHOLE], ranges.union([*self.held(now), *theirs]))
        return ranges.subtract(unheld, self.job.ledger.coverage)

    def receive(self, items: Iterable[WorkItem]) -> None:
        """Queue whatever part of some ranges is neither finished nor being searched here."""
        searching = (assignment.range for assignment in self.workers.on(self.job.id))
        items = without(items, ranges.union([*searching, *self.uncommitted, *self.lent]))
        items = without(items, self.job.ledger.coverage)
        self.queue.remove(ranges.union(item.range for item in items))
        self.queue.add(items)

    def drop(self, taken: RangeSet) -> Iterator[Effect]:
        """Let go of some ranges. A worker in one of them reopens on what is left."""
        self.queue.remove(taken)
        busy = self.workers.on(self.job.id)
        yield from self.workers.recall(
            [each for each in busy if ranges.overlaps(taken, each.range)]
        )

    def hand_over(self) -> Iterator[Effect]:
        """Pass the queue to a peer that can work on it. Until there is one, thieves may have it."""
        able = set(self.able_peers() if self.queue else ())
        nearby = [peer for peer in self.members.neighbours() if peer in able]
        if recipients := nearby or sorted(able):
            items = tuple(WorkItem(item.range) for item in self.queue.take_all())
            yield self.members.send(recipients[0], Grant(self.job.id, items))

    def expect_return(self, donor: PeerId, items: tuple[WorkItem, ...]) -> None:
        """Promise the results of some ranges to the peer that they came from."""
        if missing := ranges.union(item.range for item in items):
            hull = Range(missing[0].start, missing[-1].end)
            self._pending_returns.append(PendingReturn(donor, hull, list(missing[::-1])))

    def return_results(self) -> Iterator[Effect]:
        """Send each finished range back the way it came, so that results fold up to the root."""
        for _ in range(len(self._pending_returns)):
            donor, hull, missing = pending = self._pending_returns.popleft()
            while missing and ranges.covers(self.job.ledger.coverage, missing[-1]):
                missing.pop()
            if missing:
                self._pending_returns.append(pending)
            else:
                update = self.job.update(hull, [self.me.author])
                yield self.members.send(donor, Update(jobs=(update,)))

    def participations(self) -> Iterator[tuple[PeerId, JobParticipation]]:
        """The other live peers' parts in the job."""
        for peer, state in self.members.states.items():
            if participation := state.participations.get(self.job.id):
                yield peer, participation

    def held_by_others(self) -> Iterator[tuple[PeerId, RangeSet]]:
        parts, counter = self.participations(), self.job.control.epoch
        return ((peer, part.held) for peer, part in parts if part.stats.epoch == counter)

    def able_peers(self) -> list[PeerId]:
        return [peer for peer, participation in self.participations() if participation.able]

    def willing_peers(self) -> list[PeerState]:
        """The other peers that can work on the job, or will once they have compiled."""
        skipping = {peer for peer, part in self.participations() if part.skip_reason}
        states = (state for state in self.members.states.values() if state.peer not in skipping)
        return [state for state in states if state.workers and state.status == "working"]

    def lowest_peer(self) -> PeerId:
        """Of the willing peers, the one that does what only one need do."""
        own = [self.me.peer] * bool(self.workers.size and not self.skip_reason)
        return min([state.peer for state in self.willing_peers()] + own, default=self.me.peer)
