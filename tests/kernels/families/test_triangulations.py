"""Triangulations against brute force, Catalan's formula and published counts."""

import functools
import itertools
import json
import math
import random
from pathlib import Path

import pytest

from tests.kernels.harness import list_in_pieces, posed, solve, solve_in_pieces
from treeswarm.kernels.contract import InputError
from treeswarm.kernels.families.triangulations import regularity
from treeswarm.kernels.families.triangulations.determinants import fewest_bases
from treeswarm.kernels.families.triangulations.family import Triangulations
from treeswarm.kernels.families.triangulations.programme import exact_heights

CONFIGS = Path(__file__).parents[3] / "configs" / "points"
NESTED = [[0, 0, 1], [4, 0, 1], [0, 4, 1], [1, 1, 1], [2, 1, 1], [1, 2, 1]]


@pytest.fixture
def points(tmp_path):
    def make(vectors, generators=(), **options):
        path = tmp_path / "points.dat"
        path.write_text(f"{list(map(list, vectors))}\n{list(map(list, generators))}\n")
        return posed(Triangulations, path, **options)

    return make


def listed(family, seed=0):
    lines = list_in_pieces(family, seed, cuts=10)
    rows = (json.loads(line.replace("{", "[").replace("}", "]")) for line in lines)
    return sorted(tuple(map(tuple, row)) for row in rows)


def counts(family):
    answer = solve(family)
    return answer["orbits"], answer["count"]


def determinant(rows):
    if not rows:
        return 1
    rest = ([row[:at] + row[at + 1 :] for row in rows[1:]] for at in range(len(rows)))
    return sum(
        (-1) ** at * x * determinant(m)
        for at, (x, m) in enumerate(zip(rows[0], rest, strict=True))
        if x
    )


def brute_force(vectors):
    """The largest sets, by volume, of simplices that meet only in common faces."""
    rank, everything = len(vectors[0]), range(len(vectors))
    volume = functools.cache(lambda subset: determinant([vectors[p] for p in subset]))
    simplices = list(filter(volume, itertools.combinations(everything, rank)))
    crossings = []  # Radon's partitions: the two hulls share a point that is on no common face.
    for subset in itertools.combinations(everything, rank + 1):
        weights = {
            p: (-1) ** at * volume(subset[:at] + subset[at + 1 :]) for at, p in enumerate(subset)
        }
        parts = [{p for p in subset if sign * weights[p] > 0} for sign in (1, -1)]
        crossings += [parts, parts[::-1]] if any(parts) else []
    fit = functools.cache(lambda s, t: not any(a <= set(s) and b <= set(t) for a, b in crossings))

    def grown(chosen, candidates):
        yield sum(abs(volume(each)) for each in chosen), chosen
        for at, simplex in enumerate(candidates):
            yield from grown(
                (*chosen, simplex), [t for t in candidates[at + 1 :] if fit(simplex, t)]
            )

    found = list(grown((), simplices))
    whole = max(size for size, _ in found)
    return sorted(chosen for size, chosen in found if size == whole)


def is_regular(vectors, cells):
    """By the definition: every other point is lifted above the plane of each simplex."""
    rows = []
    for cell, point in itertools.product(cells, range(len(vectors))):
        if point not in cell:
            row, basis = [0] * len(vectors), [vectors[p] for p in cell]
            row[point] = determinant(basis) ** 2
            for at, p in enumerate(cell):
                row[p] = -determinant(
                    [*basis[:at], vectors[point], *basis[at + 1 :]]
                ) * determinant(basis)
            rows.append(row)
    heights = exact_heights(rows) if rows else []
    assert heights is None or all(sum(map(int.__mul__, row, heights)) > 0 for row in rows)
    return heights is not None


def random_points(rng):
    """On a small grid, so that many are collinear or repeated."""
    while True:
        dimension = rng.choice([1, 2, 2, 3, 3, 4])
        side, count = rng.choice([2, 3, 9]), dimension + rng.randint(1, 4)
        vectors = [[*(rng.randrange(side) for _ in range(dimension)), 1] for _ in range(count)]
        if any(map(determinant, itertools.combinations(vectors, dimension + 1))):
            return vectors


