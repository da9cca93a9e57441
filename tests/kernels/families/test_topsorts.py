"""Topological sorts, against brute force and known sequences."""

import itertools
import logging
import math
import random

import pytest

from tests.kernels.harness import list_in_pieces, search, solve, solve_in_pieces
from treeswarm.kernels.contract import InputError, WrongResultError
from treeswarm.kernels.engine.cursor import Cursor
from treeswarm.kernels.families.topsorts.family import Topsorts
from treeswarm.kernels.formats.graphs.graph import Graph
from treeswarm.p2p.index import WHOLE


def topsorts(size, edges, method="enumerate", names=None):
    graph = Graph(tuple(names or map(str, range(size))), tuple(edges))
    return Topsorts(graph.as_problem() | {"method": method})


def random_edges(rng, size, density):
    hidden = rng.sample(range(size), size)
    return [pair for pair in itertools.combinations(hidden, 2) if rng.random() < density]


def brute_force(size, edges, start=()):
    if len(start) == size:
        yield start
    left = set(range(size)) - set(start)
    for vertex in left - {head for tail, head in edges if tail in left}:
        yield from brute_force(size, edges, (*start, vertex))


def chain(size):
    return list(itertools.pairwise(range(size)))


def grid(rows, columns):
    size = rows * columns
    across = [(tail, head) for tail, head in chain(size) if head % columns]
    return across + [(vertex, vertex + columns) for vertex in range(size - columns)]


def fence(size):
    return [(tail, head) if tail % 2 else (head, tail) for tail, head in chain(size)]


def saved(folder, edges):
    path = folder / "tasks.txt"
    path.write_text("".join(f"v{tail} v{head}\n" for tail, head in edges))
    return path


@pytest.mark.parametrize("seed", range(40))
def test_counts_and_lines_agree_with_brute_force(seed):
    rng = random.Random(seed)
    size = seed % 10 + 1
    edges = random_edges(rng, size, rng.uniform(size / 40, 0.6))
    names = [f"{vertex}{'é' * rng.choice([0, 1, 5, 40])}" for vertex in range(size)]
    lines = sorted(" ".join(names[vertex] for vertex in o) for o in brute_force(size, edges))
    family = topsorts(size, edges, names=names)

    assert solve(family) == solve_in_pieces(family, seed) == {"count": len(lines)}
    assert solve(topsorts(size, edges, "formula")) == {"count": len(lines)}
    assert sorted(list_in_pieces(family, seed)) == lines


@pytest.mark.parametrize("method", ["enumerate", "formula"])
@pytest.mark.parametrize(
    ("size", "edges", "count"),
    [
        (10, [], math.factorial(10)),
        (26, grid(2, 13), math.comb(26, 13) // 14),  # Catalan
        (16, grid(4, 4), 24_024),  # OEIS A039622
        (12, fence(12), 2_702_765),  # OEIS A000111
        (1000, chain(1000), 1),
        (1000, chain(998), 1000 * 999),
        (1000, chain(994) + [(vertex, 0) for vertex in range(994, 1000)], 720),
    ],
)
def test_known_counts(method, size, edges, count):
    assert solve_in_pieces(topsorts(size, edges, method), seed=1, cuts=20) == {"count": count}


def test_the_formula_is_exact_far_past_64_bits():
    assert solve(topsorts(1000, [], "formula")) == {"count": math.factorial(1000)}
    catalan = math.comb(200, 100) // 101
    assert solve(topsorts(200, grid(2, 100), "formula")) == {"count": catalan}


def test_a_sweep_too_long_for_one_chunk_is_listed_line_by_line():
    rest = list(map(str, range(999)))
    expected = sorted(" ".join([*rest[:at], "999", *rest[at:]]) for at in range(1000))
    assert sorted(list_in_pieces(topsorts(1000, chain(999)), seed=0, cuts=5)) == expected


def test_an_endless_search_keeps_to_its_budget():
    cursor = Cursor(topsorts(1000, []).kernel(), WHOLE)
    assert cursor.advance(10**6) <= 2 * 10**6 + 1000
    assert sum(cursor.finished().results) > 10**5


def test_a_line_tells_names_apart_and_holds_no_control_code():
    family = topsorts(3, chain(3), names=["mix dough", 'a"b', "\x1b[2J\n"])
    assert list_in_pieces(family, seed=0) == [r'"mix dough" "a\"b" "\u001b[2J\n"']


def test_the_formula_lists_nothing():
    assert topsorts(2, []).why_not_listed() is None
    assert "--method enumerate" in topsorts(2, [], "formula").why_not_listed()


def test_a_wrong_count_is_caught_by_the_formula():
    family = topsorts(7, fence(7))
    with pytest.raises(WrongResultError, match="272"):
        family.answer(search(family)[0] + 1, None)


def test_only_a_long_enumeration_mentions_the_formula(tmp_path, caplog):
    with caplog.at_level(logging.INFO, "treeswarm"):
        Topsorts.make_problem(saved(tmp_path, grid(2, 5)))
        assert "formula" not in caplog.text.replace(str(tmp_path), "")
        Topsorts.make_problem(saved(tmp_path, grid(2, 30)))
        assert "--method formula" in caplog.text


def test_the_formula_refuses_a_wide_graph(tmp_path):
    with pytest.raises(InputError, match=r"tasks\.txt: the graph is too wide"):
        Topsorts.make_problem(saved(tmp_path, fence(200)), method="formula")


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        (
            [(1, 2), (2, 3), (3, 4), (4, 2), (4, 5)],
            "tasks.txt, line 4: the edge v4 → v2 closes a cycle (v2 → v3 → v4 → v2)",
        ),
        ([(1, 2), (2, 2)], "line 2: the edge v2 → v2 closes a cycle (v2 → v2)"),
        ([*chain(900), (899, 0)], "v9 → … → v899 → v0)"),
    ],
)
def test_a_cycle_is_named_with_the_line_that_closes_it(tmp_path, edges, message):
    with pytest.raises(InputError) as refusal:
        Topsorts.make_problem(saved(tmp_path, edges))
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    "change",
    [
        {"method": "guess"},
        {"extra": 1},
        {"names": ()},
        {"names": ("a", "a")},
        {"names": ("a", 2)},
        {"names": tuple(map(str, range(5001)))},
        {"edges": None},
        {"edges": ((0,),)},
        {"edges": ((0, 2),)},
        {"edges": ((-1, 0),)},
        {"edges": ((0, True),)},
        {"edges": ((0, 1), (1, 0))},
    ],
)
def test_a_malformed_problem_is_refused(change):
    with pytest.raises(InputError):
        Topsorts({"names": ("a", "b"), "edges": (), "method": "enumerate"} | change)
