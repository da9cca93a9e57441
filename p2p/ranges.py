"""Sets of indices, each a sorted tuple of ranges that neither overlap nor touch."""

import bisect
import operator
from collections.abc import Iterable, Sequence
from typing import Final, TypeAlias

from treeswarm.p2p.index import Range

RangeSet: TypeAlias = tuple[Range, ...]

START_OF: Final = operator.itemgetter(0)
END_OF: Final = operator.itemgetter(1)


def union(ranges: Iterable[Range]) -> RangeSet:
    joined: list[Range] = []
    for range_ in sorted(ranges):
        if not joined or joined[-1].end < range_.start:
            joined.append(range_)
        elif joined[-1].end < range_.end:
            joined[-1] = Range(joined[-1].start, range_.end)
    return tuple(joined)


def subtract(range_set: Iterable[Range], taken: Sequence[Range]) -> RangeSet:
    left: list[Range] = []
    for start, end in range_set:
        point = start
        at = bisect.bisect_right(taken, start, key=END_OF)
        while at < len(taken) and taken[at].start < end:
            if point < taken[at].start:
                left.append(Range(point, taken[at].start))
            point = taken[at].end
            at += 1
        if point < end:
            left.append(Range(point, end))
    return tuple(left)


def intersect(range_set: RangeSet, others: RangeSet) -> RangeSet:
    return subtract(range_set, subtract(range_set, others))


def covers(range_set: Sequence[Range], range_: Range) -> bool:
    at = bisect.bisect_right(range_set, range_.start, key=START_OF)
    return at > 0 and range_.end <= range_set[at - 1].end


def overlaps(range_set: Sequence[Range], range_: Range) -> bool:
    at = bisect.bisect_right(range_set, range_.start, key=END_OF)
    return at < len(range_set) and range_set[at].start < range_.end
