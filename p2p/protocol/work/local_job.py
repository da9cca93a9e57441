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
from treeswarm.p2p.protocol.messages import Grant, News
from treeswarm.p2p.protocol.records import Card, Excuse, Parcel, PeerId
from treeswarm.p2p.protocol.work import recovery
from treeswarm.p2p.protocol.work.worker_table import Crew
from treeswarm.p2p.ranges import Spans

MOST_DEBTS: Final = 1_024
MOST_QUEUED: Final = 100_000


class Shift:
    def __init__(self, job: Job, crew: Crew, members: Membership) -> None:
        self.job = job
        self.crew = crew
        self.members = members
        self.queue: list[Parcel] = []  # Held, but with no worker. In index order.
        self.epoch = job.record.epoch
        self.outbox = Outbox(members, crew.size)
        self.unsynced: Spans = ()  # What this peer, as a listing's writer, has yet to make safe.
        self.ready = False  # Whether the kernel is.
        self.cuts: tuple[Index, ...] = ()
        self.excuse: Excuse | None = None
        self.last_hope: float | None = None  # When another peer might last have run the job.
        self.served_s = 0.0  # Worker time over priority. The job with the least is next in turn.
        self.rate = 0.0
        self.recent: list[Range] = []  # What its workers have finished since the last pulse.
        self._debts: deque[tuple[PeerId, Range, list[Range]]] = deque(maxlen=MOST_DEBTS)
        self._orphans = recovery.Suspects()
        self._unclaimed = recovery.Suspects()
        self._doubles = recovery.Suspects()
        self._ceded: Spans = ()

    def held(self, now: float | None = None) -> Spans:
        """What this peer will search; given the time, without what stalled workers have."""
        posts = self.crew.on(self.job.id)
        if now is not None:
            posts = [post for post in posts if now - post.heard < timing.STALLED_AFTER_S]
        searching = [parcel.span for parcel in self.queue] + [post.span for post in posts]
        return ranges.union([*searching, *self.outbox.pending, *self.unsynced])

    def enqueue(self, parcels: Iterable[Parcel]) -> None:
        for parcel in parcels:
            if len(self.queue) < MOST_QUEUED:
                bisect.insort(self.queue, parcel, key=lambda parcel: parcel.span)

    def receive(self, parcels: Iterable[Parcel]) -> None:
        """Queue whatever is news in some ranges."""
        searching = (post.span for post in self.crew.on(self.job.id))
        parcels = _without(
            parcels, ranges.union([*searching, *self.outbox.pending, *self.unsynced])
        )
        parcels = _without(parcels, self.job.ledger.coverage)
        self._unqueue(ranges.union(parcel.span for parcel in parcels))
        self.enqueue(parcels)

    def owe(self, creditor: PeerId, parcels: tuple[Parcel, ...]) -> None:
        """Promise the results of some ranges to the peer that they came from."""
        if owed := ranges.union(parcel.span for parcel in parcels):
            self._debts.append((creditor, Range(owed[0].start, owed[-1].end), list(owed[::-1])))

    def adopt_gaps(self) -> None:
        """Take everything that is neither finished nor held, as the submitter does."""
        self.enqueue(map(Parcel, ranges.subtract(self.job.ledger.gaps(), self._claims(None))))

    def drop(self, taken: Spans) -> Iterator[Effect]:
        """Let go of some ranges. A worker in one of them reopens on what is left."""
        self._unqueue(taken)
        posts = self.crew.on(self.job.id)
        yield from self.crew.recall([post for post in posts if ranges.overlaps(taken, post.span)])

    def take_back(self, span: Range) -> None:
        self.receive(_without([Parcel(span)], self._ceded))

    def repay(self, author: str) -> Iterator[Effect]:
        """Send each finished range back the way it came, so that results fold up to the root."""
        for _ in range(len(self._debts)):
            creditor, hull, owed = debt = self._debts.popleft()
            while owed and ranges.covers(self.job.ledger.coverage, owed[-1]):
                owed.pop()
            if owed:
                self._debts.append(debt)
            else:
                yield self.members.send(creditor, News(jobs=(self.job.news(hull, [author]),)))

    def hand_over(self) -> Iterator[Effect]:
        """Pass the queue to a peer that can work on it. Until there is one, thieves may have it."""
        able = set(self.able_peers() if self.queue else ())
        if heirs := [peer for peer in self.members.neighbours() if peer in able] or sorted(able):
            parcels, self.queue = tuple(Parcel(parcel.span) for parcel in self.queue), []
            yield self.members.send(heirs[0], Grant(self.job.id, parcels))

    def able_peers(self) -> list[PeerId]:
        stakes = ((peer, card.stakes.get(self.job.id)) for peer, card in self.members.cards.items())
        return [peer for peer, stake in stakes if stake and stake.able]

    def willing_cards(self) -> list[Card]:
        """The other peers that can work on the job, or will once they have compiled."""
        job = self.job.id
        cards = (c for c in self.members.cards.values() if c.workers and c.state == "working")
        return [card for card in cards if not (job in card.stakes and card.stakes[job].excuse)]

    def lowest_peer(self) -> PeerId:
        """Of the willing peers, the one that does what only one need do."""
        own = [self.members.me] * bool(self.crew.size and not self.excuse)
        return min([card.peer for card in self.willing_cards()] + own, default=self.members.me)

    def recover(self, now: float, rank: Callable[[Range], int]) -> Iterator[Effect]:
        """Queue the orphans that fall to this peer, and let go of what another also holds."""
        grace_s = timing.GRACE_ROUNDS * self.members.round_s
        loose = ranges.subtract(self.job.ledger.gaps(), self._claims(now))
        orphans = self._orphans.persisting(loose, now, grace_s)
        ranks = {span: rank(span) for span in orphans}
        # The first in rank takes an orphan. If it does not, the next one will, a grace later.
        second = self._unclaimed.persisting(orphans, now, grace_s)
        mine = [span for span in orphans if ranks[span] == 0]
        mine += [span for span in second if ranks.get(span, 1) == 1]
        if mine:
            self.receive(map(Parcel, ranges.union(mine)))
            yield Note(f"took over orphaned work in {self.job.title}")
        self._ceded = self._doubles.persisting(self._contested(now, grace_s), now, grace_s)
        yield from self.drop(self._ceded)

    def _unqueue(self, taken: Spans) -> None:
        for span in taken:
            first = bisect.bisect_right(self.queue, span.start, key=lambda parcel: parcel.span.end)
            last = bisect.bisect_left(self.queue, span.end, key=lambda parcel: parcel.span.start)
            self.queue[first:last] = _without(self.queue[first:last], (span,))

    def _claims(self, now: float | None) -> Spans:
        stakes = (card.stakes.get(self.job.id) for card in self.members.cards.values())
        current = (stake for stake in stakes if stake and stake.effort.epoch == self.epoch)
        return ranges.union([*self.held(now), *(span for stake in current for span in stake.held)])

    def _contested(self, now: float, grace_s: float) -> Spans:
        """What a peer with a lower id holds too. Without this rule, after a partition, two peers
        would chase each other through the same range to its end."""
        claims = (
            span
            for peer, card in self.members.cards.items()
            if peer < self.members.me
            and now - self.members.seen[peer] < grace_s
            and self.job.id in card.stakes
            and card.stakes[self.job.id].effort.epoch == self.epoch
            for span in card.stakes[self.job.id].held
        )
        return ranges.intersect(self.held(), ranges.union(claims))


def _without(parcels: Iterable[Parcel], taken: Spans) -> list[Parcel]:
    return [
        replace(
            parcel, span=span, digest=parcel.digest if span.start == parcel.span.start else None
        )
        for parcel in parcels
        for span in ranges.subtract([parcel.span], taken)
    ]
