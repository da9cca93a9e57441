"""Slicing `descend` down to what `bound` needs, and naming the lines that stay costly."""

import itertools

import numpy as np
import pytest

import treeswarm
from tests.kernels.harness import posed, solve, solve_in_pieces
from treeswarm.kernels.engine.cursor import Cursor
from treeswarm.kernels.user.family import family_for
from treeswarm.p2p.index import WHOLE

N = 7


def costs_of(seed):
    return np.random.default_rng(seed).integers(0, 30, (N, N))


class Cheapest(treeswarm.Search):
    """The bound depends on `cost`, and through it on `picked`, but not on `left` or `built`."""

    goal = "minimise"

    def __init__(self, seed: int):
        self.costs = costs_of(seed)
        self.left = np.tile(np.arange(N), (N + 1, 1))
        self.offered = self.left.copy()
        self.picked = np.zeros(N, np.int64)
        self.cost = np.zeros(N + 1, np.int64)
        self.built = np.zeros(1, np.int64)
        self.moves = 0

    def children(self, depth):
        self.offered[depth] = self.left[depth]
        self.offered[N] = np.arange(N)
        return N - depth

    def descend(self, depth, child):
        self.moves += 1
        picked = self.picked
        picked[depth] = self.offered[depth, child]
        if picked[depth] == depth:
            return False
        for at in range(N - depth - 1):
            self.left[depth + 1, at] = self.offered[depth, at + (at >= child)]
        self.cost[depth + 1] = 0
        for row in range(depth + 1):
            self.cost[depth + 1] += self.costs[row, self.picked[row]]
        self.built[0] += 1
        return True

    def is_solution(self, depth):
        return self.moves == N

    def value(self, depth):
        return self.cost[depth]

    def bound(self, depth):
        return self.cost[depth]

    def solution(self, depth):
        return self.picked


@pytest.mark.parametrize("seed", range(5))
def test_the_optimum_is_that_of_brute_force(seed):
    costs, family = costs_of(seed), posed(family_for(Cheapest), seed)
    allowed = (p for p in itertools.permutations(range(N)) if all(p[i] != i for i in range(N)))
    value, best = min((costs[range(N), p].sum(), p) for p in allowed)
    for answer in solve(family), solve_in_pieces(family, seed=seed):
        assert (answer["value"], answer["solution"]) == (value, list(best))


def test_only_the_children_that_pass_the_bound_are_built():
    cursor = Cursor(posed(family_for(Cheapest), 0).kernel(), WHOLE)

    spent = cursor.advance(10**6)

    entered = spent - int(cursor._at["refused"]) - 1
    assert cursor._state.walker.built[0] == entered < spent / 2


def test_the_one_line_that_allocates_is_named_with_a_remedy():
    (line,) = posed(family_for(Cheapest), 0).kernel().costly_lines()

    assert "allocates an array; a loop that fills one made in `__init__` is faster" in line
    assert line.endswith("(in `self.offered[N] = np.arange(N)`)")
