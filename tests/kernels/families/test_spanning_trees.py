"""Spanning trees: both methods and the listing, against brute force and closed forms."""

import itertools
import logging
import random

import pytest

from tests.kernels.harness import list_in_pieces, search, solve, solve_in_pieces
from treeswarm.kernels.contract import InputError, WrongResultError
from treeswarm.kernels.engine.cursor import Cursor
from treeswarm.kernels.families.spanning_trees.family import SpanningTrees
from treeswarm.kernels.families.spanning_trees.residues import RESIDUE
from treeswarm.kernels.families.spanning_trees.star_mesh import count_if_cheap
from treeswarm.p2p.index import WHOLE

both_methods = pytest.mark.parametrize("method", ["enumerate", "formula"])


def family(size, edges, method="enumerate", names=None):
    names = names or tuple(map(str, range(size)))
    return SpanningTrees({"names": names, "edges": tuple(edges), "method": method})


def complete(size):
    return list(itertools.combinations(range(size), 2))


def cycle(size):
    return [(vertex, (vertex + 1) % size) for vertex in range(size)]


def grid(side):
    across = [(cell, cell + 1) for cell in range(side * side) if (cell + 1) % side]
    return across + [(cell, cell + side) for cell in range(side * (side - 1))]


def random_multigraph(seed):
    rng = random.Random(seed)
    size = rng.randint(1, 7)
    count = rng.randint(size - 1, 14)
    return size, [(rng.randrange(size), rng.randrange(size)) for _ in range(count)]


def is_forest(edges):
    parts = {}
    for tail, head in edges:
        one, other = parts.get(tail, {tail}), parts.get(head, {head})
        if head in one:
            return False
        parts.update(dict.fromkeys(one | other, one | other))
    return True


def brute_force(size, edges):
    """Every tree, as its line."""
    words = []
    for at, (tail, head) in enumerate(edges):
        parallels = [other for other, edge in enumerate(edges) if {*edge} == {tail, head}]
        words.append(f"{tail}-{head}" + f"#{parallels.index(at) + 1}" * (len(parallels) > 1))
    return sorted(
        " ".join(words[at] for at in tree)
        for tree in itertools.combinations(range(len(edges)), size - 1)
        if is_forest(edges[at] for at in tree)
    )


@pytest.mark.parametrize("seed", range(60))
def test_small_multigraphs_agree_with_brute_force(seed):
    size, edges = random_multigraph(seed)
    lines = brute_force(size, edges)

    assert count_if_cheap(family(size, edges).graph) == len(lines)
    assert solve(family(size, edges)) == {"count": len(lines)}
    assert solve_in_pieces(family(size, edges, "formula"), seed, cuts=5) == {"count": len(lines)}
    for cuts in (0, 10):
        assert sorted(list_in_pieces(family(size, edges), seed, cuts)) == lines


@both_methods
@pytest.mark.parametrize(
    ("size", "edges", "count"),
    [
        (9, complete(9), 9**7),  # Cayley
        (11, [(left, right) for left in range(5) for right in range(5, 11)], 5**5 * 6**4),
        (25, grid(5), 557_568_000),  # OEIS A007341
        (2, [(0, 1)] * 64, 64),
        (2, [(0, 1)] * 65, 65),
        (3, [(0, 1)] * 64 + [(1, 2)] * 3, 192),
        (4, complete(4) * 20, 16 * 20**3),
        (65, cycle(65), 65),
        (1000, cycle(1000), 1000),
        (1000, [(0, leaf) for leaf in range(1, 1000)], 1),
        (1000, complete(8) + [(vertex // 2, vertex) for vertex in range(8, 1000)], 8**6),
        (1001, cycle(1000), 0),
    ],
)
def test_known_counts_survive_any_cuts(method, size, edges, count):
    assert solve_in_pieces(family(size, edges, method), seed=size, cuts=20) == {"count": count}


@pytest.mark.parametrize(
    ("size", "edges", "count"),
    [(7, complete(7), 7**5), (16, grid(4), 100_352), (3, cycle(3) * 70, 3 * 70**2)],
)
def test_a_long_listing_holds_each_tree_once(size, edges, count):
    lines = list_in_pieces(family(size, edges), seed=1, cuts=5)

    assert len(lines) == len(set(lines)) == count
    for line in lines[::37]:
        tree = [word.partition("#")[0].split("-") for word in line.split()]
        assert len(tree) == size - 1
        assert is_forest(tree)


def test_names_cannot_be_taken_for_the_marks_between_them():
    names = ("a-b", "New York, in the state of that name", "c#\\", "é")

    lines = list_in_pieces(family(4, [(0, 1), (2, 3), (3, 0), (0, 3)], names=names), seed=0)

    start = f'"a-b"-"{names[1]}" "c#\\\\"-é'
    assert sorted(lines) == [f'{start} "a-b"-é#2', f'{start} é-"a-b"#1']


def test_the_formula_is_exact_past_any_machine_word():
    assert solve_in_pieces(family(120, complete(120), "formula"), seed=2) == {"count": 120**118}


def test_the_formula_passes_over_a_prime_that_divides_a_pivot():
    # Vertices 1 and 2 come first, and their minor, ab + bc + ca, is the first prime tried.
    prime = 2**24 - 3
    a, b, c = next(
        (a, (prime - a * c) // (a + c), c)
        for c in range(1, 99)
        for a in range(4000, 4200)
        if (prime - a * c) % (a + c) == 0
    )
    edges = [(0, 1)] * a + [(0, 2)] * b + [(1, 2)] * c + [(0, 3)] * 9000
    formula = family(4, edges, "formula")

    residues, _ = search(formula)

    assert RESIDUE.unpack_from(residues)[0] < prime
    assert formula.answer(residues, None) == {"count": prime * 9000}


@both_methods
def test_a_slice_of_a_dense_graph_keeps_near_its_budget(method):
    cursor = Cursor(family(300, complete(300), method).kernel(), WHOLE)

    assert all(0 < cursor.advance(10_000) < 40_000 for _ in range(20))


@both_methods
def test_a_wrong_result_is_caught(method):
    graph = family(6, complete(6), method)
    result, _ = search(graph)
    if method == "enumerate":
        faults = [result + 1, 0]
    else:
        faults = [result[8:], result[:8] * 2, bytes(16), result[:4] + bytes(4) + result[8:]]

    for fault in faults:
        with pytest.raises(WrongResultError):
            graph.answer(fault, None)


def test_only_an_enumeration_is_listed():
    assert family(3, cycle(3)).why_not_listed() is None
    assert "--method enumerate" in family(3, cycle(3), "formula").why_not_listed()


@pytest.mark.parametrize(("size", "is_long"), [(6, False), (14, True), (100, True)])
def test_a_long_enumeration_mentions_the_formula(tmp_path, caplog, size, is_long):
    file = tmp_path / "graph.txt"
    file.write_text("".join(f"v{tail} v{head}\n" for tail, head in complete(size)))

    with caplog.at_level(logging.INFO, "treeswarm"):
        SpanningTrees.make_problem(file)

    assert ("--method formula" in caplog.text) == is_long


@pytest.mark.parametrize(
    "change",
    [
        {"method": "guess"},
        {"method": None},
        {"edges": ((0, 2),)},
        {"names": tuple(map(str, range(10_001)))},
        {"more": 1},
    ],
)
def test_a_bad_problem_is_refused(change):
    with pytest.raises(InputError):
        SpanningTrees({"names": ("a", "b"), "edges": ((0, 1),), "method": "formula", **change})
