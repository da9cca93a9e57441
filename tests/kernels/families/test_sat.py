"""SAT against brute force, with every solver; and the units that peers share."""

import itertools
import json
import random
import threading
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from pysat.solvers import Glucose4, Minisat22

from tests.kernels.harness import posed, search, solve, solve_in_pieces
from treeswarm.kernels.contract import TUNING, InputError, WrongResultError
from treeswarm.kernels.engine.cursor import Cursor, tree_hash
from treeswarm.kernels.families.sat import cdcl, conquer
from treeswarm.kernels.families.sat.estimator import KnuthEstimator
from treeswarm.kernels.families.sat.family import Sat
from treeswarm.kernels.families.sat.knowledge import MAX_UNITS
from treeswarm.kernels.formats.cnf.formula import Formula
from treeswarm.kernels.selftest.splits import improved
from treeswarm.p2p.index import WHOLE, block_range

FIXTURE = Path(__file__).parents[2] / "fixtures/v1/trees/sat.json"

# The budgets are so small that cubes are split even in a small formula.
TUNINGS = [
    {"solver": "lookahead"},
    {"solver": "auto"},
    {"solver": "auto", "conflicts": "1"},
    {"solver": "cadical"},
    {"solver": "cadical", "conflicts": "2", "restarts": "off"},
    {"solver": "cadical", "decisions": "1", "preprocessing": "off"},
    {"solver": "minisat", "conflicts": "1"},
    {"solver": "minisat", "propagations": "5"},
    {"solver": "glucose", "conflicts": "1"},
    {"solver": "glucose", "propagations": "5"},
]
every_tuning = pytest.mark.parametrize("tuning", TUNINGS, ids=lambda t: "-".join(t.values()))
every_cdcl_solver = pytest.mark.parametrize("solver", ["cadical", "minisat", "glucose"])


def family_of(clauses, variables=None, **tuning):
    literals = np.array([literal for clause in clauses for literal in (*clause, 0)], np.int32)
    variables = variables or int(abs(literals).max(initial=0))
    return Sat(Formula(variables, literals, np.zeros(0, np.int64)).as_problem() | {TUNING: tuning})


def random_clauses(rng, variables, count, sizes=(3,)):
    """Literals may repeat, or oppose each other."""
    literals = [*range(-variables, 0), *range(1, variables + 1)]
    return [rng.choices(literals, k=rng.choice(sizes)) for _ in range(count)]


def near_the_threshold(rng, variables):
    sizes, density = rng.choice(
        [((3,), 5), ((2, 3), 2.5), ((4,), 13), ((1, *[3, 4, 5, 9] * 9), 9), ((2, 6, 7), 4)]
    )
    return random_clauses(rng, variables, int(variables * density), sizes)


def pigeonhole(holes, first=1):
    seats = [range(first + p * holes, first + (p + 1) * holes) for p in range(holes + 1)]
    pairs = itertools.combinations(seats, 2)
    return [*map(list, seats), *([-a, -b] for pair in pairs for a, b in zip(*pair, strict=True))]


def has_a_model(clauses, variables):
    rows = np.arange(1 << variables)
    for clause in clauses:
        rows = rows[np.any([(rows >> abs(v) - 1 & 1) == (v > 0) for v in clause], axis=0)]
    return len(rows) > 0


def check(answer, clauses, variables, is_satisfiable):
    assert answer["satisfiable"] == is_satisfiable
    if is_satisfiable:
        model = set(answer["model"])
        assert list(map(abs, answer["model"])) == list(range(1, variables + 1))
        assert not any(map(model.isdisjoint, clauses))


def nodes_of(kernel, knowledge=None, range_=WHOLE):
    cursor, nodes = Cursor(kernel, range_), 0
    while not cursor.done:
        nodes += cursor.advance(1000, knowledge)
    return nodes


@every_tuning
def test_small_formulas_agree_with_brute_force_under_random_splits(tuning):
    rng, outcomes = random.Random(str(tuning)), Counter()
    for seed in range(40):
        variables = rng.randint(1, 14)
        clauses = near_the_threshold(rng, variables)
        truth = has_a_model(clauses, variables)
        answer = solve_in_pieces(family_of(clauses, variables, **tuning), seed, cuts=6)
        check(answer, clauses, variables, truth)
        outcomes[truth] += 1
    assert min(outcomes[True], outcomes[False]) >= 5