@pytest.mark.parametrize("seed", range(40))
def test_small_random_sets_agree_with_brute_force(points, seed):
    vectors = random_points(random.Random(seed))
    truth = brute_force(vectors)
    assert listed(points(vectors), seed) == truth
    fine = [cells for cells in truth if len({p for cell in cells for p in cell}) == len(vectors)]
    assert listed(points(vectors, fine=True), seed) == fine
    regular = listed(points(vectors, regular=True), seed)
    assert set(regular) <= set(listed(points(vectors, flips=True), seed)) <= set(truth)
    assert len(set(regular)) == len(regular)
    for cells in random.Random(seed).sample(truth, min(len(truth), 3)):
        assert (cells in regular) == is_regular(vectors, cells)


@pytest.mark.parametrize("options", [{}, {"regular": True}, {"flips": True}])
def test_convex_polygons_give_the_catalan_numbers(points, options):
    for n in range(3, 12):
        parabola = [[x, x * x, 1] for x in range(n)]
        dihedral = [[*range(1, n), 0], range(n - 1, -1, -1)]
        assert counts(points(parabola, dihedral, **options))[1] == math.comb(2 * n - 4, n - 2) // (
            n - 1
        )


def test_the_triangulations_of_a_polygon_fall_into_the_published_orbits(points):
    dihedral = [[*range(1, 12), 0], range(11, -1, -1)]
    assert counts(points([[x, x * x, 1] for x in range(12)], dihedral))[0] == 733  # OEIS A000207


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [  # As TOPCOM 1.1.2 counts them.
        ("cube3", {}, (6, 74)),
        ("cube3", {"symmetry": False}, (74, 74)),
        ("cube3", {"regular": True}, (6, 74)),
        ("simplex3x3", {}, (7_955, 4_533_408)),
        ("simplex3x3", {"regular": True}, (7_869, 4_494_288)),
        ("grid4", {"fine": True}, (5_942, 46_456)),
    ],
)
def test_published_counts_however_the_search_is_split(name, options, expected):
    answer = solve_in_pieces(posed(Triangulations, CONFIGS / f"{name}.dat", **options), seed=1)
    assert (answer["orbits"], answer["count"]) == expected


@pytest.mark.parametrize("options", [{}, {"regular": True}, {"regular": True, "fine": True}])
def test_each_orbit_is_listed_exactly_once(points, options):
    turns = [[0, 2, 1, 3, 5, 4], [1, 2, 0, 4, 5, 3]]
    group = [(*each, *(3 + p for p in each)) for each in itertools.permutations(range(3))]
    orbits = [
        {tuple(sorted(tuple(sorted(g[p] for p in cell)) for cell in cells)) for g in group}
        for cells in listed(points(NESTED, turns, **options))
    ]
    assert sorted(itertools.chain(*orbits)) == listed(points(NESTED, **options))


def test_two_triangulations_of_nested_triangles_are_not_regular(points):
    regular = [cells for cells in brute_force(NESTED) if is_regular(NESTED, cells)]
    assert listed(points(NESTED, regular=True)) == regular
    assert len(regular) == 16


@pytest.mark.parametrize(("nudge", "regular"), [(0, 16), (1, 17), (-1, 17)])
def test_regularity_is_exact_where_floats_see_no_difference(points, nudge, regular):
    # Turning the inner triangle by a hair, either way, makes one of the two twisted ones regular.
    vectors = [[10**40 * x, 10**40 * y, 1] for x, y, _ in NESTED]
    vectors[3][0] += nudge
    assert counts(points(vectors, regular=True)) == (regular, regular)


def test_floats_decide_the_ordinary_cases_alone(points, monkeypatch):
    monkeypatch.setattr(regularity, "exact_heights", None)
    assert counts(points(NESTED, regular=True)) == (16, 16)


def test_volumes_of_any_size_give_the_same_orbits(points):
    grid = list(itertools.product(range(3), repeat=2))
    moves = [
        [grid.index(image) for image in images]
        for images in ([(y, x) for x, y in grid], [(2 - x, y) for x, y in grid])
    ]
    for scale in 1, 3**90 + 1:
        assert counts(points([[scale * x, y, 1] for x, y in grid], moves, regular=True)) == (
            69,
            387,
        )


