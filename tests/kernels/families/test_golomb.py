"""The Golomb family against published tables and a search that shares no code with it."""

import functools
import itertools
import random

import pytest

from tests.kernels.harness import posed, search, solve, solve_in_pieces
from treeswarm.kernels.contract import InputError, WrongResultError
from treeswarm.kernels.engine.cursor import Cursor
from treeswarm.kernels.families.golomb import state
from treeswarm.kernels.families.golomb.constructions import constructed_ruler
from treeswarm.kernels.families.golomb.family import Golomb, ample_length
from treeswarm.p2p.index import WHOLE, block_range, child_bits

LENGTHS = dict(enumerate([0, 1, 3, 6, 11, 17, 25, 34, 44, 55, 72, 85, 106], 1))  # OEIS A003022
COUNTS = dict(enumerate([1, 1, 1, 1, 2, 4, 5, 1, 1, 1, 2, 1, 1], 1))  # OEIS A036501


def distances(marks):
    return [far - near for near, far in itertools.combinations(marks, 2)]


def is_golomb(marks):
    return len(set(distances(marks))) == len(distances(marks)) and min([1, *distances(marks)]) > 0


def mirror(marks):
    return tuple(marks[-1] - mark for mark in reversed(marks))


def completions(start, marks, limit):
    """Every ruler within the limit that begins with these marks."""
    used = set(distances(start))
    places = [
        place
        for place in range(start[-1] + 1, limit + 1)
        if used.isdisjoint(place - mark for mark in start)
    ]
    if len(start) == marks:
        yield start
    elif len(places) >= marks - len(start):
        for place in places:
            yield from completions((*start, place), marks, limit)


