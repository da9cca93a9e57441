"""A user's class as a family: its goals, its shared data, its digest, and the slips it may hold."""

import itertools
import math
import random
from typing import ClassVar

import numpy as np
import pytest

import treeswarm
from tests.kernels.harness import list_in_pieces, posed, solve, solve_in_pieces
from treeswarm.kernels.contract import InputError, WrongResultError
from treeswarm.kernels.engine.cursor import Cursor
from treeswarm.kernels.selftest.splits import straight
from treeswarm.kernels.user.family import family_for
from treeswarm.kernels.user.loading import searches_in
from treeswarm.p2p.index import WHOLE

N = 6
COSTS = np.random.default_rng(3).integers(-2, 3, (N, N))
DERANGEMENTS = [p for p in itertools.permutations(range(N)) if all(p[i] != i for i in range(N))]


def cost_of(permutation):
    return sum(COSTS[row, column] for row, column in enumerate(permutation))


def problem(search_class, *arguments, **options):
    return posed(family_for(search_class), *arguments, **options)


def variant(search_class, **members):
    return type(search_class.__name__, (search_class,), members)


def listed(family):
    return sorted(tuple(map(int, line.split())) for line in list_in_pieces(family, seed=1))


class Derangements(treeswarm.Search):
    compiled = False

    def __init__(self, n: int = N):
        self.n = n
        self.used = np.zeros(n, np.bool_)
        self.cost = np.zeros(n + 1, np.int64)
        self.dearest = np.full(n, -99)

    def children(self, depth):
        return self.n if depth < self.n else 0

    def descend(self, depth, child):
        if child == depth or self.used[child]:
            return False
        self.used[child] = True
        self.cost[depth + 1] = self.cost[depth] + COSTS[depth, child]
        return True

    def ascend(self, depth, child):
        self.used[child] = False

    def is_solution(self, depth):
        return depth == self.n

    def value(self, depth):
        return self.cost[depth]


class Cheapest(Derangements):
    goal = "minimise"

    def bound(self, depth):
        return self.cost[depth] - 2 * (self.n - depth)


class Dearest(Derangements):
    goal = "maximise"

    def bound(self, depth):
        return self.cost[depth] + 2 * (self.n - depth)


class Records(Derangements):
    """Shares the most that a partial derangement costs, for each length."""

    shared: ClassVar = {"dearest": np.maximum}

    def is_solution(self, depth):
        if depth:
            self.dearest[depth - 1] = max(self.dearest[depth - 1], self.cost[depth])
        return depth == self.n


class Subsets(treeswarm.LegacySearch):
    """The subsets of 0 … n-1. It takes apart the node that it is given, as old code may."""

    def __init__(self, n: int, budget: int):
        self.n, self.budget, self.root = n, budget, [[]]

    def search(self, node, budget):
        found, stack = [], [node.pop()]
        while stack and len(found) < budget:
            subset = stack.pop()
            found.append(tuple(subset))
            stack += ([*subset, item] for item in range(max(subset, default=-1) + 1, self.n))
            subset.clear()
        return found, [[subset] for subset in stack]


class Cube(treeswarm.ReverseSearch):
    """The corners of a cube. Its steps write into the vertex that they are given."""

    compiled = False
    degree = 5
    root = (0,) * 5

    def __init__(self):
        self.root = list(self.root)

    def adjacent(self, v, j):
        v[j] ^= 1
        return v

    def parent(self, v):
        v[v.index(1)] = 0
        return v


def test_the_same_steps_count_and_list():
    assert solve_in_pieces(problem(Derangements), seed=1) == {"count": 265}  # OEIS A000166
    assert listed(problem(Derangements)) == DERANGEMENTS


@pytest.mark.parametrize(
    ("search_class", "goal", "best"),
    [
        (Derangements, "minimise", min),
        (Derangements, "maximize", max),
        (Cheapest, "minimise", min),
        (Dearest, "maximise", max),
        (variant(Cheapest, bound=lambda self, depth: math.nan), "minimise", min),
    ],
)
def test_the_optimum_is_the_earliest_however_the_tree_is_cut(search_class, goal, best):
    family, earliest = problem(search_class, goal=goal), best(DERANGEMENTS, key=cost_of)

    for seed in range(3):
        answer = solve_in_pieces(family, seed)
        assert answer == {"value": cost_of(earliest), "solution": list(earliest)}
    assert listed(family) == [p for p in DERANGEMENTS if cost_of(p) == cost_of(earliest)]


def test_a_bound_from_another_cursor_saves_work():
    family = problem(Cheapest)
    alone = straight(family, family.kernel())
    told = Cursor(family.kernel(), WHOLE)

    assert told.advance(1 << 20, alone.knowledge) < alone.nodes
    assert told.done


def test_a_first_solution_settles_the_problem():
    family = problem(Derangements, goal="first")
    first = straight(family, family.kernel())

    assert first.nodes < 100
    assert family.settle(first.knowledge) is not None
    assert tuple(solve_in_pieces(family, seed=1)["solution"]) in DERANGEMENTS


def test_a_tree_without_solutions_says_so():
    assert solve(problem(Derangements, n=1, goal="first")) == {"solution": None}
    assert solve(problem(Cheapest, n=1)) == {"value": None, "solution": None}


def test_a_witness_from_the_wire_must_hold():
    family, path = problem(Cheapest), DERANGEMENTS[0]
    cost = int(cost_of(path))

    assert family.accepts(((cost, path), ()))
    for witness in ((cost - 1, path), (cost, path[:-1]), (cost, (N, *path[1:])), (cost, "path")):
        assert not family.accepts((witness, ()))


