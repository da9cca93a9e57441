"""Real values, cutoffs, pruned levels and the open bound, against brute force."""

import itertools
import math
import random

import numpy as np
import pytest

import treeswarm
from tests.kernels.harness import posed, search, solve, solve_in_pieces
from tests.kernels.user.test_examples import example
from tests.kernels.user.test_searches import Derangements, listed, problem, variant
from treeswarm.kernels.contract import InputError, WrongResultError
from treeswarm.kernels.engine.cursor import Cursor
from treeswarm.kernels.user.family import family_for
from treeswarm.kernels.user.rules import UserRules
from treeswarm.kernels.user.steps.drift import drifting_array
from treeswarm.p2p import codec
from treeswarm.p2p.index import END, WHOLE, Range, child_bits

TENTHS = np.sort(np.random.default_rng(1).integers(1, 4, (6, 3))) / 10
TENTHS[:, 1] = TENTHS[:, 0] + [0, 2**-54, 0, 0, -(2**-55), 0]


class Picks(treeswarm.Search):
    """One cost from each row. The bound adds in another order, so it is rounded otherwise."""

    goal = "minimise"

    def __init__(self, costs: np.ndarray):
        self.costs = costs
        self.rest = np.append(np.cumsum(costs.min(axis=1)[::-1])[::-1], 0)
        self.total = np.zeros(len(costs) + 1, costs.dtype)

    def children(self, depth):
        return self.costs.shape[1] if depth < len(self.costs) else 0

    def descend(self, depth, child):
        self.total[depth + 1] = self.total[depth] + self.costs[depth, child]

    def is_solution(self, depth):
        return depth == len(self.costs)

    def value(self, depth):
        return self.total[depth]

    def bound(self, depth):
        return self.total[depth] + self.rest[depth]


class Plain(Picks):
    compiled = False


class Sorted(Plain):
    @treeswarm.prune_level
    def bound(self, depth):
        return super().bound(depth)


class Undoing(Plain):
    """`-=` does not quite undo `+=`."""

    length = 0.0

    def descend(self, depth, child):
        self.length += self.costs[depth, child]

    def ascend(self, depth, child):
        self.length -= self.costs[depth, child]

    def value(self, depth):
        return self.length

    def bound(self, depth):
        return self.length + self.rest[depth]


def every_pick(costs):
    paths = itertools.product(range(costs.shape[1]), repeat=len(costs))
    return [
        ([*itertools.accumulate(map(list.__getitem__, costs.tolist(), it))][-1], it) for it in paths
    ]


def unbounded(goal):
    hopeful = math.inf if goal == "maximise" else -math.inf
    return variant(Plain, goal=goal, bound=lambda self, depth: hopeful)


@pytest.mark.parametrize("search_class", [Picks, Plain, Undoing])
def test_a_real_optimum_is_the_same_to_the_last_bit_however_the_tree_is_cut(search_class):
    family, (least, path) = problem(search_class, TENTHS), min(every_pick(TENTHS))

    for seed in range(4):
        assert solve_in_pieces(family, seed) == {"value": least, "solution": list(path)}
    assert listed(family) == [path for value, path in every_pick(TENTHS) if value == least]


@pytest.mark.parametrize("search_class", [Picks, Plain])
@pytest.mark.parametrize(
    ("row", "value", "child"),
    [
        ([math.inf, math.inf], "inf", 0),
        ([1.0, -math.inf, -math.inf], "-inf", 1),
        ([1.0, -0.0, 0.0], "0.0", 1),
        ([1 + 2**-52, 1.0], "1.0", 1),
        ([5e-324, 1e-323], "5e-324", 0),
    ],
)
def test_extreme_reals_cross_the_wire(search_class, row, value, child):
    kind = family_for(search_class)
    posed_ = kind.make_problem(np.array([row]))
    family, rules = kind(posed_), UserRules("picks", posed_)
    sent = codec.unpack(codec.pack(family.translator().from_kernel(search(family)[1])))

    assert rules.accepts(sent)
    assert repr(rules.answer(0, sent)) == f"{{'value': {value}, 'solution': [{child}]}}"
    assert not rules.accepts(((math.nan, (0,)), ()))


def test_an_array_that_drifts_is_found():
    def descend(self, depth, child):
        self.total[0] += self.costs[depth, child]

    def ascend(self, depth, child):
        self.total[0] -= self.costs[depth, child]

    undone = variant(Picks, descend=descend, ascend=ascend)
    costs = np.array([[0.1], [0.2], [0.3]])

    found = [drifting_array(problem(each, costs).instances, (0, 0, 0)) for each in (undone, Picks)]
    assert found == ["total", None]


def test_a_greatest_value_of_zero_has_no_sign():
    assert repr(solve(problem(unbounded("maximise"), np.array([[-1.0, 0.0]])))["value"]) == "0.0"


@pytest.mark.parametrize("search_class", [Picks, Plain])
def test_nan_is_refused_at_the_users_line(search_class):
    line = Picks.value.__code__.co_firstlineno + 1

    with pytest.raises(InputError, match=f"line {line}: `value` gave NaN"):
        solve(problem(search_class, np.array([[1.0, math.nan]])))


