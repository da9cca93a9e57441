"""MAXSAT against brute force, and against formulas whose answers follow from counting."""

import itertools
import random
import threading
import time

import numpy as np
import pytest

from tests.kernels.harness import posed, search, solve, solve_in_pieces
from treeswarm.kernels.contract import TUNING, InputError
from treeswarm.kernels.engine.cursor import Cursor
from treeswarm.kernels.families.maxsat import cores
from treeswarm.kernels.families.maxsat.clauses import cleaned
from treeswarm.kernels.families.maxsat.family import Maxsat
from treeswarm.kernels.families.maxsat.helpers import Helpers
from treeswarm.kernels.families.maxsat.knowledge import NO_MODEL, better
from treeswarm.kernels.families.maxsat.tabu import TabuSearch
from treeswarm.kernels.formats.cnf.formula import HARD, MAX_WEIGHT, Formula
from treeswarm.p2p.index import WHOLE, block_range


def problem_of(variables, clauses, count=True, solver="branch"):
    literals = [literal for _, clause in clauses for literal in (*clause, 0)]
    weights = np.array([weight for weight, _ in clauses], np.int64)
    formula = Formula(variables, np.array(literals, np.int32), weights)
    return formula.as_problem() | {"count": count, TUNING: {"solver": solver}}


def family_of(*arguments, **options):
    return Maxsat(problem_of(*arguments, **options))


