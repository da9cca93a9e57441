"""Sums: exact, counted once however the tree is cut, and refused wherever they could be wrong."""

import functools
import itertools
import re

import numpy as np
import pytest

import treeswarm
from tests.kernels.harness import in_pieces, search, solve, solve_in_pieces
from tests.kernels.user.test_examples import example
from tests.kernels.user.test_searches import Cube, Derangements, Subsets, problem, variant
from treeswarm.kernels.contract import InputError
from treeswarm.kernels.user.family import family_for
from treeswarm.kernels.user.rules import UserRules
from treeswarm.p2p import codec

BIG = 2**63 - 1


class Words(treeswarm.Search):
    """The words of up to n letters from 0, 1 and 2. Many repeats overfill a node's room."""

    def __init__(self, n: int, repeats: int):
        self.n, self.repeats = n, repeats
        self.weight = np.zeros(n + 1, np.int64)
        self.table = treeswarm.sums((n + 1, 2 * n + 1))
        self.large = treeswarm.sums(5)

    def children(self, depth):
        return 3 if depth < len(self.table) - 1 else 0

    def descend(self, depth, child):
        self.weight[depth + 1] = self.weight[depth] + child

    def is_solution(self, depth):
        return depth == self.n

    def tally(self, depth):
        self.table[depth, self.weight[depth]] += 1
        self.table[-1][0] -= depth == self.n
        for _ in range(self.repeats):
            self.large[0] += BIG
            self.large[1] += -BIG - 1
            self.large[2] += np.uint64(2**64 - 1)
            self.large[3] -= np.uint64(2**64 - 1)
            self.large[self.large.shape[0] - 1] += self.weight[depth] - depth


def totals_of_words(n, repeats):
    table = np.zeros((n + 1, 2 * n + 1), int)
    for length in range(n + 1):
        for word in itertools.product(range(3), repeat=length):
            table[length, sum(word)] += 1
    terms = int(table.sum()) * repeats
    table[n, 0] -= 3**n
    large = [terms * each for each in (BIG, -(2**63), 2**64 - 1, 1 - 2**64, 0)]
    return {"count": 3**n, "sums": {"large": large, "table": table.tolist()}}


@pytest.mark.parametrize(
    ("compiled", "n", "repeats"), [(True, 10, 1), (True, 6, 500), (True, 0, 1), (False, 5, 2)]
)
def test_sums_are_exact_however_the_tree_is_cut(compiled, n, repeats):
    family = problem(variant(Words, compiled=compiled), n, repeats)

    assert solve(family) == solve_in_pieces(family, seed=n) == totals_of_words(n, repeats)


def test_a_result_has_one_form_and_is_shown_without_the_code():
    kind = family_for(variant(Words, compiled=False))
    posed = codec.unpack(codec.pack(kind.make_problem(2, 1)))
    family, rules = kind(posed), UserRules("words", posed)
    pieces, _ = in_pieces(family, family.kernel(), None, seed=1, cuts=9)
    results = [codec.unpack(codec.pack(each)) for piece in pieces for each in piece.results]
    root = functools.reduce(rules.combine, results[::-1])

    assert all(map(rules.is_result, results))
    assert codec.pack(root) == codec.pack(search(family)[0])
    assert rules.describe(rules.answer(root, None)).split("\n")[2:] == [
        "table[0]: 1 0 0 0 0",
        "table[1]: 1 1 1 0 0",
        "table[2]: -8 2 3 2 1",
    ]
    malformed = [9, (9, (1,), ()), (9, (1,), (0,)), (9, (2, 1), (1, 1)), (9, (20,), (1,))]
    assert not any(map(rules.is_result, [*malformed, (9, (1,), (1.0,)), (-1, (), ())]))


def test_a_listing_has_its_sums_too():
    kind = example("partitions", compiled=False)
    family = kind(kind.make_problem(7))
    pieces, _ = in_pieces(family, family.lister(), None, seed=1, cuts=20)
    root = functools.reduce(family.combine, (each for it in pieces for each in it.results))

    assert len(set(b"".join(piece.lines for piece in pieces).splitlines())) == 15
    assert family.answer(root, None)["sums"] == {
        "by_total": [1, 1, 2, 3, 5, 7, 11, 15],  # OEIS A000041
        "by_parts": [0, 1, 3, 4, 3, 2, 1, 1],  # OEIS A008284
    }


def test_a_reverse_search_tallies_its_vertices():
    def tally(self, v):
        self.by_ones[sum(v)] += 10**30

    family = problem(variant(Cube, by_ones=treeswarm.sums(6), tally=tally))

    totals = solve_in_pieces(family, seed=1)["sums"]["by_ones"]
    assert totals == [10**30 * each for each in (1, 5, 10, 10, 5, 1)]


def test_tally_is_no_step_without_sums():
    family = problem(variant(Derangements, tally=lambda self, depth: 1 / 0, sums=3))

    assert solve(family) == {"count": 265}


def reads(self, depth):
    self.large[0] += 1 if self.large[1] else 2


def compares(self, depth):
    self.large[0] += self.large[1] == 0


def assigns(self, depth):
    self.large[0] = 1


def adds_a_fraction(self, depth):
    self.large[0] += 0.5


def adds_to_a_row(self, depth):
    self.table[0] += 1


def adds_in_descend(self, depth, child):
    self.large[0] += 1


@pytest.mark.parametrize(
    ("compiled", "step", "function", "cause"),
    [
        (False, "tally", reads, "cannot read a sum"),
        (True, "tally", reads, "cannot read a sum"),
        (False, "tally", compares, "cannot read a sum"),
        (False, "tally", assigns, "must add to one cell"),
        (False, "tally", adds_to_a_row, "must add to one cell"),
        (False, "tally", adds_a_fraction, "must add integers"),
        (True, "tally", adds_a_fraction, "must add integers"),
        (True, "descend", adds_in_descend, "only `tally` can add"),
    ],
)
def test_a_misuse_is_refused_at_its_line(compiled, step, function, cause):
    line = function.__code__.co_firstlineno + 1

    with pytest.raises(InputError, match=f"test_sums.py, line {line}: .*{re.escape(cause)}"):
        solve(problem(variant(Words, compiled=compiled, **{step: function}), 1, 1))


@pytest.mark.parametrize(
    ("search_class", "arguments", "cause"),
    [
        (Words, {"n": 1, "repeats": 1, "goal": "first"}, "goal must be count"),
        (Words, {"n": 100, "repeats": 1}, "1 to 16,384 cells"),
        (variant(Words, more=treeswarm.sums(16_384)), {"n": 1, "repeats": 1}, "cells in all"),
        (variant(Derangements, hits=treeswarm.sums(1)), {}, "needs a method `tally`"),
        (variant(Derangements, hits=(treeswarm.sums(1),)), {}, "one attribute by itself"),
        (variant(Subsets, hits=treeswarm.sums(1)), {"n": 1, "budget": 1}, "cannot have sums"),
    ],
)
def test_sums_that_cannot_be_kept_are_refused(search_class, arguments, cause):
    with pytest.raises(InputError, match=cause):
        family_for(search_class).make_problem(**arguments)