@pytest.mark.parametrize("search_class", [Picks, Plain])
def test_a_float32_bound_has_a_wider_tolerance(search_class):
    def bound(self, depth):
        return np.float32(self.total[depth])

    family = problem(variant(search_class, bound=bound), np.array([[0.1 + 1e-12, 0.1]]))

    assert solve(family) == {"value": 0.1, "solution": [1]}


def test_a_real_bound_past_the_tolerance_fails_the_job():
    wrong = variant(Plain, bound=lambda self, depth: self.total[depth] + 1e-8)

    with pytest.raises(WrongResultError, match="`bound` gave"):
        solve(problem(wrong, np.array([[1.0, 2.0]])))


@pytest.mark.parametrize("search_class", [Picks, Plain])
def test_integers_and_their_cutoffs_are_exact_to_64_bits(search_class):
    top = 2**63 - 1
    costs = np.array([[top, top - 1, top - 2, top - 2]])

    assert solve(problem(search_class, costs)) == {"value": top - 2, "solution": [2]}
    assert solve(problem(search_class, costs, cutoff=str(top - 2)))["value"] == top - 2
    assert solve(problem(search_class, costs, cutoff=top - 3))["value"] is None


@pytest.mark.parametrize("search_class", [Picks, Plain])
def test_a_cutoff_keeps_what_is_just_as_good(search_class):
    least, path = min(every_pick(TENTHS))
    met = problem(search_class, TENTHS, cutoff=least)
    missed = problem(search_class, TENTHS, cutoff=math.nextafter(least, 0))

    assert solve_in_pieces(met, 1) == {"value": least, "solution": list(path), "cutoff": least}
    assert "no solution as good as the cutoff" in missed.describe(solve_in_pieces(missed, 1))
    assert listed(missed) == []


def test_a_cutoff_is_a_floor_when_maximising():
    kind, costs = unbounded("maximise"), np.array([[3, 7, 5]])

    values = [solve(problem(kind, costs, cutoff=each))["value"] for each in (6.5, 7, 7.5)]
    assert values == [7, 7, None]


def test_a_cutoff_is_in_the_problem_only_when_it_is_given_to_treeswarm():
    def init(self, cutoff: int = 3):
        Derangements.__init__(self, cutoff)

    make = family_for(Derangements).make_problem

    assert "cutoff" not in make(goal="minimise")
    assert codec.pack(make(goal="minimise", cutoff="4.0")) == codec.pack(
        make(goal="minimise", cutoff=4)
    )
    assert solve(problem(variant(Derangements, __init__=init), cutoff=4)) == {"count": 9}
    for options in ({"cutoff": 1}, {"cutoff": 1, "goal": "first"}, {"cutoff": "nan"}):
        with pytest.raises(InputError, match="cutoff"):
            make(**options)


@pytest.mark.parametrize("seed", range(4))
def test_pruning_levels_changes_the_work_and_not_the_answer(seed):
    costs = np.sort(np.random.default_rng(seed).integers(0, 5, (4, 7)))
    family, (least, path) = problem(Sorted, costs), min(every_pick(costs))
    cursors = [Cursor(each.kernel(), WHOLE) for each in (family, problem(Plain, costs))]
    nodes = [cursor.advance(1 << 20) for cursor in cursors]

    assert solve_in_pieces(family, seed) == {"value": least, "solution": list(path)}
    assert listed(family) == [path for value, path in every_pick(costs) if value == least]
    assert [cursor.refused for cursor in cursors] == [4, 4 * 6]
    assert nodes == [5 + 4, 5 + 4 * 6]


def test_the_example_finds_the_shortest_tour(tmp_path):
    points = np.random.default_rng(2).random((8, 2))
    np.savetxt(tmp_path / "points.txt", points)
    tours = ((0, *rest, 0) for rest in itertools.permutations(range(1, 8)))
    least = min(sum(map(math.dist, points[[*it[1:]]], points[[*it[:-1]]])) for it in tours)
    family = posed(example("tour"), tmp_path / "points.txt")

    (value,) = {solve_in_pieces(family, seed)["value"] for seed in range(3)}
    assert value == pytest.approx(least, rel=1e-12)


@pytest.mark.parametrize("seed", range(20))
def test_the_open_bound_is_the_best_that_the_ranges_hold(seed):
    """This bound is exact, so the open bound must be too; and out of time it may only be lower."""
    rng, costs = random.Random(seed), np.random.default_rng(seed).integers(-9, 9, (4, 3))
    ends = {format(rng.getrandbits(10), "010b").rstrip("0") for _ in range(5)} | {END}
    points = sorted(ends)[len(ends) % 2 :]
    ranges = list(map(Range, points[::2], points[1::2]))
    values = [
        value
        for value, path in every_pick(costs)
        for point in ["".join(child_bits(child, 3) for child in path).rstrip("0")]
        if any(start <= point < end for start, end in ranges)
    ]
    family = problem(Plain, costs)

    assert family.open_bound(ranges, 60) == min(values, default=math.inf)
    assert family.open_bound(ranges, 0) <= min(values, default=math.inf)


def test_a_search_without_a_bound_has_no_gap():
    family = problem(Derangements, goal="minimise")

    assert family.gap(None, family.open_bound([WHOLE], 1)) == {}