def test_a_bound_that_its_own_solution_beats_fails_the_job():
    with pytest.raises(WrongResultError, match="`bound` gave 99"):
        solve(problem(variant(Cheapest, bound=lambda self, depth: 99)))


def test_shared_data_is_merged_from_every_piece():
    dearest = [
        max(
            cost_of(start)
            for start in itertools.permutations(range(N), length)
            if all(column != row for row, column in enumerate(start))
        )
        for length in range(1, N + 1)
    ]
    answer = solve_in_pieces(problem(Records), seed=2)
    assert answer == {"count": 265, "shared": {"dearest": dearest}}


@pytest.mark.parametrize("budget", [1, 5, 1000])
def test_a_search_with_its_own_loop_counts_and_lists_with_any_budget(budget):
    every = sorted(s for size in range(9) for s in itertools.combinations(range(8), size))

    assert solve_in_pieces(problem(Subsets, 8, budget), seed=budget) == {"count": 256}
    assert listed(problem(Subsets, 8, budget)) == every


def test_a_reverse_search_may_write_into_its_vertices():
    assert listed(problem(Cube)) == list(itertools.product((0, 1), repeat=5))


def test_state_in_the_class_body_is_not_passed_between_cursors():
    class Stacked(treeswarm.Search):
        compiled = False
        taken: ClassVar = []

        def children(self, depth):
            return 5 if depth < 5 else 0

        def descend(self, depth, child):
            if child in self.taken:
                return False
            self.taken.append(child)
            return True

        def ascend(self, depth, child):
            self.taken.pop()

        def is_solution(self, depth):
            return depth == 5

    assert solve_in_pieces(problem(Stacked), seed=1) == {"count": math.factorial(5)}


def refusing_with_nothing(self, depth, child):  # noqa: RET503
    if child != depth:
        return True


def unseeded(self):
    Derangements.__init__(self)
    self.order = np.array(random.sample(range(99), 99))


@pytest.mark.parametrize(
    ("search_class", "options", "cause"),
    [
        (variant(Derangements, descend=refusing_with_nothing), {}, "return False"),
        (variant(Derangements, __init__=unseeded), {}, "`self.order` differently"),
        (variant(Cube, __init__=lambda self: setattr(self, "near", [{"a", "b"}])), {}, "a set"),
        (variant(Cube, __init__=lambda self: None, root=object()), {}, "`__eq__`"),
        (variant(Records, shared={"dearest": np.add}), {}, "however often"),
        (variant(Records, shared={"n": np.maximum}), {}, "writable array"),
        (variant(Cheapest, value=lambda self, depth: "half"), {}, "must give numbers"),
        (variant(Derangements, children=lambda self, depth: 1 // 0), {}, r"line \d+: ZeroDiv"),
        (Cheapest, {"goal": "maximise"}, "written to minimise"),
        (Cube, {"goal": "minimise"}, "needs a method `value`"),
        (Subsets, {"n": 3, "budget": 1, "goal": "first"}, "goal must be count"),
        (treeswarm.Search, {}, "needs a method `children`"),
    ],
)
def test_a_slip_is_refused_by_name(search_class, options, cause):
    with pytest.raises(InputError, match=cause):
        solve(problem(search_class, **options))


def test_a_file_read_by_name_is_part_of_the_problem(tmp_path):
    class Sized(Derangements):
        def __init__(self, name: str):
            super().__init__(len((tmp_path / name).read_text()))

    family = family_for(Sized)
    (tmp_path / "size").write_text("xxx")
    before = family.make_problem("size")
    (tmp_path / "size").write_text("xxxx")

    assert (
        family.make_problem("size") != before
    )  # So no checkpoint of the one is resumed for the other.
    with pytest.raises(InputError, match="differently"):
        family(before).kernel()


SOURCE = """
import numpy as np
import treeswarm

WIDTH = 2

def width(depth):
    return WIDTH

class Full(treeswarm.Search):
    version = 1
    shared = {"seen": np.bitwise_or}

    def __init__(self):
        self.seen = np.zeros(1, np.int64)

    def children(self, depth):
        return width(depth) if depth < 4 else 0

    def descend(self, depth, child):
        self.seen[0] |= 1 << child

    def is_solution(self, depth):
        return depth == 4
"""


def loaded(path, source):
    path.write_text(source)
    return family_for(searches_in(path)[0])


@pytest.mark.parametrize(
    "edit", [("== 4", "== 3"), ("return WIDTH", "return 3"), ("= 2", "= 3"), ("n = 1", "n = 2")]
)
def test_the_digest_changes_with_a_step_a_helper_a_constant_or_the_version(tmp_path, edit):
    before, after = (loaded(tmp_path / "full.py", s) for s in (SOURCE, SOURCE.replace(*edit)))
    assert before.tree_version != after.tree_version


def test_the_digest_ignores_comments_and_the_name_of_the_file(tmp_path):
    commented = SOURCE.replace("child):", 'child):  # Always.\n\n        """Go down."""')
    one, other = loaded(tmp_path / "one.py", SOURCE), loaded(tmp_path / "other.py", commented)
    assert one.tree_version == other.tree_version


def test_edited_code_is_compiled_again(tmp_path):
    for width in (2, 3):
        family = loaded(tmp_path / "full.py", SOURCE.replace("= 2", f"= {width}"))
        assert solve_in_pieces(posed(family), seed=1) == {
            "count": width**4,
            "shared": {"seen": [2**width - 1]},
        }
