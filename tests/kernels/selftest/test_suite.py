"""The self-test passes sound searches, and names the step in each broken one."""

import random
import re
from typing import ClassVar

import numpy as np
import pytest

import treeswarm
from tests.kernels.harness import posed, solve
from treeswarm.kernels.families.langford.family import Langford
from treeswarm.kernels.selftest.suite import self_test
from treeswarm.kernels.user.family import family_for


class Subsets(treeswarm.Search):
    """The subsets of 1 to 9 whose sum is 12 or less."""

    compiled = False

    def __init__(self):
        self.sum = 0

    def children(self, depth):
        return 2 if depth < 9 else 0

    def descend(self, depth, taken):
        if self.sum + taken * (depth + 1) > 12:
            return False
        self.sum += taken * (depth + 1)
        return True

    def ascend(self, depth, taken):
        self.sum -= taken * (depth + 1)

    def is_solution(self, depth):
        return depth == 9

    def value(self, depth):
        return self.sum

    def bound(self, depth):
        return 12


class Forgetful(Subsets):
    def ascend(self, depth, taken):
        self.sum -= taken * depth


class Hasty(Subsets):
    def descend(self, depth, taken):
        self.sum += taken * (depth + 1)
        return self.sum <= 12


class Meddling(Subsets):
    def is_solution(self, depth):
        self.sum += depth == 2
        return depth == 9


class Fickle(Subsets):
    def children(self, depth):
        return random.randint(1, 2) if depth == 0 else 0


class Overrunning(Subsets):
    def children(self, depth):
        return [2, 2, 2][depth]


class Gloomy(Subsets):
    def bound(self, depth):
        return self.sum


def verdict(search_class, **options):
    family = family_for(search_class)
    return self_test(family, family.make_problem(**options), seconds=0.6, seed=1)


@pytest.mark.parametrize("goal", ["count", "maximise", "first"])
def test_a_sound_search_passes(goal):
    found = verdict(Subsets, goal=goal)
    assert (found.fault, found.is_whole, found.split_runs > 0) == (None, True, True)


def test_a_family_too_large_to_finish_is_tested_in_part():
    found = self_test(Langford, Langford.make_problem(20, method="miller"), seconds=0.3, seed=1)
    assert (found.fault, found.is_whole, found.nodes > 0) == (None, False, True)


@pytest.mark.parametrize(
    ("search_class", "goal", "fault"),
    [
        (Forgetful, "count", "`ascend` does not undo"),
        (Hasty, "count", "`descend` changes the state when it refuses"),
        (Meddling, "count", "`is_solution` or `value` changes the state"),
        (Overrunning, "count", "`children` raised at depth 3"),
        (Gloomy, "maximise", "`bound` cuts off better solutions"),
    ],
)
def test_the_step_at_fault_is_named(search_class, goal, fault):
    assert verdict(search_class, goal=goal).fault.startswith(fault)


def test_a_fickle_step_is_named_at_its_own_node_wherever_it_first_shows():
    for seed in range(40):
        random.seed(seed)
        assert verdict(Fickle).fault == "`children` does not always do the same at the root"


class Counting(Subsets):
    shared: ClassVar = {"met": np.maximum}

    def __init__(self):
        self.sum, self.met = 0, np.zeros(10, np.int64)

    def is_solution(self, depth):
        self.met[depth] += 1
        return depth == 9


class Recording(Counting):
    def is_solution(self, depth):
        self.met[depth] = max(self.met[depth], self.sum)
        return depth == 9


def test_a_count_in_a_shared_array_is_refused_and_a_record_is_not():
    assert re.match(r"`shared` .*`self.met`.* one worker.*treeswarm.sums", verdict(Counting).fault)
    assert verdict(Recording).fault is None


def test_a_bound_that_prunes_its_level_must_not_improve_at_later_siblings():
    class Unordered(Subsets):
        def children(self, depth):
            return 0 if depth else 3

        def is_solution(self, depth):
            return depth == 1

        def value(self, depth):
            return (5, 1, 9)[self.sum]

        @treeswarm.prune_level
        def bound(self, depth):
            return self.value(depth)

    assert verdict(Unordered, goal="maximise").fault.startswith("`bound` cuts off better solutions")


class Products(treeswarm.Search):
    """Its small integers widen, and with a large `scale` a product passes 64 bits."""

    goal = "maximise"

    def __init__(self, scale: int = 1, leak: int = 0):
        self.scale, self.leak = scale, leak
        self.factors = np.array([100, 200, 250], np.uint8)
        self.leaked = np.zeros(1, np.int64)
        self.total = 0

    def children(self, depth):
        return 3 if depth < 3 else 0

    def descend(self, depth, child):
        self.total += self.factors[child] + self.factors[depth]
        self.leaked[0] += self.leak
        return True

    def is_solution(self, depth):
        return depth == 3

    def value(self, depth):
        return self.total + self.leaked[0] + (self.scale * self.scale >> 70)

    def solution(self, depth):
        return self.total, self.factors[1] + self.factors[2]


def test_compiled_steps_are_compared_with_plain_python():
    sound = verdict(Products)
    assert (sound.fault, sound.compared > 0) == (None, True)
    fault = verdict(Products, scale=2**40).fault
    assert re.match(r"`value` gives \d+ compiled and \d+ as plain Python, at depth 3 \(path", fault)


def test_a_witness_is_replayed_as_compiled_steps_mean_it():
    best = 3 * 250 + 550
    for scale in 1, 2**40:
        answer = solve(posed(family_for(Products), scale))
        assert answer == {"value": best, "solution": [best, 450]}
    with pytest.raises(treeswarm.InputError, match="Does `ascend` undo"):
        solve(posed(family_for(Products), leak=1))


@pytest.mark.parametrize("compiled", [False, True])
def test_a_weight_counts_once_with_one_warning(compiled, caplog):
    class Weighted(Subsets):
        def is_solution(self, depth):
            return 8 if depth == 9 else 0

    Weighted.compiled = compiled
    plain = solve(posed(family_for(Subsets)))
    assert not caplog.records
    assert solve(posed(family_for(Weighted))) == plain
    assert ["treeswarm.sums" in each.getMessage() for each in caplog.records] == [True]
