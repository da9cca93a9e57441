"""A loan comes to the same, whatever else the machine is, has done, or is doing."""

import ast
import os
import platform
import random
import subprocess
import sys
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from tests.kernels.harness import solve
from tests.node.runner import loans
from tests.node.runner.loans import CASES, DEAR, lent_out, plain, prepared_for, some_loans, summary
from tests.node.runner.pinned_loans import PINNED
from treeswarm.kernels.contract import TUNING
from treeswarm.kernels.engine import cursor, driver
from treeswarm.kernels.registry import FAMILIES, is_built_in
from treeswarm.node.jobs.builder import build_job
from treeswarm.p2p.ledger import Ledger
from treeswarm.p2p.protocol.records import Schedule
from treeswarm.p2p.protocol.rules import merge_knowledge

EVERY = [pytest.param(name, marks=[pytest.mark.slow] * (name in DEAR)) for name in CASES]


def test_every_family_that_is_lent_has_pinned_loans():
    lent = set(filter(is_built_in, FAMILIES)) - {"program"}
    assert {case[0] for case in loans.BUILT_IN.values()} == lent
    assert PINNED.keys() == CASES.keys()


@pytest.mark.parametrize("name", EVERY)
def test_counts_are_those_pinned_for_the_version_whatever_the_runner_has_done(name, monkeypatch):
    prepared = prepared_for(name)
    first = summary(some_loans(prepared))
    assert first == PINNED[name], "see pinned_loans.py"

    loans.search_as_a_member(prepared)
    late_at_random = partial(random.Random(0).choice, (0, 0, cursor.NO_DEADLINE_NS))
    monkeypatch.setattr(driver, "time", SimpleNamespace(perf_counter_ns=late_at_random))
    monkeypatch.setattr(np, "empty", loans.full_of_rubbish)
    assert summary(some_loans(prepared)) == first


@pytest.mark.parametrize("name", EVERY)
def test_loans_alone_give_the_answer_of_one_straight_search(name):
    prepared, rules = prepared_for(name), loans.rules_in_a_node(name)
    whole = max(PINNED[name][1])
    ledger, knowledge = Ledger(), None
    for _, _, outcome in lent_out(prepared, 1 + whole // 40, 1 + whole // 5):
        assert all(map(rules.is_result, plain(outcome.segment.results)))
        assert outcome.knowledge is None or rules.accepts(plain(outcome.knowledge))
        ledger = ledger.merge([outcome.segment], rules.combine)
        knowledge = merge_knowledge(rules, knowledge, plain(outcome.knowledge))

    assert rules.passes_final_check(ledger.root, knowledge)
    answer, expected = rules.answer(ledger.root, knowledge), solve(prepared.family)
    for key in ("model", "marks"):  # Any of the best will do.
        assert bool(answer.pop(key, None)) == bool(expected.pop(key, None))
    assert answer == expected


@pytest.mark.parametrize(("name", "solver"), [("sat", "auto"), ("maxsat", "rc2")])
def test_a_nodes_own_choice_of_solver_has_no_part_in_a_loan(name, solver):
    kind, problem = loans.posed(name)
    prepared = build_job(kind(problem | {TUNING: {"solver": solver}}), Schedule())

    assert summary(some_loans(prepared)) == PINNED[name]


def in_a_new_process(names, **environment):
    done = subprocess.run(
        [sys.executable, "-m", loans.__name__, *names],
        env=os.environ | environment,
        cwd=loans.ROOT,
        capture_output=True,
        text=True,
        check=True,
    )
    return ast.literal_eval(f"{{{done.stdout}}}")


@pytest.mark.slow
def test_a_cold_cache_and_a_warm_one_give_the_same(tmp_path):
    names = ["golomb-table", "compiled-maximise", "compiled-shared"]
    for seed in "12":
        found = in_a_new_process(names, TREESWARM_CACHE=str(tmp_path), PYTHONHASHSEED=seed)
        assert found == {name: PINNED[name] for name in names}


@pytest.mark.slow
@pytest.mark.timeout(1800)
@pytest.mark.skipif(platform.machine() != "x86_64", reason="it runs code for other x86 processors")
@pytest.mark.parametrize(("processor", "needs"), [("x86-64", "SSE2"), ("haswell", "AVX2")])
def test_other_processors_give_the_same(processor, needs):
    from numpy._core._multiarray_umath import __cpu_dispatch__, __cpu_features__

    if not __cpu_features__[needs]:
        pytest.skip(f"this processor lacks {needs}")
    # numpy, which builds the tables, picks its sorting and its sums by the processor too.
    newer = [each for each in __cpu_dispatch__ if needs == "SSE2" or "512" in each or "V4" in each]
    found = in_a_new_process(
        CASES,
        NUMBA_CPU_NAME=processor,
        NUMBA_CPU_FEATURES="",
        NPY_DISABLE_CPU_FEATURES=" ".join(newer),
    )
    assert found == PINNED
