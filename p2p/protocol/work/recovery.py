"""Finding ranges that no live peer holds, and ranges that two do.

Gossip is late, so a range on its way between two peers looks like either. Only what has looked so
for a whole grace period is acted on. A mistake here costs time, and never the answer.
"""

import hashlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator

from treeswarm.p2p import ranges
from treeswarm.p2p.index import Range
from treeswarm.p2p.protocol import timing
from treeswarm.p2p.protocol.effects import Effect, Note
from treeswarm.p2p.protocol.records import PeerId, WorkItem
from treeswarm.p2p.protocol.work.holdings import Holdings
from treeswarm.p2p.ranges import RangeSet


class Recovery:
    def __init__(self, holdings: Holdings) -> None:
        self.ceded: RangeSet = ()  # What this peer leaves to another that holds it too.
        self._holdings = holdings
        self._orphans = Suspects()
        self._unadopted = Suspects()
        self._doubles = Suspects()

    def recover(self, now: float, rank_for: Callable[[Range], int]) -> Iterator[Effect]:
        """Queue the orphans that fall to this peer, and let go of what another also holds."""
        holdings = self._holdings
        grace_s = timing.GRACE_ROUNDS * holdings.members.round_s
        orphans = self._orphans.persisting(holdings.unclaimed(now), now, grace_s)
        ranks = {orphan: rank_for(orphan) for orphan in orphans}
        # The first in rank takes an orphan. If it does not, the next one will, a grace later.
        second = self._unadopted.persisting(orphans, now, grace_s)
        mine = [orphan for orphan in orphans if ranks[orphan] == 0]
        mine += [orphan for orphan in second if ranks.get(orphan, 1) == 1]
        if mine:
            holdings.receive(map(WorkItem, ranges.union(mine)))
            yield Note(f"took over orphaned work in {holdings.job.title}")
        self.ceded = self._doubles.persisting(self._contested(now, grace_s), now, grace_s)
        yield from holdings.drop(self.ceded)

    def _contested(self, now: float, grace_s: float) -> RangeSet:
        """What a peer with a lower id holds too. Without this rule, after a partition, two peers
        would chase each other through the same range to its end."""
        members = self._holdings.members
        claims = (
            range_
            for peer, held in self._holdings.held_by_others()
            if peer < members.me and now - members.seen[peer] < grace_s
            for range_ in held
        )
        return ranges.intersect(self._holdings.held(), ranges.union(claims))


class Suspects:
    """Ranges under watch."""

    def __init__(self) -> None:
        self._looks: deque[tuple[float, RangeSet]] = deque()

    def persisting(self, found: RangeSet, now: float, grace_s: float) -> RangeSet:
        """Of the ranges found now, those that were found at every look for `grace_s`."""
        looks = ((when, ranges.intersect(earlier, found)) for when, earlier in self._looks)
        self._looks = deque(look for look in (*looks, (now, found)) if look[1])
        while len(self._looks) > 1 and now - self._looks[1][0] >= grace_s:
            self._looks.popleft()
        return self._looks[0][1] if self._looks and now - self._looks[0][0] >= grace_s else ()


def rank(me: PeerId, others: Iterable[PeerId], key: str) -> int:
    """This peer's place in an order that all agree on, and that differs from key to key."""
    mine = _score(me, key)
    return sum(_score(peer, key) < mine for peer in others)


def _score(peer: PeerId, key: str) -> bytes:
    return hashlib.blake2b(f"{peer}{key}".encode(), digest_size=8).digest()
