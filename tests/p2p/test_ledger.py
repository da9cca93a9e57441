"""The ledger's merge laws. A result here is the list of a block's leaves, so order shows too."""

import functools
import operator

from hypothesis import given
from hypothesis import strategies as st

from treeswarm.p2p import ranges
from treeswarm.p2p.index import END, Range, block_range, blocks
from treeswarm.p2p.ledger import Ledger, Segment

BITS = 6
POINTS = [f"{leaf:0{BITS}b}".rstrip("0") for leaf in range(2**BITS)] + [END]


def leaves(some_ranges):
    return tuple(point for point in POINTS if any(a <= point < b for a, b in some_ranges))


def searched(range_):
    return Segment(*range_, tuple(leaves([block_range(block)]) for block in blocks(range_)))


def merged(*ledgers):
    return functools.reduce(lambda a, b: a.merge(b.segments, operator.add), ledgers)


one_range = st.sets(st.sampled_from(POINTS), min_size=2, max_size=2).map(
    lambda e: Range(*sorted(e))
)
range_lists = st.lists(one_range, max_size=5)
ledgers = range_lists.map(lambda some: Ledger().merge(map(searched, some), operator.add))


@given(range_lists)
def test_a_ledger_holds_the_true_result_of_the_fewest_blocks(some):
    ledger = Ledger().merge(map(searched, some), operator.add)
    assert ledger.segments == tuple(map(searched, ranges.union(some)))
    assert sorted(leaves(ledger.gaps()) + leaves(some)) == POINTS[:-1]


@given(ledgers, ledgers)
def test_merging_commutes(one, other):
    assert merged(one, other) == merged(other, one)


@given(ledgers, ledgers, ledgers)
def test_merging_is_associative(first, second, third):
    assert merged(merged(first, second), third) == merged(first, merged(second, third))


@given(ledgers, ledgers)
def test_merging_again_changes_nothing(one, other):
    both = merged(one, other)
    assert merged(both, one, other, both) is both


@given(ledgers, ledgers)
def test_the_segments_beyond_a_coverage_are_all_that_it_lacks(one, other):
    assert one.merge(other.beyond(one.coverage), operator.add) == merged(one, other)


@given(range_lists, range_lists, one_range)
def test_sets_of_ranges_behave_as_sets(some, others, range_):
    one, other = ranges.union(some), ranges.union(others)
    assert set(leaves(ranges.subtract(one, other))) == set(leaves(one)) - set(leaves(other))
    assert set(leaves(ranges.intersect(one, other))) == set(leaves(one)) & set(leaves(other))
    assert ranges.covers(one, range_) == (set(leaves([range_])) <= set(leaves(one)))
    assert ranges.overlaps(one, range_) == bool(set(leaves([range_])) & set(leaves(one)))


@given(ledgers, one_range, st.data())
def test_a_wrong_result_conflicts_just_when_the_ledger_has_that_very_block(ledger, range_, data):
    true, own = searched(range_), list(blocks(range_))
    at = data.draw(st.integers(0, len(own) - 1))
    wrong = true._replace(results=(*true.results[:at], ("wrong",), *true.results[at + 1 :]))
    known = {block for covered in ledger.coverage for block in blocks(covered)}

    assert ledger.conflict(true, operator.eq) is None
    assert bool(ledger.conflict(wrong, operator.eq)) == (own[at] in known)