def test_a_symmetry_that_is_not_affine_is_dropped_for_regularity_alone(points, caplog):
    caplog.set_level("INFO", "treeswarm")
    cyclic, turn = [[t**k for k in range(5)] for t in range(9)], [[*range(1, 9), 0]]
    orbits = {
        min(tuple(sorted(tuple(sorted((p + k) % 9 for p in s)) for s in cells)) for k in range(9))
        for cells in listed(points(cyclic))
    }
    assert counts(points(cyclic, turn)) == (len(orbits), 357)
    assert [line.split()[0] for line in caplog.messages] == ["Read", "Read"]
    assert counts(points(cyclic, turn, regular=True)) == counts(points(cyclic, regular=True))
    assert "1 of the 9 are used" in caplog.text


@pytest.mark.parametrize(
    ("vectors", "count"),
    [
        ([[7, 1]], 1),
        ([[0, 0, 1], [1, 0, 1], [0, 1, 1]], 1),
        ([[1, 1]] * 3, 3),
        ([[t, 2 * t, 5, 1] for t in range(6)], 16),  # on a line
        ([[0, 0, 2], [3, 0, 3], [0, 5, 5], [1, 1, 1]], 2),  # a square, in homogeneous coordinates
        ([[2, 0, 0], [3, 3, 0], [5, 0, -5], [1, 1, -1]], 2),  # and with another coordinate as 1
        ([[int(p == q) for q in range(40)] for p in range(40)] + [[1] * 40], 2),
    ],
)
@pytest.mark.parametrize("regular", [False, True])
def test_unusual_configurations(points, vectors, count, regular):
    assert counts(points(vectors, regular=regular)) == (count, count)


def test_many_points_with_a_symmetry(points):
    # One point of a repeated vertex is used, so there are 20 × 20 triangulations.
    swap = [[*range(20, 40), *range(20)]]
    assert counts(points([[0, 1]] * 20 + [[1, 1]] * 20, swap)) == (210, 400)


def test_vectors_in_no_half_space_have_fans_but_no_flips(points):
    cross = [[1, 0], [0, 1], [-1, 0], [0, -1], [1, 1]]
    # The second and the fourth quadrant need a ray each, and (1, 1) can serve for both.
    assert counts(points(cross)) == (5, 5)
    with pytest.raises(InputError, match="no open half-space"):
        points(cross, regular=True)


def test_a_false_symmetry_and_what_is_past_a_limit_are_refused(points):
    with pytest.raises(
        InputError, match=r"line 2: generator 2, \[3, 1, 2, 0, 4, 5\], is no symmetry"
    ):
        points(NESTED, [[0, 2, 1, 3, 5, 4], [3, 1, 2, 0, 4, 5]])
    with pytest.raises(InputError, match="limit of 400,000 symmetries"):
        points([[1]] * 12, [[*range(1, 12), 0], [1, 0, *range(2, 12)]])
    with pytest.raises(InputError, match="subsets"):
        points([[t**k for k in range(9)] for t in range(50)])


def test_too_many_simplices_are_refused_in_the_points_or_in_the_root(points):
    with pytest.raises(InputError, match="simplices, past the limit of 250,000"):
        points([[t**k for k in range(12)] for t in range(24)])
    with pytest.raises(InputError, match="past the limit of 1,000 simplices"):
        points([[t**k for k in range(11)] for t in range(-9, 10)], regular=True)


def test_the_quick_count_of_simplices_agrees_with_brute_force():
    for seed in range(40):
        vectors = random_points(random.Random(seed))
        subsets = itertools.combinations(vectors, len(vectors[0]))
        assert fewest_bases(vectors) == sum(map(bool, map(determinant, subsets)))


def test_a_problem_from_the_wire_is_checked():
    problem = {"points": ((0, 1), (1, 1)), "generators": (), "method": "all", "fine": False}
    for change in (
        {"points": ()},
        {"points": ((0, 1), (1,))},
        {"points": ((0.5, 1),)},
        {"generators": ((0, 2),)},
        {"method": "some"},
    ):
        with pytest.raises(InputError):
            Triangulations(problem | change)
