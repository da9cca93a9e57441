"""The ranges of one job that a peer holds, but that no worker has yet."""

import bisect
from collections.abc import Iterable, Iterator
from typing import Final

from msgspec.structs import replace

from treeswarm.p2p import ranges
from treeswarm.p2p.index import Index, Range
from treeswarm.p2p.protocol.records import WorkItem
from treeswarm.p2p.ranges import RangeSet

MAX_QUEUED: Final = 100_000


class WorkQueue:
    """Work items in index order."""

    def __init__(self) -> None:
        self._items: list[WorkItem] = []

    def __len__(self) -> int:
        return len(self._items)

    def __iter__(self) -> Iterator[WorkItem]:
        return iter(self._items)

    def add(self, items: Iterable[WorkItem]) -> None:
        for item in items:
            if len(self._items) < MAX_QUEUED:
                bisect.insort(self._items, item, key=lambda item: item.range)

    def remove(self, taken: RangeSet) -> None:
        for range_ in taken:
            first = bisect.bisect_right(self._items, range_.start, key=lambda item: item.range.end)
            last = bisect.bisect_left(self._items, range_.end, key=lambda item: item.range.start)
            self._items[first:last] = without(self._items[first:last], (range_,))

    def take_first(self) -> WorkItem:
        return self._items.pop(0)

    def take_last(self, count: int) -> tuple[WorkItem, ...]:
        kept = len(self._items) - count
        taken = tuple(self._items[kept:])
        del self._items[kept:]
        return taken

    def take_all(self) -> tuple[WorkItem, ...]:
        return self.take_last(len(self._items))

    def take_tasks(self, place: int, tasks: int, cuts: tuple[Index, ...]) -> WorkItem:
        """Take the first few tasks of the item at that place. `cuts` are where tasks start."""
        start, end = self._items[place].range
        following = bisect.bisect_right(cuts, start) + tasks - 1
        if following >= len(cuts) or cuts[following] >= end:
            return self._items.pop(place)
        (self._items[place],) = without([self._items[place]], (Range(start, cuts[following]),))
        return WorkItem(Range(start, cuts[following]))


def without(items: Iterable[WorkItem], taken: RangeSet) -> list[WorkItem]:
    """What is left of some items. A tree hash holds only for the start that it was taken at."""
    return [
        replace(
            item, range=left, tree_hash=item.tree_hash if left.start == item.range.start else None
        )
        for item in items
        for left in ranges.subtract([item.range], taken)
    ]
