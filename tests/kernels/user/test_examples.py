"""Every search in examples/, cut at random, against brute force or a published figure.

Compiling is the cost, so a count and a listing of optima are compiled, and the rest run as
Python. The tests of `node` compile N-queens.
"""

import functools
import itertools
import random
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.kernels.harness import list_in_pieces, posed, solve_in_pieces
from treeswarm.kernels.contract import InputError
from treeswarm.kernels.user.family import family_for
from treeswarm.kernels.user.loading import searches_in

EXAMPLES = Path(__file__).parents[3] / "examples"


@functools.cache
def example(name, compiled=True):
    (search,) = searches_in(EXAMPLES / f"{name}.py")
    return family_for(search if compiled else type(search.__name__, (search,), {"compiled": False}))


def listed(family):
    return sorted(tuple(map(int, line.split())) for line in list_in_pieces(family, seed=1))


@pytest.fixture
def file_of(tmp_path):
    def write(rows):
        np.savetxt(tmp_path / "rows.txt", rows, "%d")
        return tmp_path / "rows.txt"

    return write


@pytest.mark.parametrize(("n", "count"), [(0, 1), (1, 1), (3, 0), (6, 4), (8, 92)])  # A000170
def test_queens_are_counted(n, count):
    family = posed(example("queens", compiled=False), n)
    assert solve_in_pieces(family, seed=n) == {"count": count}


def test_queens_are_listed_by_their_columns():
    def is_peaceful(columns):
        pairs = itertools.combinations(enumerate(columns), 2)
        return all(abs(a - b) != j - i for (i, a), (j, b) in pairs)

    every = filter(is_peaceful, itertools.permutations(range(7)))
    assert listed(posed(example("queens", compiled=False), 7)) == list(every)


@pytest.mark.parametrize("seed", range(6))
def test_the_knapsack_finds_and_lists_the_best_packings(file_of, seed):
    items = np.random.default_rng(seed).integers((0, 1), 7, (11, 2))
    packings = np.array(list(itertools.product((0, 1), repeat=len(items))))
    values, weights = (packings @ items).T
    capacity = 4 * seed
    most = values[weights <= capacity].max()
    best = list(map(tuple, packings[(weights <= capacity) & (values == most)].tolist()))

    family = posed(example("knapsack"), file_of(items), capacity)
    answer = solve_in_pieces(family, seed)

    assert answer["value"] == most
    assert tuple(answer["solution"]) in best
    assert listed(family) == best


@pytest.mark.parametrize("seed", range(4))
def test_the_csp_has_the_assignments_that_break_no_constraint(seed):
    family = posed(
        example("csp", compiled=False), 6, 4, density=0.6, tightness=0.1 * (1 + 2 * seed), seed=seed
    )
    allowed = family.instances.model.allowed.tolist()
    every = [
        values
        for values in itertools.product(range(4), repeat=6)
        if all(
            allowed[x][values[x]][y] >> values[y] & 1
            for x, y in itertools.permutations(range(6), 2)
        )
    ]
    assert listed(family) == every


@pytest.mark.parametrize("seed", range(3))
def test_reverse_search_lists_the_topological_sorts(file_of, seed):
    arcs = [(0, 5), *random.Random(seed).sample(list(itertools.combinations(range(6), 2)), 3)]
    every = [
        order
        for order in itertools.permutations(range(6))
        if all(order.index(tail) < order.index(head) for tail, head in arcs)
    ]
    assert listed(posed(example("reverse_topsorts", compiled=False), file_of(arcs))) == every


@pytest.mark.parametrize(("compiled", "seed"), [(True, 0), (True, 1), (False, 2)])
def test_reverse_search_counts_as_many_spanning_trees_as_kirchhoff(file_of, compiled, seed):
    edges = random.Random(seed).sample(list(itertools.combinations(range(6), 2)), 11)
    joined = np.zeros((6, 6))
    for a, b in edges:
        joined[a, b] = joined[b, a] = 1
    count = round(np.linalg.det((np.diag(joined.sum(0)) - joined)[1:, 1:]))

    family = posed(example("reverse_spanning_trees", compiled), file_of(edges))

    assert solve_in_pieces(family, seed) == {"count": count}


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.parametrize("budget", [1, 7, 10**6])
@pytest.mark.parametrize(("n", "count"), [(0, 1), (1, 4), (8, 5916)])  # A001411
def test_the_c_routine_counts_walks_with_any_budget(n, count, budget):
    assert solve_in_pieces(posed(example("walks"), n, budget=budget), seed=n) == {"count": count}


@pytest.mark.parametrize(
    ("name", "rows", "rest", "cause"),
    [
        ("knapsack", [(1, 0)], [5], "positive"),
        ("knapsack", [(1 << 40, 1 << 40)], [5], "less than"),
        ("reverse_topsorts", [(1, 0)], [], "upward"),
        ("reverse_spanning_trees", [(0, 1), (2, 3)], [], "not connected"),
    ],
)
def test_bad_input_is_refused(file_of, name, rows, rest, cause):
    with pytest.raises(InputError, match=cause):
        example(name).make_problem(file_of(rows), *rest)
