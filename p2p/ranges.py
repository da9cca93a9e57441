"""Sets of indices, each a sorted tuple of ranges that neither overlap nor touch."""

import bisect
from collections.abc import Iterable, Sequence
from typing import TypeAlias

from treeswarm.p2p.index import Range

Spans: TypeAlias = tuple[Range, ...]


def union(ranges: Iterable[Range]) -> Spans:
    joined: list[Range] = []
    for span in sorted(ranges):
        if not joined or joined[-1].end < span.start:
            joined.append(span)
        elif joined[-1].end < span.end:
            joined[-1] = Range(joined[-1].start, span.end)
    return tuple(joined)


def subtract(spans: Iterable[Range], taken: Sequence[Range]) -> Spans:
    left: list[Range] = []
    for start, end in spans:
        point = start
        at = bisect.bisect_right(taken, start, key=lambda span: span.end)
        while at < len(taken) and taken[at].start < end:
            if point < taken[at].start:
                left.append(Range(point, taken[at].start))
            point = taken[at].end
            at += 1
        if point < end:
            left.append(Range(point, end))
    return tuple(left)


def intersect(spans: Spans, others: Spans) -> Spans:
    return subtract(spans, subtract(spans, others))


def covers(spans: Sequence[Range], span: Range) -> bool:
    at = bisect.bisect_right(spans, span.start, key=lambda other: other.start)
    return at > 0 and span.end <= spans[at - 1].end


def overlaps(spans: Sequence[Range], span: Range) -> bool:
    at = bisect.bisect_right(spans, span.start, key=lambda other: other.end)
    return at < len(spans) and spans[at].start < span.end
