"""Finding ranges that no live peer holds, and ranges that two do.

Gossip is late, so a range on its way between two peers looks like either. Only what has looked so
for a whole grace period is acted on. A mistake here costs time, and never the answer.
"""

import hashlib
from collections import deque
from collections.abc import Iterable

from treeswarm.p2p import ranges
from treeswarm.p2p.protocol.records import PeerId
from treeswarm.p2p.ranges import RangeSet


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
