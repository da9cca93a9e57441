"""What a worker does with a loan: where it stops, what it tells, and what it leaves alone."""

import asyncio
import itertools
import pickle
import queue
import subprocess
import sys

import pytest

from tests.kernels.harness import posed, search
from tests.node.runner import loans, repeatable
from tests.node.runner.loans import assignment, lent_out, plain, prepared_for, report_on
from treeswarm.kernels.contract import Family
from treeswarm.kernels.registry import family_named
from treeswarm.kernels.user.family import family_for
from treeswarm.node.jobs.builder import build_job
from treeswarm.node.jobs.spec import spec_of, tuning_of
from treeswarm.node.runner import loan_search, messages
from treeswarm.node.runner.handle import OpenKernel
from treeswarm.node.runner.pool import RunnerPool
from treeswarm.node.runner.runner import Runner
from treeswarm.node.runner.worker import KernelSlot, Task, Worker
from treeswarm.node.system import aio
from treeswarm.p2p.index import WHOLE, block_range
from treeswarm.p2p.protocol.effects import Recall, Split
from treeswarm.p2p.protocol.loans import Terms
from treeswarm.p2p.protocol.records import Schedule
from treeswarm.p2p.protocol.volunteers.checks import outcome_of

ENDLESS = 10**15


def orders_of(*orders):
    waiting = queue.SimpleQueue()
    for order in orders:
        waiting.put(order)
    return waiting


def test_it_stops_after_the_slice_that_spends_the_budget():
    report = report_on(prepared_for("miller"), WHOLE, Terms(None, 100, 950))

    assert (report.nodes, report.released) == (1000, True)
    assert (report.segment.start, report.left) == (WHOLE.start, (report.segment.end, WHOLE.end))
    assert report.kernel_version and report.busy_s > 0


def test_the_tally_of_a_long_loan_is_taken_in_parts_and_returned_whole():
    report = report_on(prepared_for("miller"), WHOLE, Terms(None, 100, ENDLESS))

    assert report.nodes > 2 * 100 * loan_search.SLICES_PER_TALLY
    assert (report.segment.results, report.left) == ((17_792,), None)  # OEIS A014552


def test_it_goes_on_past_its_budget_until_it_has_finished_something():
    prepared = prepared_for("kirchhoff")  # Each prime is a chain of 30 nodes.
    report = report_on(prepared, WHOLE, Terms(None, 1, 1))

    assert report.nodes > 30
    assert report.segment.results == (search(prepared.family, report.segment.range)[0],)


def test_a_range_under_a_leaf_is_returned_with_no_nodes():
    empty = block_range("01" * 40)
    report = report_on(prepared_for("miller"), empty, Terms(None, 1, 1))

    assert (report.segment.range, report.nodes, report.left) == (empty, 0, None)


@pytest.mark.parametrize("name", ["golomb", "maximise", "shared", "galton-watson"])
def test_it_stops_at_news_and_tells_nothing_that_it_was_shown(name):
    prepared = prepared_for(name)
    early = report_on(prepared, WHOLE, Terms(None, 5, ENDLESS))
    whole = report_on(prepared, WHOLE, Terms(None, 500, ENDLESS, stops_at_discovery=False))
    informed = report_on(prepared, WHOLE, Terms(plain(whole.knowledge), 500, ENDLESS))

    assert early.left and early.knowledge not in (None, whole.knowledge)
    assert (whole.left, informed.left, informed.knowledge) == (None, None, None)


@pytest.mark.parametrize(
    "name", ["maximise", "first", pytest.param("compiled-minimise-reals", marks=pytest.mark.slow)]
)
def test_a_witness_is_told_rendered_and_the_same_by_another_runner(name):
    volunteer, member, rules = prepared_for(name), prepared_for(name), loans.rules_in_a_node(name)
    loans.search_as_a_member(member)
    found = [each for each in lent_out(volunteer, 20, 500) if each[2].knowledge]

    assert found
    for range_, terms, outcome in found:
        assert outcome_of(report_on(member, range_, terms)) == outcome
        assert "solution" in rules.best(plain(outcome.knowledge))


@pytest.mark.parametrize("name", ["maximise", "legacy-shared", "maxsat"])
def test_a_loan_leaves_no_trace_for_other_workers(name):
    prepared, untouched = prepared_for(name), prepared_for(name)
    found = report_on(prepared, WHOLE, Terms(None, 500, ENDLESS, False)).knowledge
    assert report_on(prepared, WHOLE, Terms(plain(found), 500, ENDLESS)).knowledge is None

    assert prepared.translator.from_kernel(None) == untouched.translator.from_kernel(None)
    assert prepared.kernel.discovered(prepared.kernel.root()) is None
    assert (prepared.budget, prepared.found_by) == (untouched.budget, {})


def test_a_split_is_ignored():
    prepared, terms = prepared_for("count"), Terms(None, 10, 300)
    report = report_on(prepared, WHOLE, terms, orders_of(Split(0, 1, tree_hashes=False)))

    assert not report.spare
    assert outcome_of(report) == outcome_of(report_on(prepared, WHOLE, terms))


@pytest.mark.parametrize("order", [Recall(0), None])
def test_a_recalled_loan_goes_back_whole(order):
    orders = orders_of(order)
    report = report_on(prepared_for("golomb"), WHOLE, Terms(None, 100, ENDLESS), orders)

    assert (report.left, report.released, report.segment) == (WHOLE, True, None)
    assert (report.nodes, report.knowledge) == (0, None)
    assert orders.qsize() == (order is None)  # The thread must still hear that it is to end.