@every_tuning
def test_the_only_model_is_found_under_random_splits(tuning):
    """The trees are of some depth, and a cube that was closed in error would show."""
    rng = random.Random(str(tuning))
    for seed, (variables, count, sizes) in enumerate(
        [(90, 385, (3,)), (36, 420, (4, 4, 4, 5))] * 3
    ):
        clauses, model = with_one_model(rng, variables, count, sizes)
        assert solve_in_pieces(family_of(clauses, **tuning), seed, cuts=12)["model"] == model
        clauses.append([-literal for literal in model])
        assert not solve_in_pieces(family_of(clauses, **tuning), seed, cuts=12)["satisfiable"]


def with_one_model(rng, variables, count, sizes):
    model = [rng.choice([v, -v]) for v in range(1, variables + 1)]
    clauses = [c for c in random_clauses(rng, variables, count, sizes) if set(c) & set(model)]
    with Minisat22(bootstrap_with=[*clauses, [-literal for literal in model]]) as oracle:
        while oracle.solve():
            other = oracle.get_model()
            telling = rng.choice(sorted(set(model) - set(other)))
            clauses.append([telling, *(-literal for literal in rng.sample(other, 3))])
            oracle.add_clause(clauses[-1])
    return clauses, model


@pytest.mark.parametrize("solver", ["lookahead", "auto", "cadical", "minisat", "glucose"])
@pytest.mark.parametrize(
    ("clauses", "variables", "truth"),
    [
        ([], 0, True),
        ([], 9, True),
        ([[]], 0, False),
        ([[1], []], 1, False),
        ([[1], [-1]], 1, False),
        ([[2, -2], [-1, -1]], 5, True),
        (pigeonhole(5), 30, False),
        (pigeonhole(5)[1:], 30, True),
    ],
)
def test_degenerate_and_classic_formulas(solver, clauses, variables, truth):
    check(solve(family_of(clauses, variables, solver=solver)), clauses, variables, truth)


@pytest.mark.parametrize("solver", ["lookahead", "auto"])
def test_a_formula_larger_than_the_window_and_than_a_batch_of_clauses(solver, monkeypatch):
    monkeypatch.setattr(cdcl, "CLAUSE_BATCH_LITERALS", 1000)
    chain = [clause for v in range(1, 6000) for clause in ([v, -v - 1], [-v, v + 1])]
    wide = [[1, *three] for three in itertools.combinations(range(2, 52), 3)]
    for rest, truth in (pigeonhole(3, 6001), False), (pigeonhole(3, 6001)[1:], True):
        clauses = chain + wide + rest
        check(solve(family_of(clauses, solver=solver)), clauses, 6012, truth)


def test_the_tree_depends_on_neither_the_solver_nor_earlier_nodes():
    clauses = random_clauses(random.Random(1), 200, 900)
    kernels = [family_of(clauses, solver=solver).kernel() for solver in ("lookahead", "glucose")]
    paths = [f"{number:04b}" for number in range(16)]
    starts = [block_range(path).start for path in paths]

    digests = [[tree_hash(kernel, start) for start in starts] for kernel in kernels]
    apart = sum(nodes_of(kernels[0], range_=block_range(path)) for path in paths)

    assert digests[0] == digests[1]
    assert len(set(digests[0])) > 8
    assert apart == nodes_of(kernels[0]) > 100


def test_the_splits_are_those_of_the_released_tree():
    """Every block's result is 0, so the fixture also has a digest of the path to each."""
    kernel = posed(Sat, FIXTURE.with_suffix(".cnf"), solver="lookahead").kernel()
    digests = [tree_hash(kernel, block_range(f"{number:05b}").start) for number in range(32)]
    assert digests == json.loads(FIXTURE.read_text())["digests"]


