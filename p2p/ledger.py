"""The ledger: finished blocks with their results, which merge in any order.

Neighbouring finished blocks are kept together as a *segment*: a range, and one result for each of
the fewest blocks that make it up. So the blocks' prefixes are never spelt out, and a ledger costs
no more than its results however deep the tree is. Ledgers are immutable and share their segments.
"""

import bisect
import itertools
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from treeswarm.p2p import ranges
from treeswarm.p2p.index import WHOLE, Index, Range, block_lengths, coarsest, is_range
from treeswarm.p2p.ranges import RangeSet

Combine: TypeAlias = Callable[[Any, Any], Any]


class Segment(NamedTuple):
    start: Index
    end: Index
    results: tuple[Any, ...]

    @property
    def range(self) -> Range:
        return Range(self.start, self.end)

    def is_well_formed(self) -> bool:
        return is_range(self.range) and len(self.results) == len(block_lengths(self.range))


@dataclass(frozen=True, slots=True)
class Ledger:
    segments: tuple[Segment, ...] = ()
    coverage: RangeSet = ()  # The segments' ranges.

    @property
    def complete(self) -> bool:
        return self.coverage == (WHOLE,)

    @property
    def root(self) -> Any:
        """The result of the whole tree, in a complete ledger."""
        (segment,) = self.segments
        (result,) = segment.results
        return result

    def gaps(self) -> RangeSet:
        return ranges.subtract([WHOLE], self.coverage)

    def overlapping(self, range_: Range) -> tuple[Segment, ...]:
        first = bisect.bisect_right(self.segments, range_.start, key=ranges.END_OF)
        return self.segments[
            first : bisect.bisect_left(self.segments, range_.end, key=ranges.START_OF)
        ]

    def beyond(self, coverage: RangeSet) -> tuple[Segment, ...]:
        """The segments that a ledger of that coverage lacks."""
        same = set(coverage)  # Most are, and need no search.
        pairs = zip(self.segments, self.coverage, strict=True)
        return tuple(s for s, own in pairs if not (own in same or ranges.covers(coverage, own)))

    def conflict(self, segment: Segment, agree: Callable[[Any, Any], bool]) -> Range | None:
        """A range in which this ledger and a segment have different results for some block."""
        for own in self.overlapping(segment.range):
            if own != segment and not all(map(agree, *_same_blocks(own, segment))):
                return Range(max(own.start, segment.start), min(own.end, segment.end))
        return None

    def merge(self, segments: Iterable[Segment], combine: Combine) -> "Ledger":
        """This ledger with more segments in it; the very same object if they add nothing."""
        kept, coverage, grew = list(self.segments), list(self.coverage), False
        for segment in segments:
            first = bisect.bisect_left(coverage, segment.start, key=ranges.END_OF)
            last = bisect.bisect_right(coverage, segment.end, key=ranges.START_OF)
            if (
                last == first + 1
                and kept[first].start <= segment.start <= segment.end <= kept[first].end
            ):
                continue
            joined = segment
            if first < last:
                joined = _join(_join(kept[first], segment, combine), kept[last - 1], combine)
            kept[first:last], coverage[first:last], grew = [joined], [joined.range], True
        return Ledger(tuple(kept), tuple(coverage)) if grew else self


def _join(one: Segment, other: Segment, combine: Combine) -> Segment:
    """One segment from two that overlap or touch."""
    left, right = (one, other) if one.start <= other.start else (other, one)
    if right.end <= left.end:
        return left
    if left.start == right.start:
        return right
    # No block of either segment straddles the coarsest index of the overlap: such a block's own
    # start or end would lie in the overlap too, and be coarser. So they can be spliced there.
    seam = coarsest(right.start, left.end)
    before = block_lengths(Range(left.start, seam))
    after = block_lengths(Range(seam, right.end))
    results = left.results[: len(before)] + right.results[len(right.results) - len(after) :]
    wanted = block_lengths(Range(left.start, right.end))
    # Only blocks near the seam fold, and in a deep tree they are few among thousands.
    head, tail = _agreed(before, wanted), _agreed(after[::-1], wanted[::-1])
    lengths, stop = before + after, len(results) - tail
    pieces = zip(lengths[head:stop], results[head:stop], strict=True)
    folded = _fold(pieces, wanted[head:], combine)
    return Segment(left.start, right.end, results[:head] + folded + results[stop:])


def _same_blocks(one: Segment, other: Segment) -> list[tuple[Any, ...]]:
    """The results of the blocks that two overlapping segments both have, as each has them."""
    # As in `_join`, both have a boundary here. On either side of it they have the same blocks,
    # until one has a larger block that the other covers only in part.
    seam = coarsest(max(one.start, other.start), min(one.end, other.end))
    before = [block_lengths(Range(each.start, seam))[::-1] for each in (one, other)]
    after = [block_lengths(Range(seam, each.end)) for each in (one, other)]
    back, on = _agreed(*before), _agreed(*after)
    pairs = zip((one, other), map(len, before), strict=True)
    return [each.results[at - back : at + on] for each, at in pairs]


def _agreed(one: list[int], other: list[int]) -> int:
    """How many leading items two lists have in common."""
    differences = itertools.compress(itertools.count(), map(operator.ne, one, other))
    return next(differences, min(len(one), len(other)))


def _fold(
    pieces: Iterable[tuple[int, Any]], wanted: list[int], combine: Combine
) -> tuple[Any, ...]:
    """Fold siblings into their parents, until the blocks have the wanted prefix lengths."""
    folded: list[Any] = []
    pending: list[tuple[int, Any]] = []
    for piece in pieces:
        length, result = piece
        while pending and pending[-1][0] == length:
            length, result = length - 1, combine(pending.pop()[1], result)
        if length == wanted[len(folded)]:
            folded.append(result)
        else:
            pending.append((length, result))
    return tuple(folded)
