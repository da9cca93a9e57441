"""Triangulations of more points than a word has bits, against formulas and smaller searches."""

import itertools
import math
import random

import numpy as np
import pytest

from tests.kernels.families.test_triangulations import (
    NESTED,
    brute_force,
    counts,
    is_regular,
    listed,
    random_points,
)
from treeswarm.kernels.contract import InputError
from treeswarm.kernels.families.triangulations import masks
from treeswarm.kernels.families.triangulations.determinants import PRIME, fewest_bases, spanning
from treeswarm.kernels.families.triangulations.family import Triangulations

# The reverse search takes long to compile for wide masks.
METHODS = ["all", *(pytest.param(each, marks=pytest.mark.slow) for each in ("regular", "flips"))]


def problem(vectors, generators=(), method="all", fine=False):
    rows = {"points": tuple(map(tuple, vectors)), "generators": tuple(map(tuple, generators))}
    return rows | {"method": method, "fine": fine}


def family(*arguments, **options):
    return Triangulations(problem(*arguments, **options))


def pyramid(base, places, size):
    """With the base's points at those places, and an apex in a new dimension at each other."""
    apexes = [point for point in range(size) if point not in places]
    vectors = {
        point: [int(point == other) for other in apexes] + [0] * (len(base[0]) - 1) + [1]
        for point in apexes
    }
    vectors |= {point: [0] * len(apexes) + row for point, row in zip(places, base, strict=True)}
    return [vectors[point] for point in range(size)], apexes


def coned(triangulations, places, apexes):
    return sorted(
        tuple(sorted(tuple(sorted([*apexes, *(places[p] for p in cell)])) for cell in cells))
        for cells in triangulations
    )


@pytest.mark.parametrize("points", [5, 60, 61, 64, 65, 129, 256])
def test_arrays_of_masks_agree_with_sets(points):
    pairs, rng = masks.subsets(points, 2), random.Random(points)
    truth = sorted(itertools.combinations(range(points), 2), key=lambda pair: pair[::-1])
    assert list(zip(*(places for places, _ in masks.members(pairs, 2)), strict=True)) == truth
    assert (np.sort(pairs) == pairs).all()
    assert (np.argsort(masks.falling(pairs)) == np.arange(len(pairs))[::-1]).all()
    assert set(masks.sizes(masks.subsets(points, points - 2))) == {points - 2}
    permutation = rng.sample(range(points), points)
    moved = masks.images(bytes(permutation), pairs)
    for at in rng.sample(range(len(pairs)), 10):
        assert masks.places_in(moved, at) == sorted(permutation[p] for p in truth[at])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("size", [61, 65, 129, pytest.param(256, marks=pytest.mark.slow)])
def test_pyramids_have_the_triangulations_of_their_base(size, method):
    base, places = NESTED[:5], [size - 1, 0, size // 2, size - 60, size // 2 - 1]
    vectors, apexes = pyramid(base, places, size)
    assert listed(family(vectors, method=method)) == coned(brute_force(base), places, apexes)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_pyramids_over_random_sets_agree_with_brute_force(seed):
    rng = random.Random(seed)
    base = random_points(rng) if seed else NESTED
    size = rng.choice([64, 70] if len(base) - len(base[0]) > 3 else [100, 130])
    places, truth = rng.sample(range(size), len(base)), brute_force(base)
    vectors, apexes = pyramid(base, places, size)
    regular = [cells for cells in truth if is_regular(base, cells)]
    for method, found in ("all", truth), ("regular", regular):
        assert listed(family(vectors, method=method)) == coned(found, places, apexes)
        fine = [cells for cells in found if len(set().union(*cells)) == len(base)]
        assert listed(family(vectors, method=method, fine=True)) == coned(fine, places, apexes)


@pytest.mark.parametrize("method", METHODS)
def test_a_pyramid_over_a_hexagon_has_its_three_orbits(method):
    hexagon = [[1, 0, 1], [1, 1, 1], [0, 1, 1], [-1, 0, 1], [-1, -1, 1], [0, -1, 1]]
    places = [0, 13, 2, 40, 64, 65]
    vectors, apexes = pyramid(hexagon, places, 66)
    cycles = (places, places[1:] + places[:1]), (places, places[::-1])
    cycles += ((apexes[:3], [*apexes[1:3], apexes[0]]),)
    moves = [dict(zip(*cycle, strict=True)) for cycle in cycles]
    generators = [[move.get(point, point) for point in range(66)] for move in moves]
    assert counts(family(vectors, generators, method)) == (3, 14)  # OEIS A000207, A000108


@pytest.mark.parametrize(
    ("copies", "method"),
    [
        (33, "all"),
        *(
            pytest.param(*each, marks=pytest.mark.slow)
            for each in [(33, "regular"), (33, "flips"), (128, "all")]
        ),
    ],
)
def test_one_copy_of_each_end_of_a_segment_is_used(copies, method):
    vectors, swap = [[0, 1]] * copies + [[1, 1]] * copies, [range(2 * copies - 1, -1, -1)]
    assert counts(family(vectors, swap, method)) == (math.comb(copies + 1, 2), copies**2)


@pytest.mark.slow
def test_regularity_is_decided_with_more_heights_than_two_words_have_bits():
    vectors, swap = [[0, 1]] * 130 + [[1, 1]] * 2, [[*range(130), 131, 130]]
    assert counts(family(vectors, swap, "regular")) == (130, 260)


@pytest.mark.parametrize("size", [66, pytest.param(130, marks=pytest.mark.slow)])
def test_points_on_a_line_have_one_fine_triangulation(size):
    line = family([[x, 1] for x in range(size)], fine=True)
    assert listed(line) == [tuple(itertools.pairwise(range(size)))]


@pytest.mark.slow
def test_a_strip_of_two_rows_has_a_binomial_number_of_fine_triangulations():
    vectors = [[x, 0, 1] for x in range(63)] + [[x, 1, 1] for x in range(3)]
    assert counts(family(vectors, fine=True))[1] == math.comb(62 + 2, 2)


def test_a_false_symmetry_of_many_points_names_a_circuit():
    vectors, _ = pyramid([[0, 1], [1, 1], [2, 1]], [0, 65, 69], 70)
    with pytest.raises(InputError, match="the points 0, 65, 69 depend"):
        family(vectors, [[65, *range(1, 65), 0, *range(66, 70)]]).kernel()


def test_what_is_past_a_limit_is_refused_by_that_limit():
    cube = [[*corner, 1] for corner in itertools.product((0, 1), repeat=8)]
    with pytest.raises(InputError, match=r"256 points in dimension 8 .* limit of 3,000,000"):
        family(cube).kernel()
    # Its Gale transform is on the moment curve, so any 97 of the 100 points span a simplex.
    units = [[int(p == q) for q in range(97)] for p in range(97)]
    curve = [[math.prod(t + s for s in {1, 2, 3} - {k}) for t in range(97)] for k in (1, 2, 3)]
    with pytest.raises(InputError, match=r"161,700 simplices, .* of 144,329 in dimension 96"):
        family(units + curve).kernel()
    with pytest.raises(InputError, match="256"):
        family([[1]] * 257)
    with pytest.raises(InputError, match="1,313,400 subsets of 3, past the limit of 900,000 that"):
        family([[x, 1] for x in range(200)], method="regular").kernel()


def test_multiples_of_the_prime_lose_no_dimension():
    vectors = [[0, 1], [PRIME, 1], [2 * PRIME, 1]]
    assert spanning(vectors) == vectors
    assert fewest_bases(vectors) <= 3
