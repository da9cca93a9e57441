"""Galton-Watson trees, against the exact conditioned distributions and a plain traversal."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest

from tests.kernels.harness import list_in_pieces, posed, solve, solve_in_pieces
from treeswarm.kernels.contract import InputError, WrongResultError
from treeswarm.kernels.families.galton_watson.family import GaltonWatson
from treeswarm.kernels.families.galton_watson.laws import law_named
from treeswarm.kernels.families.galton_watson.tree import random_tree

LAWS = {
    "catalan": lambda k: math.comb(2, k) / 4,
    "3-ary": lambda k: math.comb(3, k) * 2 ** (3 - k) / 27,
    "full-binary": lambda k: (k in (0, 2)) / 2,
    "geometric": lambda k: 2 ** -(k + 1),
    "poisson": lambda k: 1 / math.e / math.factorial(k),
    "uniform": lambda k: (k <= 2) / 3,
}


def degrees_of(size, law, seed):
    return random_tree(size, law_named(law), seed).degrees


def all_trees(size, degrees=(), waiting=1):
    """The degrees of every ordered tree of that size, in breadth-first order."""
    if not waiting and len(degrees) == size:
        yield degrees
    for degree in range(size - len(degrees) - waiting + 1 if waiting else 0):
        yield from all_trees(size, (*degrees, degree), waiting + degree - 1)


def assert_drawn_from(sample, weights):
    """Pearson's test, at about five standard deviations, with the rare outcomes pooled."""
    seen, total = Counter(sample), sum(weights.values())
    assert all(weights.get(outcome) for outcome in seen)
    expected = {outcome: seen.total() * weight / total for outcome, weight in weights.items()}
    cells = [(seen[outcome], mean) for outcome, mean in expected.items() if mean >= 5]
    rare = [(seen[outcome], mean) for outcome, mean in expected.items() if 0 < mean < 5]
    cells += [tuple(map(sum, zip(*rare, strict=True)))] if rare else []
    statistic = sum((count - mean) ** 2 / mean for count, mean in cells)
    assert statistic < len(cells) + 5 * math.sqrt(2 * len(cells))


def depth_first(degrees):
    firsts, pending = list(itertools.accumulate(degrees, initial=1)), [(0, 0)]
    while pending:
        node, depth = pending.pop()
        yield node, depth, degrees[node]
        pending += [(child, depth + 1) for child in range(firsts[node], firsts[node + 1])][::-1]


@pytest.mark.parametrize("law", LAWS)
def test_each_small_tree_comes_as_often_as_the_law_says(law):
    size = 7 if law == "full-binary" else 6
    weights = {tree: math.prod(map(LAWS[law], tree)) for tree in all_trees(size)}
    sample = (tuple(degrees_of(size, law, seed).tolist()) for seed in range(2_500))
    assert_drawn_from(sample, weights)


@pytest.mark.parametrize("size", [3, 4, 61])
def test_uniform_trees_have_forks_as_the_motzkin_triangle_counts_them(size):
    edges = size - 1
    trees = {k: math.comb(edges, 2 * k) * math.comb(2 * k, k) // (k + 1) for k in range(size)}
    sample = (degrees_of(size, "uniform", seed).tolist().count(2) for seed in range(1_500))
    assert_drawn_from(sample, trees)


@pytest.mark.parametrize("law", LAWS)
def test_a_large_tree_has_its_laws_degrees_and_variance(law):
    degrees = degrees_of(300_001, law, seed=5)
    shares = np.bincount(degrees) / len(degrees)
    assert shares.tolist() == pytest.approx(list(map(LAWS[law], range(len(shares)))), abs=0.004)
    assert degrees.var() == pytest.approx(float(law_named(law).variance), rel=0.03)


@pytest.mark.parametrize("law", [*LAWS, "255-ary"])
@pytest.mark.parametrize("size", [1, 3, 257, 10_001])
def test_the_search_meets_every_node_once_however_it_is_cut(law, size):
    family = posed(GaltonWatson, size, offspring=law, seed=2**64 - 1)
    nodes = list(depth_first(degrees_of(size, law, family.seed).tolist()))
    truth = {
        "count": size,
        "leaves": sum(children == 0 for _, _, children in nodes),
        "depth": max(depth for _, depth, _ in nodes),
    }
    assert solve(family) == solve_in_pieces(family, seed=size) == truth
    assert list_in_pieces(family, seed=size) == [" ".join(map(str, node)) for node in nodes]


def test_a_law_is_the_same_job_under_any_name():
    assert GaltonWatson.make_problem(9, offspring="Motzkin") == GaltonWatson.make_problem(
        9, offspring="uniform"
    )
    assert GaltonWatson.make_problem(9, offspring="2-ary") == GaltonWatson.make_problem(9)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"size": 0}, "size must be at least 1"),
        ({"size": 10**9 + 1}, "size must be at most"),
        ({"offspring": "full-binary"}, "odd for a full binary tree: try 9 or 11"),
        ({"offspring": "1-ary"}, "offspring must be"),
        ({"offspring": "256-ary"}, "offspring must be"),
        ({"offspring": 2}, "offspring must be"),
        ({"seed": -1}, "seed must be"),
        ({"extra": 1}, "and no more"),
    ],
)
def test_an_impossible_problem_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        GaltonWatson(GaltonWatson.make_problem(10) | change)


def test_a_wrong_count_is_never_an_answer():
    with pytest.raises(WrongResultError):
        posed(GaltonWatson, 10).answer((9, 3), 4)
