"""Index arithmetic, against fractions."""

import itertools
from fractions import Fraction

from hypothesis import given
from hypothesis import strategies as st

from treeswarm.p2p import index
from treeswarm.p2p.index import END, WHOLE, Range

indices = st.text("01", max_size=14).map(lambda bits: bits.rstrip("0")) | st.just(END)
ranges = st.sets(indices, min_size=2, max_size=2).map(lambda ends: Range(*sorted(ends)))


def value(point):
    return 1 if point == END else Fraction(int(point or "0", 2), 2 ** len(point))


@given(indices, indices)
def test_indices_sort_as_their_fractions(one, other):
    assert (one < other) == (value(one) < value(other))


@given(ranges)
def test_blocks_tile_a_range_and_no_two_are_siblings(range_):
    blocks = list(index.blocks(range_))
    starts, ends = zip(*map(index.block_range, blocks), strict=True)
    assert (*starts, range_.end) == (range_.start, *ends)
    assert all(left[:-1] != right[:-1] for left, right in itertools.pairwise(blocks))
    lengths = index.block_lengths(range_)
    assert tuple(index.block_end(range_, lengths, n) for n in range(len(blocks))) == ends


@given(st.lists(st.tuples(st.integers(0, 99), st.booleans(), st.integers(2, 9)), max_size=60))
def test_any_series_of_splits_covers_the_range_exactly_once(splits):
    pieces = [WHOLE]
    for choice, by_size, parts in splits:
        range_ = pieces.pop(choice % len(pieces))
        cut = (index.cut_by_size if by_size else index.cut_by_blocks)(range_, parts)
        pieces += [Range(range_.start, cut), Range(cut, range_.end)]
    assert all(map(index.is_range, pieces))
    starts, ends = zip(*sorted(pieces), strict=True)
    assert (*starts, END) == ("", *ends)


@given(ranges, st.integers(2, 9))
def test_a_cut_by_size_gives_about_the_share_asked(range_, parts):
    given_away = value(range_.end) - value(index.cut_by_size(range_, parts))
    assert 0.8 < given_away * parts / (value(range_.end) - value(range_.start)) < 1.2


@given(st.integers(1, 200))
def test_children_are_numbered_in_order(children):
    range_set = [index.block_range(index.child_bits(child, children)) for child in range(children)]
    starts, ends = zip(*range_set, strict=True)
    assert (*starts, END) == ("", *ends)
