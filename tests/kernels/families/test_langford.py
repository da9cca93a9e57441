"""The Langford family against published counts and brute force, and its checks of input."""

import pytest

from tests.kernels.harness import posed, search, solve, solve_in_pieces
from treeswarm.kernels.contract import InputError, WrongResultError
from treeswarm.kernels.engine.cursor import Cursor
from treeswarm.kernels.families.langford import miller
from treeswarm.kernels.families.langford.family import Langford
from treeswarm.kernels.families.langford.wide import wides
from treeswarm.p2p.index import WHOLE

LANGFORD = [0, 0, 1, 1, 0, 0, 26, 150, 0, 0, 17_792, 108_144, 0, 0, 39_809_640]  # OEIS A014552
SKOLEM = [1, 0, 0, 3, 5, 0, 0, 252, 1328, 0, 0, 227_968, 1_520_280]  # OEIS A059106
BOTH_METHODS = pytest.mark.parametrize("method", ["godfrey", "miller"])


def completions(row, distances, copies):
    """Every way to finish a row, by filling its first empty cell."""
    if not distances:
        yield tuple(row)
    for distance in distances:
        cells = [row.index(0) + copy * distance for copy in range(copies)]
        if cells[-1] < len(row) and not any(row[cell] for cell in cells):
            filled = [distance if cell in cells else old for cell, old in enumerate(row)]
            yield from completions(filled, distances - {distance}, copies)


def brute_force(n, copies, skolem):
    distances = {k if skolem else k + 1 for k in range(1, n + 1)}
    return len({min(row, row[::-1]) for row in completions([0] * n * copies, distances, copies)})


@BOTH_METHODS
@pytest.mark.parametrize(("skolem", "counts"), [(False, LANGFORD), (True, SKOLEM)])
def test_pairs_match_the_published_counts(method, skolem, counts):
    for n, count in enumerate(counts[: 12 if method == "miller" else None], start=1):
        assert solve(posed(Langford, n, skolem=skolem, method=method)) == {"count": count}


@pytest.mark.parametrize(
    ("n", "skolem", "count"), [(8, False, 0), (9, False, 3), (10, False, 5), (10, True, 20)]
)
def test_triples_match_the_published_counts(n, skolem, count):  # OEIS A059107, A059108
    assert solve(posed(Langford, n, copies=3, skolem=skolem)) == {"count": count}


@pytest.mark.parametrize("skolem", [False, True])
@pytest.mark.parametrize("copies", [2, 3, 4, 7])
def test_miller_matches_brute_force(copies, skolem):
    for n in range(1, 10 if copies == 3 else 8):
        family = posed(Langford, n, copies=copies, skolem=skolem, method="miller")
        assert solve(family) == {"count": brute_force(n, copies, skolem)}


def test_miller_searches_even_where_parity_leaves_no_sequence():
    assert Cursor(posed(Langford, 10, method="miller").kernel(), WHOLE).advance(1 << 30) > 1000


def test_miller_takes_rows_longer_than_a_word():
    assert solve(posed(Langford, 1, copies=128, skolem=True)) == {"count": 1}
    assert solve(posed(Langford, 2, copies=50, skolem=True)) == {"count": 0}


def test_miller_finds_the_sequences_that_straddle_two_words(monkeypatch):
    monkeypatch.setattr(miller, "wides", lambda numbers, bits: wides(numbers, 128))
    family = posed(Langford, 10, copies=3)
    kernel = family.kernel()
    kernel.all_cells <<= 50
    row = kernel.root()
    row.symmetric[:] = False
    kernel.root, family.kernel = lambda: row, lambda: kernel

    assert solve(family) == {"count": 2 * 5}  # with their mirrors


@BOTH_METHODS
@pytest.mark.parametrize("seed", range(3))
def test_the_count_does_not_depend_on_the_cuts(method, seed):
    assert solve_in_pieces(posed(Langford, 12, method=method), seed) == {"count": LANGFORD[11]}


@pytest.mark.parametrize("spoil", [lambda total: total + (1 << 20), lambda total: -total])
def test_a_sum_that_no_count_gives_is_an_error(spoil):
    family = posed(Langford, 8)
    total, _ = search(family)

    with pytest.raises(WrongResultError):
        family.answer(spoil(total), None)


def test_a_count_past_64_bits_is_exact():
    count = 1_607_383_260_609_382_393_152
    assert posed(Langford, 28).answer(2 * count * 16 * 4**28, None) == {"count": count}


def test_the_default_method_is_part_of_the_canonical_problem():
    assert Langford.make_problem(7) == Langford.make_problem(7, method="godfrey")
    assert Langford.make_problem(9, copies=3) == Langford.make_problem(9, copies=3, method="miller")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n": 0}, "at least 1"),
        ({"n": 100_000}, "at most 32"),
        ({"n": True}, "whole number"),
        ({"copies": 1}, "at least 2"),
        ({"copies": 1000, "method": "miller"}, "at most 146"),
        ({"copies": 3}, "pairs only.*--method miller"),
        ({"skolem": 1}, "true or false"),
        ({"method": "guess"}, "godfrey or miller"),
        ({"colour": "red"}, "no more"),
    ],
)
def test_a_bad_problem_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        Langford(Langford.make_problem(7) | change)