def test_estimates_estimate_the_size_of_a_cubes_tree():
    kernel = family_of(random_clauses(random.Random(1), 200, 900), solver="lookahead").kernel()
    estimator, sizes = KnuthEstimator(kernel), []
    for _ in range(300):
        estimator.aim("1")
        sizes.append(estimator.size(seconds=0))
    assert 0.5 < np.mean(sizes) / nodes_of(kernel, range_=block_range("1")) < 2


def test_auto_does_not_leave_a_parity_formula_to_the_look_ahead():
    """Two chains of exclusive ors over the same inputs disagree."""
    clauses = [[101], [201], [160], [-260]]
    signs = (1, 1, -1), (1, -1, 1), (-1, 1, 1), (-1, -1, -1)
    for v, chain, (a, b, c) in itertools.product(range(1, 60), (100, 200), signs):
        clauses.append([a * (v if chain == 100 else 60 - v), b * (chain + v), c * (chain + v + 1)])
    assert not solve(family_of(clauses))["satisfiable"]


@every_cdcl_solver
def test_units_follow_from_the_formula_and_never_from_a_cube(solver, monkeypatch):
    monkeypatch.setattr(conquer, "HARVEST_SHARE", 1e9)  # Ask about every variable, every time.
    rng, shared = random.Random(solver), 0
    for _ in range(4):
        clauses, model = with_one_model(rng, 90, 385, (3,))
        clauses += [[model[0], 2], [model[0], -2]]
        kernel = family_of(clauses, solver=solver, conflicts="30").kernel()
        for path in ("00", "01", "10", "11") * 2:
            cursor = Cursor(kernel, block_range(path))
            while not cursor.done:
                cursor.advance(10)
            if isinstance(units := cursor.discovered(), tuple):
                assert set(units) <= set(model)
                shared += len(units)
    assert shared


def guarded_pigeonhole():
    """Variable 1 must be true, which is hard to see; and that leaves another hard formula."""
    guarded = [[1, *clause] for clause in pigeonhole(6, first=2)]
    return guarded + [[-1, *clause] for clause in pigeonhole(5, first=44)]


@pytest.mark.parametrize("solver", ["lookahead", "cadical", "minisat", "glucose"])
def test_a_unit_that_one_peer_learns_prunes_the_search_of_another(solver):
    clauses = guarded_pigeonhole()
    teacher, pupil = family_of(clauses, solver="cadical"), family_of(clauses, solver=solver)
    halves = [block_range(path) for path in "01"]
    hard_half = max(halves, key=lambda half: nodes_of(teacher.kernel(), range_=half))

    units = search(teacher, hard_half)[1]

    assert 1 in units
    assert pupil.accepts(units)
    assert 3 * nodes_of(pupil.kernel(), (1,)) < nodes_of(pupil.kernel())


@pytest.mark.parametrize("solver", ["lookahead", "cadical"])
def test_a_model_or_a_contradiction_from_another_peer_ends_the_search(solver):
    clauses = [[1, *clause] for clause in pigeonhole(12, first=2)]
    family = family_of(clauses, solver=solver)
    model = b"\1" + bytes(19)

    assert family.accepts(model)
    assert family.settle(model) == 0
    assert family.settle((1,)) is None
    assert nodes_of(family.kernel(), model) == nodes_of(family.kernel(), (-2, 2)) == 2


@every_cdcl_solver
def test_a_hopeless_cube_is_attacked_in_short_calls_and_can_be_stolen_between_them(solver):
    family = family_of(pigeonhole(14), solver=solver)
    cursor, knowledge = Cursor(family.kernel(), WHOLE), None
    for end in "1", "01", "001":
        assert 0 < cursor.advance(100, knowledge) < 20_000
        knowledge = improved(family, knowledge, cursor.discovered())
        assert cursor.finished() is None
        cursor.shorten(end)


def test_a_refuted_cube_is_passed_before_a_thief_can_be_given_half_of_it():
    cursor = Cursor(family_of(pigeonhole(3), solver="cadical").kernel(), WHOLE)
    cursor.advance(100)
    assert cursor.done