def leans_left(marks):
    return marks[(len(marks) - 1) // 2] + marks[len(marks) // 2] < marks[-1]


def subtree(family, start):
    """The range of all rulers that begin with these marks."""
    bits = ""
    for number, (near, far) in enumerate(itertools.pairwise(start), 1):
        children = state.furthest_place(number, family.marks, family.limit) - near
        assert far - near <= children
        bits += child_bits(far - near - 1, children)
    return block_range(bits)


@pytest.mark.parametrize("first_ruler", [True, False])
@pytest.mark.parametrize("marks", LENGTHS)
def test_lengths_and_counts_are_the_published_ones(marks, first_ruler):
    shortest = solve(posed(Golomb, marks, first_ruler=first_ruler))
    counted = solve(posed(Golomb, marks, first_ruler=first_ruler, all=True))

    assert shortest["length"] == counted["length"] == LENGTHS[marks]
    assert counted["count"] == COUNTS[marks]
    for answer in (shortest, counted):
        assert len(answer["marks"]) == marks
        assert is_golomb(answer["marks"])
        assert (answer["marks"][0], answer["marks"][-1]) == (0, LENGTHS[marks])


@pytest.mark.parametrize("marks", range(2, 13))
def test_the_limit_is_inclusive(marks):
    length = LENGTHS[marks]

    assert solve(posed(Golomb, marks, limit=length, first_ruler=False))["length"] == length
    assert solve(posed(Golomb, marks, limit=length - 1)) == {"length": None, "marks": None}
    assert solve(posed(Golomb, marks, limit=length - 1, all=True))["count"] == 0


@pytest.mark.parametrize("marks", [1, 2, 3, 9, 32])
def test_only_a_lone_mark_fits_in_no_length(marks):
    assert solve(posed(Golomb, marks, limit=0))["length"] == (0 if marks == 1 else None)


def test_a_huge_limit_is_the_same_problem_as_none():
    assert Golomb.make_problem(9, limit=10**40) == Golomb.make_problem(9)
    assert solve(posed(Golomb, 9, limit=10**40, first_ruler=False))["length"] == 44


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("marks", [5, 6, 7, 9, 11])
def test_cutting_the_work_changes_nothing(marks, seed):
    counting = posed(Golomb, marks, all=True, first_ruler=bool(seed % 2))

    assert solve_in_pieces(counting, seed)["count"] == COUNTS[marks]
    assert (
        solve_in_pieces(posed(Golomb, marks, first_ruler=False), seed)["length"] == LENGTHS[marks]
    )


@pytest.mark.parametrize("budget", [1, 7, 300, 5000])
def test_giving_up_loses_no_ruler(budget):
    assert search(posed(Golomb, 7, all=True, first_ruler=False), budget=budget)[0] == (25, 5)
    assert search(posed(Golomb, 8, all=True), budget=budget)[0] == (34, 1)
    assert search(posed(Golomb, 11, all=True), budget=100 * budget)[0] == (72, 2)


def test_giving_up_wastes_little_and_slices_stay_near_their_budget():
    family = posed(Golomb, 12)

    def slices(budget):
        cursor = Cursor(family.kernel(), WHOLE)
        while not cursor.done:
            yield cursor.advance(budget, family.prior())

    assert sum(slices(20_000)) < 1.1 * sum(slices(1 << 40))
    assert max(slices(20_000)) < 2.2 * 20_000


@pytest.mark.parametrize("marks", range(12, 33))
def test_the_tail_of_a_long_ruler_is_found_again(marks):
    """Below the start of a good ruler, the kernel finds just what brute force finds."""
    ruler = constructed_ruler(marks)
    ruler = ruler if leans_left(ruler) else mirror(ruler)
    family = posed(Golomb, marks, all=True, limit=ruler[-1] + marks, first_ruler=False)
    start = ruler[: max(marks - 7, marks // 2 + 1)]
    lengths = [found[-1] for found in completions(start, marks, family.limit) if leans_left(found)]

    result, best = search(family, subtree(family, start))

    assert result == (min(lengths), lengths.count(min(lengths)))
    assert is_golomb(best)


@pytest.mark.parametrize("marks", range(17, 33))
def test_a_long_ruler_survives_a_deep_search(marks):
    ruler = constructed_ruler(marks)
    ruler = ruler if leans_left(ruler) else mirror(ruler)
    family = posed(Golomb, marks, all=True)

    result, _ = search(family, subtree(family, ruler[: max(marks - 12, marks // 2)]), budget=9999)

    assert result == (ruler[-1], 1)


@pytest.mark.parametrize("seed", range(24))
def test_long_gaps_and_long_clashes_are_seen(seed):
    """Sparse starts leave clashes and gaps beyond one word, or two, for the tail to meet."""
    rng = random.Random(seed)
    marks = rng.randint(11, 18)
    family = posed(Golomb, marks, all=True, first_ruler=False)
    start = random_start(rng, family, marks - rng.randint(1, 4))
    rulers = list(completions(start, marks, family.limit))
    least = min((ruler[-1] for ruler in rulers), default=None)
    counted = sum(ruler[-1] == least and leans_left(ruler) for ruler in rulers)

    result, best = search(family, subtree(family, start))

    assert family.trim(result, best) == ((least, counted) if counted else ())
    assert best is None or is_golomb(best)


def random_start(rng, family, size):
    """The first marks of a random ruler in the tree. One gap in eight is not the least."""
    while True:
        start = (0,)
        for number in range(1, size):
            furthest = state.furthest_place(number, family.marks, family.limit)
            options = list(completions(start, number + 1, furthest))
            if not options:
                break
            start = rng.choice(options) if rng.random() < 1 / 8 else options[0]
        else:
            return start


def test_a_block_has_one_result_whenever_the_bound_arrives():
    family = posed(Golomb, 7, all=True, first_ruler=False)
    best = tuple(solve(family)["marks"])
    blocks = [block_range(f"{number:05b}") for number in range(32)]

    early = [search(family, block, knowledge=best)[0] for block in blocks]
    late = [search(family, block)[0] for block in blocks]

    assert early != late
    assert early == [family.trim(result, best) for result in late]
    assert functools.reduce(family.combine, late) == (25, 5)


@pytest.mark.parametrize("first_ruler", [True, False])
@pytest.mark.parametrize("marks", [29, 32])
def test_open_instances_make_progress(marks, first_ruler):
    family = posed(Golomb, marks, first_ruler=first_ruler)
    cursor = Cursor(family.kernel(), WHOLE)
    for _ in range(2):
        for _ in range(marks):
            cursor.advance(5000, family.prior())
        assert cursor.finished() is not None


def test_constructions_give_rulers_and_often_the_best_known():
    rulers = {marks: constructed_ruler(marks) for marks in range(1, 33)}

    for marks, ruler in rulers.items():
        assert len(ruler) == marks
        assert is_golomb(ruler)
        assert ruler[-1] <= ample_length(marks)
    optimal = [199, 216, 246, 283, 333, 356, 372, 425, 480, 492, 553, 585]  # OEIS A003022
    assert [rulers[marks][-1] for marks in range(17, 29)] == optimal


@pytest.mark.parametrize(
    "witness",
    [
        None,
        (),
        (0, 1, 3),
        (0, 1, 2, 5),
        (1, 2, 5, 7),
        (0, 4, 1, 6),
        (0, 1, 1, 6),
        (0, True, 4, 6),
        (0, 1, 4, 6.0),
        (0, 1, 4, 17),
        (0, 2, 5, 6),
        "0146",
    ],
)
def test_a_false_or_malformed_witness_is_refused(witness):
    family = posed(Golomb, 4, first_ruler=False)

    assert family.accepts((0, 1, 4, 6))
    assert not family.accepts(witness)


def test_the_shorter_ruler_wins_and_then_the_least():
    family = posed(Golomb, 5, first_ruler=False)
    for rulers in itertools.permutations([(0, 1, 3, 7, 12), (0, 1, 4, 9, 11), (0, 2, 7, 8, 11)]):
        assert functools.reduce(family.merge, rulers) == (0, 1, 4, 9, 11)


@pytest.mark.parametrize("result", [None, 0, (6,), (6, 0), (-1, 1), (7, 1), (6, True), (6, 1, 1)])
def test_a_malformed_result_is_refused(result):
    assert not posed(Golomb, 4, all=True).is_result(result)


@pytest.mark.parametrize("result", [(), (7, 1)])
def test_a_count_that_misses_the_best_ruler_is_an_error(result):
    with pytest.raises(WrongResultError):
        posed(Golomb, 4, all=True, first_ruler=False).answer(result, (0, 1, 4, 6))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"marks": 0}, "marks must be at least 1"),
        ({"marks": 33}, "marks must be at most 32"),
        ({"marks": "5"}, "marks must be a whole number"),
        ({"limit": -1}, "limit must be at least 0"),
        ({"limit": 2.5}, "limit must be a whole number"),
        ({"all": 1}, "all must be true or false"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError, match=message):
        posed(Golomb, **{"marks": 5} | change)
    with pytest.raises(InputError, match=message):
        Golomb(Golomb.make_problem(5) | change)


@pytest.mark.parametrize("problem", [{}, Golomb.make_problem(5) | {"limit": 10**9}])
def test_a_problem_that_nobody_posed_is_refused(problem):
    with pytest.raises(InputError):
        Golomb(problem)