def random_formula(seed, most_variables=13):
    """Sparse or dense, plain or with hard clauses, with weights from 0 to the greatest total."""
    rng = random.Random(seed)
    variables = rng.randint(1, most_variables)
    count = rng.randint(0, variables * rng.choice([2, 6, 16]))
    sizes = rng.choice([[2], [3], [1, 2, 3], [2, 3, 4, 6], [4, 5], [0, *[2, 3] * 9]])
    heaviest = rng.choice([1, 1, 9, 5000, MAX_WEIGHT // max(count, 1)])
    lightest, hardness = rng.choice([0, 1, heaviest]), rng.choice([0, 0, 0.1, 0.4])
    literals = [*range(-variables, 0), *range(1, variables + 1)]
    return variables, [
        (
            HARD if rng.random() < hardness else rng.randint(lightest, heaviest),
            rng.choices(literals, k=rng.choice(sizes)),
        )
        for _ in range(count)
    ]


def brute_force(variables, clauses):
    """The least cost, how many assignments have it, and the first of them."""
    numbers = np.arange(1 << variables)
    truth = {v: (numbers >> (variables - v)) % 2 == 1 for v in range(1, variables + 1)}
    truth |= {-v: ~column for v, column in truth.items()}
    costs, allowed = np.zeros_like(numbers), np.ones(len(numbers), bool)
    for weight, clause in clauses:
        holds = np.any([numbers < 0, *map(truth.get, clause)], axis=0)
        if weight == HARD:
            allowed &= holds
        else:
            costs += weight * ~holds
    if not allowed.any():
        return None, 0, None
    best = np.flatnonzero(allowed & (costs == costs[allowed].min()))
    model = [v if truth[v][best[0]] else -v for v in range(1, variables + 1)]
    return int(costs[best[0]]), len(best), model


def pigeons(holes, weight):
    """One pigeon too many. Sharing a hole is forbidden, and staying outside costs the weight."""
    nests = np.arange(1, holes * (holes + 1) + 1).reshape(holes + 1, holes)
    pairs = (pair for hole in nests.T.tolist() for pair in itertools.combinations(hole, 2))
    return nests.size, [(weight, n) for n in nests.tolist()] + [(HARD, [-a, -b]) for a, b in pairs]


def test_cost_count_and_least_model_agree_with_brute_force_under_random_splits():
    for seed in range(150):
        formula = random_formula(seed)
        family, truth = family_of(*formula), brute_force(*formula)
        for answer in solve(family), solve_in_pieces(family, seed, cuts=8):
            assert (answer["cost"], answer["count"], answer["model"]) == truth, seed
        assert solve(family_of(*formula, count=False))["cost"] == truth[0], seed


@pytest.mark.parametrize(("size", "heaviest"), [(2, 1), (3, 1), (3, 10**6), (5, 1)])
def test_no_optimum_is_pruned_from_a_dense_formula_by_the_tightest_bound(size, heaviest):
    rng = random.Random(size)
    clauses = [
        (
            rng.randint(1, heaviest),
            [rng.choice([v, -v]) for v in rng.sample(range(1, 19), size)],
        )
        for _ in range(100 * size)
    ]
    family = family_of(18, clauses)
    _, optimum = search(family)

    assert search(family, knowledge=optimum)[0] == brute_force(18, clauses)[:2]


def test_a_block_has_one_result_whenever_the_bound_arrives():
    for seed in range(20):
        family = family_of(*random_formula(seed))
        _, optimum = search(family)
        for block in map(block_range, ["00", "01", "100", "11"]):
            early, late = (search(family, block, known)[0] for known in (optimum, None))
            assert family.trim(early, optimum) == family.trim(late, optimum), seed


def test_resting_for_the_helpers_changes_no_answer(monkeypatch):
    rng = random.Random(1)
    monkeypatch.setattr(Helpers, "take_turns", lambda helpers: rng.random() < 0.5)
    for seed in range(60):
        formula = random_formula(seed)
        family, truth = family_of(*formula), brute_force(*formula)
        stepwise = family.answer(*search(family, budget=1))
        for answer in stepwise, solve_in_pieces(family, seed, cuts=8):
            assert (answer["cost"], answer["count"], answer["model"]) == truth, seed


def test_free_variables_are_counted_in_bulk():
    assert solve(family_of(300, [(1, list(range(1, 201)))]))["count"] == (2**200 - 1) << 100


def test_the_greatest_soft_weight_is_not_taken_for_a_hard_one():
    answer = solve(family_of(2, [(MAX_WEIGHT, [1]), (HARD, [-1, 2]), (HARD, [-1, -2])]))

    assert (answer["cost"], answer["satisfied"], answer["count"]) == (MAX_WEIGHT, 0, 2)


def test_a_formula_without_variables_has_one_assignment():
    assert solve(family_of(0, [(4, [])])) == {"cost": 4, "satisfied": 0, "model": [], "count": 1}


def test_every_clause_of_a_cnf_is_soft(tmp_path):
    (tmp_path / "f.cnf").write_text("p cnf 2 3\n1 0\n-1 0\n1 2 0\n")

    answer = solve(posed(Maxsat, tmp_path / "f.cnf", count=True))

    assert answer == {"cost": 1, "satisfied": 2, "model": [-1, 2], "count": 3}


@pytest.mark.parametrize("most_strata", [0, cores.MAX_STRATA])
def test_rc2_proves_the_optimum_even_in_tiny_pieces(monkeypatch, most_strata):
    monkeypatch.setattr(cores, "MAX_STRATA", most_strata)
    monkeypatch.setattr(cores, "PIECE_PROPAGATIONS", 5)
    for seed in range(150):
        formula = random_formula(seed, most_variables=7)
        clean = cleaned(family_of(*formula).formula)
        if not clean.has_empty_hard_clause:
            verdict = cores.solve(clean, lambda: None)
            cost = None if verdict.values is None else verdict.least_cost
            assert cost == brute_force(*formula)[0], seed


def test_rc2_can_be_paused_while_it_reads_a_formula_with_a_weight_for_each_clause():
    clauses = [(v, [v]) for v in range(1, 20_001)] + [(HARD, [-1, -2]), (HARD, [-7, -20_000])]
    clean, pauses = cleaned(family_of(20_000, clauses, count=False).formula), itertools.count()

    assert cores.solve(clean, pauses.__next__).least_cost == 1 + 7
    assert next(pauses) > len(clauses)


def test_tabu_search_finds_small_optima():
    for seed in range(100):
        formula = random_formula(seed, most_variables=8)
        clean = cleaned(family_of(*formula).formula)
        if not clean.has_empty_hard_clause:
            best = TabuSearch(clean, seed).improve(200_000)
            assert (best and best[0]) == brute_force(*formula)[0], seed


@pytest.mark.parametrize(("weight", "cost"), [(7, 7), (HARD, None)])
def test_rc2_settles_what_the_tree_cannot(weight, cost):
    # Every literal of the decoys occurs often, so the tree tries all 2^40 ways to satisfy them.
    variables, clauses = pigeons(5, weight)
    for first in range(variables + 1, variables + 81, 2):
        clauses += [(HARD, [first, first + 1]), (HARD, [-first, -first - 1])] * 9
    family = family_of(variables + 80, clauses, count=False, solver="auto")
    cursor = Cursor(family.kernel(), WHOLE)

    while family.settle(cursor.discovered()) is None:
        cursor.advance(50, None)

    assert family.accepts(cursor.discovered())
    assert family.answer((), cursor.discovered())["cost"] == cost


def test_rc2_rests_between_turns_and_ends_with_its_owner():
    others = set(threading.enumerate())
    solver = cores.CoreSearch(cleaned(family_of(*pigeons(12, HARD)).formula))
    (thread,) = set(threading.enumerate()) - others
    solver.take_turn(0.01)
    assert solver._turns.parked.wait(60)
    assert solver._turns.until < time.monotonic()
    assert not solver.is_over

    del solver

    thread.join(60)
    assert not thread.is_alive()


def test_a_proof_settles_a_job_unless_it_counts():
    clauses, proved = [(2, [1]), (3, [-1])], (2, b"\0", True)

    assert family_of(1, clauses, count=False).settle(proved) == ()
    assert family_of(1, clauses, count=False).settle((2, b"\0", False)) is None
    assert family_of(1, clauses).settle(proved) is None


def test_knowledge_merges_to_the_least_model_in_any_order():
    known = [NO_MODEL, (3, b"\0", True), (2, b"\1", True), (2, b"\2", False)]
    for a, b, c, d in itertools.permutations(known):
        assert better(better(a, b), better(c, d)) == (2, b"\2", True)


@pytest.mark.parametrize(
    "lie", [(0, b"\1", False), (0, b"\0", False), (5, b"\1\0", False), (5, b"\1", 1), (5,), 5]
)
def test_false_knowledge_is_refused(lie):
    family = family_of(1, [(HARD, [1]), (5, [-1])])

    assert family.accepts((5, b"\1", False))
    assert not family.accepts(lie)


@pytest.mark.parametrize(
    "change",
    [{"count": 1}, {"more": 0}, {"variables": 1}, {"variables": 10**5}, {TUNING: {"solver": "x"}}],
)
def test_a_bad_problem_is_refused(change):
    with pytest.raises(InputError):
        Maxsat(problem_of(2, [(1, [1, 2])]) | change)


def test_the_best_cost_shows_before_the_end_and_its_model_at_a_stop():
    family, known = family_of(2, [(HARD, [1]), (5, [-1]), (3, [2])]), (8, b"\1", False)

    assert family.best(known) == {"cost": 8, "satisfied": 0}
    assert family.competition(False, family.provisional(known)) == ("o 8\ns SATISFIABLE\nv 10", 10)


def test_without_a_model_only_a_finished_job_is_unsatisfiable():
    family = family_of(1, [(HARD, [1]), (HARD, [-1])])

    assert family.competition(True, solve(family)) == ("s UNSATISFIABLE", 20)
    assert family.competition(False, family.provisional(None)) == ("s UNKNOWN", 0)