def test_a_call_that_overruns_holds_up_no_steal_and_settles_no_other_cube(monkeypatch):
    gate, calls, solve_limited = threading.Event(), [], Glucose4.solve_limited

    def stuck_at_first(solver, assumptions, expect_interrupt):
        calls.append(assumptions)
        if len(calls) > 1:
            return solve_limited(solver, assumptions, expect_interrupt)
        assert gate.wait(60)
        return False

    monkeypatch.setattr(Glucose4, "solve_limited", stuck_at_first)
    monkeypatch.setattr(cdcl, "PATIENCE_S", 0.02)
    kernel = family_of(pigeonhole(8)[1:], solver="glucose").kernel()
    Cursor(kernel, block_range("1")).advance(100)
    cursor = Cursor(kernel, block_range("0"))
    cursor.advance(100)
    assert (len(calls), cursor.done) == (1, False)

    gate.set()
    while not cursor.done:
        cursor.advance(100)

    assert isinstance(cursor.discovered(), bytes)


def test_a_false_model_from_a_solver_fails_the_job(monkeypatch):
    monkeypatch.setattr(Minisat22, "get_model", lambda solver: [-1, -2])
    with pytest.raises(WrongResultError):
        solve(family_of([[1, 2]], solver="minisat"))


def test_knowledge_from_the_wire_is_checked():
    family = family_of([[1, 2], [-1]], 3)
    for good in b"\2", b"\6", (-1,), (-1, 2):
        assert family.accepts(good)
    for bad in b"", b"\3", b"\x0a", b"\2\0", (), (0,), (4,), (2, -1), (2, 2), (True,), "2", None:
        assert not family.accepts(bad)


def test_knowledge_merges_the_same_in_any_order():
    family = family_of([], 3 * MAX_UNITS)
    units = [tuple(range(first, 3 * MAX_UNITS, 3)) for first in (1, 2, 3)]
    for pieces, merged in (units, tuple(range(1, MAX_UNITS + 1))), ([b"b", b"a", (1,)], b"a"):
        for one, two, three in itertools.permutations(pieces):
            assert family.merge(family.merge(one, two), three) == merged


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "kissat"}, "one of auto, lookahead, cadical, minisat, glucose"),
        ({"solver": "minisat", "decisions": 5}, "no such budget; these have: auto, cadical"),
        ({"propagations": 5}, "no such budget; these have: minisat, glucose"),
        ({"solver": "lookahead", "conflicts": 5}, "no such budget"),
        ({"solver": "glucose", "restarts": False}, "no such switch"),
        ({"solver": "minisat", "preprocessing": False}, "no such switch"),
        ({"conflicts": 0}, "at least 1"),
    ],
)
def test_options_that_a_solver_lacks_are_refused_before_the_file_is_read(
    options, message, tmp_path
):
    with pytest.raises(InputError, match=message):
        Sat.make_problem(tmp_path / "missing.cnf", **options)


@pytest.mark.parametrize(
    "change",
    [
        {"variables": 1},
        {"weights": bytes(8)},
        {"extra": 1},
        {TUNING: "auto"},
        {TUNING: {"conflicts": 5}},
        {TUNING: {"conflicts": "many"}},
        {TUNING: {"restarts": "maybe"}},
        {TUNING: {"colour": "red"}},
    ],
)
def test_a_bad_problem_from_the_wire_is_refused(change):
    with pytest.raises(InputError):
        Sat(family_of([[1, -2]]).formula.as_problem() | change)


def test_hard_clauses_of_a_wcnf_are_taken_and_soft_ones_refused(tmp_path):
    path = tmp_path / "formula.wcnf"
    path.write_text("h 1 2 0\nh -1 0\n")
    assert solve(posed(Sat, path))["model"] == [-1, 2]
    path.write_text("h 1 2 0\n3 -1 0\n")
    with pytest.raises(InputError, match="maxsat"):
        Sat.make_problem(path)


def test_a_long_model_is_spread_over_the_competitions_lines():
    model = list(range(-16_777_216, -16_777_200))
    text, status = Sat.competition(True, {"satisfiable": True, "model": model})
    verdict, *lines = text.split("\n")
    assert (verdict, status) == ("s SATISFIABLE", 10)
    assert all(line.startswith("v ") and len(line) <= 80 for line in lines)
    assert [int(word) for line in lines for word in line.split()[1:]] == [*model, 0]
