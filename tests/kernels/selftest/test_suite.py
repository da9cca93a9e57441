"""The self-test passes sound searches, and names the step in each broken one."""

import random

import pytest

import treeswarm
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
