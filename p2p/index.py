"""Indices, ranges and blocks: how a piece of a search tree is named.

An *index* is a path from the root, written in the characters 0 and 1 and read as a binary
fraction. It is kept without trailing zeros, so that comparing the strings compares the fractions,
which is depth-first order. A *block* is every index with one prefix, and is named by that prefix,
trailing zeros included. Every function here takes time linear in the depth of the tree.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Final, NamedTuple, TypeAlias

Index: TypeAlias = str
Block: TypeAlias = str

START: Final[Index] = ""
END: Final[Index] = "2"  # The fraction 1, which no path spells. It sorts after every path.

_ZEROS: Final = bytes.maketrans(b"012", b"\1\0\0")
_ONES: Final = bytes.maketrans(b"012", b"\0\1\0")


class Range(NamedTuple):
    """The indices from `start` up to, but not including, `end`."""

    start: Index
    end: Index


WHOLE: Final = Range(START, END)


def is_index(text: str) -> bool:
    return text in (START, END) or (text.endswith("1") and not text.strip("01"))


def is_range(range_: Range) -> bool:
    """Whether both ends are indices, with something between them."""
    return is_index(range_.start) and is_index(range_.end) and range_.start < range_.end


def child_bits(child: int, children: int) -> str:
    """Spell a child's rank by halving [0, children) until one is left."""
    low, high, bits = 0, children, ""
    while high - low > 1:
        middle = (low + high) // 2
        low, high, bit = (low, middle, "0") if child < middle else (middle, high, "1")
        bits += bit
    return bits


def child_at(index: Index, offset: int, children: int) -> int:
    """Which child an index leads to, from a node whose path is its first `offset` bits."""
    low, high, at = 0, children, offset
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if index[at : at + 1] == "1" else (low, middle)
        at += 1
    return low


def block_range(block: Block) -> Range:
    carried = block.rstrip("1")
    return Range(block.rstrip("0"), carried[:-1] + "1" if carried else END)


@functools.lru_cache(maxsize=64)  # Checking, comparing and merging a segment each ask again.
def block_lengths(range_: Range) -> list[int]:
    """The prefix lengths of the fewest blocks that make up a range, in order.

    The blocks grow from the start up to the range's coarsest index, and shrink from there on.
    The list is shared, and must not be changed.
    """
    start, end = range_
    if start == end:
        return []
    if range_ == WHOLE:
        return [0]
    shared = -1 if end == END else _shared_bits(start, end)
    falling = _places_of(_ONES, end, shared + 1, len(end))
    if len(start) <= shared:
        return [shared + 1, *falling]
    rising = _places_of(_ZEROS, start, shared + 1, len(start) - 1)
    return [len(start), *rising[::-1], *falling]


def blocks(range_: Range) -> Iterator[Block]:
    """The fewest blocks that make up a range. Spelling them all out is quadratic in depth."""
    point = range_.start
    for length in block_lengths(range_):
        block = point.ljust(length, "0")
        yield block
        point = block_range(block).end


def coarsest(low: Index, high: Index) -> Index:
    """The shortest index from `low` to `high`, both included. END counts as the shortest."""
    if low in (START, high):
        return low
    if high == END:
        return END
    shared = _shared_bits(low, high)
    return low if len(low) <= shared else high[: shared + 1]


def fraction(index: Index) -> float:
    """Roughly where an index lies between 0 and 1. For estimates, never for answers."""
    return 1.0 if index == END else int(index[:64].ljust(64, "0"), 2) / 2**64


def width(range_: Range) -> float:
    return fraction(range_.end) - fraction(range_.start)


def exact_width(ranges: Sequence[Range]) -> Fraction:
    """Of ranges that do not overlap. In a deep tree, `width` would make nothing of them."""
    bits = max((len(point) for range_ in ranges for point in range_), default=0)
    return Fraction(sum(_scaled(e, bits) - _scaled(s, bits) for s, e in ranges), 1 << bits)


def front(range_: Range, most: Fraction) -> Range:
    """A range's first part, with a short end, that is at most so wide and at least half that."""
    if exact_width([range_]) <= most:
        return range_
    bits = max(len(range_.start), most.denominator.bit_length() - most.numerator.bit_length() + 4)
    start, step = _scaled(range_.start, bits), int(most * (1 << bits))
    ends = (_unscaled(start + each, bits) for each in ((step + 1) // 2, step))
    return Range(range_.start, coarsest(*ends))


def cut_by_size(range_: Range, parts: int = 2) -> Index:
    """A short index inside a range that leaves about one of `parts` equal parts beyond it."""
    bits = max(len(range_.start), len(range_.end)) + parts.bit_length() + 4
    start, end = _scaled(range_.start, bits), _scaled(range_.end, bits)
    share = (end - start) // parts
    slack = share // 8
    return coarsest(_unscaled(end - share - slack, bits), _unscaled(end - share + slack, bits))


def cut_by_blocks(range_: Range, parts: int = 2) -> Index:
    """An index inside a range that leaves about one in `parts` of its blocks beyond it.

    This is the cut for trees in which a node's depth says nothing about its subtree's size.
    """
    lengths = block_lengths(range_)
    if len(lengths) == 1:
        return cut_by_size(range_, parts)
    kept = len(lengths) - max(1, len(lengths) // parts)
    return block_end(range_, lengths, kept - 1)


def block_end(range_: Range, lengths: list[int], number: int) -> Index:
    """Where the block of that number ends, given the range's `block_lengths`."""
    if number == len(lengths) - 1:
        return range_.end
    peak = coarsest(*range_)
    # Past the peak, one block ends at each 1 of the range's end. Before it, each is a
    # sibling of the start's path.
    if number >= len(lengths) - range_.end.count("1", len(peak)):
        return range_.end[: lengths[number]]
    return block_range(range_.start[: lengths[number] - 1] + "1").end


def _places_of(bit: bytes, index: Index, start: int, stop: int) -> list[int]:
    """Where a part of an index has that bit, counting from 1. A deep tree makes this loop hot."""
    flags = index[start:stop].encode().translate(bit)
    return list(itertools.compress(range(start + 1, stop + 1), flags))


def _shared_bits(low: Index, high: Index) -> int:
    """How many leading bits two different indices have in common."""
    bits = max(len(low), len(high))
    return bits - (_scaled(low, bits) ^ _scaled(high, bits)).bit_length()


def _scaled(index: Index, bits: int) -> int:
    return 1 << bits if index == END else int(index or "0", 2) << (bits - len(index))


def _unscaled(number: int, bits: int) -> Index:
    return END if number >> bits else format(number, f"0{bits}b").rstrip("0")
