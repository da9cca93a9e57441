"""Numbers in `self` that compiled steps assign."""

import itertools

import numpy as np
import pytest

import treeswarm
from tests.kernels.harness import posed, solve, solve_in_pieces
from treeswarm.kernels.contract import InputError
from treeswarm.kernels.user.family import family_for

N = 6
LENGTHS = np.random.default_rng(5).random((N, N))
TOP = np.uint64(1 << 63)


def problem(search_class, *arguments, **options):
    return posed(family_for(search_class), *arguments, **options)


def score(permutation):
    return int(1000 * sum(LENGTHS[row, column] for row, column in enumerate(permutation)))


def mark(search, column):
    search.used |= TOP >> np.uint64(column)


class Assignment(treeswarm.Search):
    """It has no `ascend`, and it refuses a child after it has changed everything."""

    goal = "minimise"
    placed = 0

    def __init__(self):
        self.used = np.uint64(0)
        self.length = 0.0
        self.clashed = False
        self.entered = np.uint8(250)

    def children(self, depth):
        self.entered += 2
        return N if self.placed < N else 0

    def place(self, child):
        self.length += LENGTHS[self.placed, child]
        self.placed += 1

    def descend(self, depth, child):
        self.clashed |= bool(self.used & TOP >> np.uint64(child))
        mark(self, child)
        self.place(child)
        return not self.clashed

    def is_solution(self, depth):
        return self.placed == N

    def value(self, depth):
        return int(1000 * self.length)

    def bound(self, depth):
        return int(1000 * self.length)


class Chain(treeswarm.Search):
    def __init__(self, length: int, mask: int = 1):
        self.left = length
        self.mask = np.uint64(mask)
        self.low = 0

    def children(self, depth):
        self.left -= 1
        return 2 if self.left >= 0 else 0

    def descend(self, depth, child):
        self.low = self.mask
        if child:
            self.left = 0

    def ascend(self, depth, child):
        self.left = 12345

    def is_solution(self, depth):
        return self.left < 0


def test_attributes_are_restored_after_a_refusal_by_descend_or_by_the_bound():
    best = min(itertools.permutations(range(N)), key=score)
    for answer in solve(problem(Assignment)), solve_in_pieces(problem(Assignment), seed=2):
        assert (answer["value"], answer["solution"]) == (score(best), list(best))


def test_attributes_are_restored_at_any_depth_whatever_ascend_does_to_them():
    assert solve(problem(Chain, 50_000))["count"] == 50_001
    assert solve_in_pieces(problem(Chain, 40), seed=1)["count"] == 41


def test_a_mask_that_does_not_fit_its_attribute_is_an_error_and_never_negative():
    with pytest.raises(OverflowError, match=r"starts as int64.*np.uint64.*`self.low = self.mask`"):
        solve(problem(Chain, 3, mask=1 << 63))


class Truncating(Chain):
    def children(self, depth):
        self.left -= 0.5
        return 0


class Flagging(Assignment):
    def children(self, depth):
        self.clashed += 1
        return 0


class Counting(Assignment):
    def is_solution(self, depth):
        mark(self, 0)
        return True


@pytest.mark.parametrize(
    ("search", "arguments", "cause"),
    [
        (Truncating, [1], r"start it as `0.0` in `__init__` \(in `self.left -= 0.5`\)"),
        (Flagging, [], r"start it as `0` in `__init__` \(in `self.clashed \+= 1`\)"),
        (Counting, [], r"`is_solution` cannot assign to `self.used`.*\(in `search.used \|= "),
    ],
)
def test_an_assignment_that_would_be_lost_is_refused_at_its_line(search, arguments, cause):
    with pytest.raises(InputError, match=cause):
        problem(search, *arguments).kernel()
