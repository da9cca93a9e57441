"""The ranges of one job that a member has set aside for volunteers, and that are not on loan.

A volunteer goes on from where it stopped, so that its results fold into few segments. The pool is
apart from the queue for the same reason: else the members' results would fall between theirs.
"""

from collections.abc import Collection, Iterable
from functools import lru_cache
from typing import Final

from treeswarm.p2p import index, ranges
from treeswarm.p2p.index import Index, Range
from treeswarm.p2p.protocol.records import WorkItem
from treeswarm.p2p.protocol.work.holdings import Holdings
from treeswarm.p2p.ranges import RangeSet

MAX_FINISHED_RANGES: Final = 16


class Pool:
    def __init__(self, holdings: Holdings) -> None:
        self._holdings = holdings
        self._ends: dict[Index, Index] = {}  # Of each range, by its start,
        self._starts: dict[Index, Index] = {}  # and the other way round.

    def __len__(self) -> int:
        return len(self._ends)

    def refill(self) -> None:
        """Take the widest range of the queue."""
        holdings = self._holdings
        range_ = max((item.range for item in holdings.queue), key=breadth)
        holdings.queue.remove((range_,))
        self.put(ranges.subtract([range_], holdings.lent))
        holdings.lent = ranges.union([*holdings.lent, range_])

    def put(self, some: Iterable[Range]) -> None:
        for start, end in ranges.subtract(some, self._holdings.job.ledger.coverage):
            first = self._remove(self._starts[start]).start if start in self._starts else start
            last = self._remove(end).end if end in self._ends else end
            self._ends[first], self._starts[last] = last, first

    def take(self, starts: Iterable[Index], lent_ends: Collection[Index]) -> Range | None:
        """The range at one of those starts; else the widest that no loan leads up to; else any."""
        while self._ends:
            start = next((each for each in starts if each in self._ends), None)
            if start is None:
                whole = [Range(*each) for each in self._ends.items()]
                abandoned = [each for each in whole if each.start not in lent_ends]
                start = max(abandoned or whole, key=breadth).start
            # Another peer may have finished some of it meanwhile.
            left = ranges.subtract([self._remove(start)], self._holdings.job.ledger.coverage)
            if left:
                self.put(left[1:])
                return left[0]
        return None

    def give_to_members(self, some: RangeSet) -> None:
        """These must be out of the pool."""
        self._holdings.lent = ranges.subtract(self._holdings.lent, some)
        self._holdings.receive(map(WorkItem, some))

    def forget_finished(self) -> None:
        """What is set aside goes with every state of this peer, so it must stay in few pieces.

        A few finished ones are kept, since a released peer would take them for orphans.
        """
        lent, coverage = self._holdings.lent, self._holdings.job.ledger.coverage
        if len(lent) > MAX_FINISHED_RANGES:
            self._holdings.lent = tuple(each for each in lent if not ranges.covers(coverage, each))

    def rebuild(self, on_loan: RangeSet) -> None:
        """Have all that is set aside, and neither finished nor on loan."""
        self._ends, self._starts = {}, {}
        self.put(ranges.subtract(self._holdings.lent, on_loan))

    def _remove(self, start: Index) -> Range:
        end = self._ends.pop(start)
        del self._starts[end]
        return Range(start, end)


@lru_cache(maxsize=1 << 15)  # Each newcomer has all of the pool compared.
def breadth(range_: Range) -> tuple[float, int]:
    """Deep in a tree every width is 0, and a range with a shorter end is likely the wider."""
    return index.width(range_), -min(map(len, range_))