def test_uncompiled_steps_hear_a_recall_within_a_slice_that_would_never_end():
    prepared = build_job(posed(family_for(repeatable.Words), 200), Schedule())
    report = report_on(prepared, WHOLE, Terms(None, ENDLESS, ENDLESS), orders_of(Recall(0)))

    assert (report.left, report.segment) == (WHOLE, None)


def test_a_loan_whose_step_raises_goes_back_whole_with_the_reason(monkeypatch):
    slot, answers = KernelSlot(0), queue.SimpleQueue()
    slot.built.set_result(prepared_for("legacy"))
    monkeypatch.setattr(repeatable.Words, "note", lambda _, word: 1 / (word != "1001"))
    worker = Worker(0, 0, answers.put)
    worker.orders.put(Task(slot, assignment(WHOLE, Terms(None, 10, ENDLESS))))
    report = answers.get(timeout=200).report
    worker.orders.put(None)

    assert (report.left, report.released, report.segment) == (WHOLE, True, None)
    assert "division by zero" in report.skip_reason.reason


def test_workers_side_by_side_agree_whatever_their_runner_is_told():
    expected, answers = list(lent_out(prepared_for("golomb"), 50, 2_000)), queue.SimpleQueue()
    runner = Runner(0, answers.put)
    runner.obey(messages.Open(0, spec_of(*loans.posed("golomb")), Schedule(), None, ""))
    runner.obey(messages.Show(0, (0, 1, 5, 12, 25, 27, 35, 41, 44)))
    for worker, (range_, terms, _) in enumerate(expected):
        runner.obey(messages.Search(0, assignment(range_, terms, worker)))
    heard = [answers.get(timeout=200) for _ in range(len(expected) + 1)]
    runner.close()

    reports = {each.report.worker: each.report for each in heard if hasattr(each, "report")}
    assert len(expected) > 4
    assert [outcome_of(reports[worker]) for worker in sorted(reports)] == [e[2] for e in expected]


def test_a_child_runner_returns_a_loan_and_gives_one_back_when_recalled_or_killed():
    golomb = family_named("golomb")
    kernel = OpenKernel(0, spec_of(golomb, golomb.make_problem(20)), Schedule())
    short = assignment(WHOLE, Terms(None, 1000, 10_000), job=kernel.spec.id)
    endless = assignment(WHOLE, Terms(None, 1000, ENDLESS, False), job=kernel.spec.id)

    async def last_reports():
        reports = asyncio.Queue()
        pool = RunnerPool(1, 0, True, reports.put_nowait, print)
        (runner,) = pool.runners_for(kernel)
        try:
            pool.assign(kernel, short)
            returned = await reports.get()
            pool.assign(kernel, endless)
            pool.order(Recall(0))
            recalled = await reports.get()
            pool.assign(kernel, endless)
            runner.end("was killed")
            return returned, recalled, await reports.get(), pool.is_searching(kernel)
        finally:
            pool.close()

    returned, recalled, lost, is_searching = aio.run(last_reports())
    here = report_on(build_job(posed(golomb, 20), Schedule()), WHOLE, short.terms)
    assert outcome_of(returned) == outcome_of(here)
    for report in (recalled, lost):
        assert (report.left, report.released, report.segment) == (WHOLE, True, None)
        assert not report.skip_reason
    assert not is_searching


@pytest.mark.parametrize("name", [name for name in loans.CASES if name not in loans.DEAR])
def test_a_node_without_the_code_knows_that_a_job_is_lent_and_what_it_seeks(name):
    rules, tuning = loans.rules_in_a_node(name), tuning_of(loans.posed(name)[1])
    seeks = name.startswith(("golomb", "sat", "max", "first"))

    assert (rules.why_not_lent(tuning), rules.seeks_witness()) == (None, seeks)


def test_what_cannot_be_repeated_stays_with_the_members():
    class OwnFamily(Family):
        __init__ = title = kernel = None

    for name, solver in itertools.product(("sat", "maxsat"), ("auto", "rc2", "cadical")):
        assert "`--solver " in loans.rules_in_a_node(name).why_not_lent((("solver", solver),))
    formula = posed(family_named("topsorts"), [(0, 1)], method="formula")
    assert "single step" in formula.why_not_lent()
    assert (
        "runs a program"
        in posed(family_named("program"), "true {part} {parts}", parts=2).why_not_lent()
    )
    assert "does not promise" in Family.why_not_lent(OwnFamily)


FINAL_CHECKS = """
import pickle, sys
from treeswarm.node.jobs.spec import family_of
for spec, result in pickle.load(sys.stdin.buffer):
    print(family_of(spec).passes_final_check(result, None))
assert "numba" not in sys.modules
"""


def test_a_node_makes_the_final_check_without_numba():
    refused = dict.fromkeys(("godfrey", "topsorts", "spanning-trees"), 1) | {
        "kirchhoff": bytes(8),
        "galton-watson": (1, 1),
        "golomb-all": (44, 1),  # Rulers, but no witness.
        "maxsat-count": (3, 1),
    }
    passed = dict.fromkeys(("miller", "sat", "count", "maximise"), 0) | {
        "golomb": (),
        "maxsat": (),
        "uts": (1, 1),
        "ncsp": (*[0] * 7, (), ()),
        "triangulations": (1, 1),
        "sums": (0, (), ()),
    }
    roots = [(spec_of(*loans.posed(name)), root) for name, root in (refused | passed).items()]
    done = subprocess.run(
        [sys.executable, "-c", FINAL_CHECKS],
        input=pickle.dumps(roots),
        capture_output=True,
        check=True,
    )

    assert done.stdout.split() == [b"False"] * len(refused) + [b"True"] * len(passed)
