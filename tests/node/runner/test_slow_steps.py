"""Steps that are slow or that fail: what a worker reports, and which calls it repeats."""

import queue
import random
import sys
import time
from collections import Counter

import numpy as np
import pytest

import treeswarm
from tests.kernels.harness import posed
from treeswarm.kernels.engine.cursor import Cursor, tree_hash
from treeswarm.kernels.selftest.suite import self_test
from treeswarm.kernels.user.family import family_for
from treeswarm.node.jobs.builder import PreparedJob
from treeswarm.node.runner.range_search import RangeSearch
from treeswarm.p2p.index import WHOLE, Range
from treeswarm.p2p.protocol.effects import Assign, Recall, Split
from treeswarm.p2p.protocol.records import Options, WorkItem


def below(node):
    """An uneven tree, with leaves at every depth and nodes of one child."""
    width = random.Random(str(node)).choice((0, 0, 1, 2, 3, 5)) if node else 7
    return [(*node, child) for child in range(width * (len(node) < 4))]


def subtree(node=()):
    return [node, *(each for child in below(node) for each in subtree(child))]


def nested(calls):
    class Nested(treeswarm.LegacySearch):
        root = ()

        def search(self, node, budget):
            calls.append(node)
            return [node], below(node)

    return posed(family_for(Nested))


def binary(**members):
    steps = {
        "compiled": False,
        "children": lambda self, depth: 2 * (depth < 6),
        "descend": lambda self, depth, child: True,
        "is_solution": lambda self, depth: depth == 6,
    }
    return posed(family_for(type("Binary", (treeswarm.Search,), steps | members)))


def prepared_for(family, **fields):
    return PreparedJob(family, family.kernel(), family.lister(), **fields)


def reports_of(prepared, item, order=lambda: None, **assigned):
    """`order` may give an order at the start, and after each report."""
    orders, reports = queue.SimpleQueue(), []

    def hear(report=None):
        reports.extend(filter(None, [report]))
        if orders.empty() and (given := order()):
            orders.put(given)

    hear()
    RangeSearch(orders, hear, prepared, Assign(0, "0" * 16, item, Options(), **assigned)).run()
    assert reports[-1].released
    return reports


def share(workers, rng, orders, **assigned):
    """Search the whole tree, giving each item to any worker. Returns the count and the lines."""
    items, count, lines = [WorkItem(WHOLE)], 0, []
    while items:
        item = items.pop(rng.randrange(len(items)))
        for report in reports_of(rng.choice(workers), item, lambda: rng.choice(orders), **assigned):
            assert not report.skip_reason
            items += report.spare
            items += [WorkItem(report.left)] if report.released and report.left else []
            count += sum(report.segment.results) if report.segment else 0
            lines += report.lines.splitlines()
    return count, lines


@pytest.mark.parametrize("lone_calls", [0, 5, 1000])
@pytest.mark.parametrize("lists", [False, True])
def test_a_call_that_leaves_no_children_runs_once(lone_calls, lists):
    orders = [None, Split(0, 1, True), Split(0, 9, False), Recall(0)]
    for seed in range(5):
        family = nested(calls := [])
        workers = [prepared_for(family, lone_calls=lone_calls) for _ in range(3)]

        count, lines = share(workers, random.Random(seed), orders, lists=lists, chunk_bytes=20)

        assert count == len(subtree()) > 40
        assert len(lines) == len(set(lines)) == count * lists
        assert {times for node, times in Counter(calls).items() if not below(node)} == {1}


def test_a_worker_hands_back_all_other_nodes_before_its_first_call_below_the_root():
    family = nested(calls := [])
    seen = []

    reports = reports_of(prepared_for(family), WorkItem(WHOLE), lambda: seen.append(len(calls)))

    assert (len(reports[0].spare), seen[1]) == (6, 1)
    assert len(calls) == len(set(calls))


def test_a_worker_that_checks_a_sample_hands_nothing_back():
    reports = reports_of(prepared_for(nested([])), WorkItem(WHOLE), is_check=True)
    assert not any(report.spare for report in reports)


def test_a_reused_call_keeps_what_it_wrote_in_shared_arrays():
    class Marks(treeswarm.LegacySearch):
        root, shared = 0, {"seen": np.maximum}

        def __init__(self):
            self.seen = np.zeros(3, np.int64)

        def search(self, node, budget):
            self.seen[node] = 1
            return 1, [] if node else [1, 2]

    family = posed(family_for(Marks))
    kernel = family.kernel()
    tree_hash(kernel, "1")
    cursor = Cursor(kernel, WHOLE)
    cursor.advance(1 << 20)

    assert family.answer(3, cursor.discovered())["shared"] == {"seen": [1, 1, 1]}


def test_selftest_repeats_calls_and_so_finds_one_that_differs():
    class Fickle(treeswarm.LegacySearch):
        root = 0

        def search(self, node, budget):
            return time.perf_counter_ns(), []

    kind = family_for(Fickle)
    assert "`search`" in self_test(kind, kind.make_problem(), 0.3, seed=0).fault


@pytest.mark.parametrize("went", [True, False])
def test_a_slice_of_python_steps_ends_at_the_first_node_past_its_time(went):
    family = binary(descend=lambda self, depth, child: went)
    cursor, nodes = Cursor(family.kernel(), WHOLE), []
    while not cursor.done:
        nodes.append(cursor.advance(1 << 20, seconds=0))

    assert max(nodes) == 1
    assert sum(cursor.finished().results) == 64 * went


def test_slow_steps_get_on_though_thieves_never_stop_asking():
    def children(self, depth):
        time.sleep(0.001)
        return 2 * (depth < 3)

    prepared = prepared_for(binary(children=children, is_solution=lambda _, d: d == 3), budget=1)
    assert share([prepared], random.Random(0), [Split(0, 1, False)])[0] == 8


@pytest.mark.parametrize("error", [SystemExit, KeyboardInterrupt, GeneratorExit])
def test_whatever_a_step_raises_is_reported(error):
    def is_solution(self, depth):
        raise error("impossible")

    [report] = reports_of(prepared_for(binary(is_solution=is_solution)), WorkItem(WHOLE))

    assert report.skip_reason.raised
    assert f"{error.__name__}: impossible" in report.skip_reason.reason


def test_an_exit_is_reported_at_its_line():
    family = binary(is_solution=lambda self, depth: sys.exit(3))
    [report] = reports_of(prepared_for(family), WorkItem(WHOLE))
    assert "test_slow_steps.py, line" in report.skip_reason.reason


def test_a_worker_tells_its_own_hash_when_asked_or_when_it_differs():
    prepared, range_ = prepared_for(binary()), Range("011", "1")
    own = tree_hash(prepared.kernel, "011")

    for item, asked in ((WorkItem(range_), True), (WorkItem(range_, own + 1), False)):
        [report] = reports_of(prepared, item, only_hashes=asked)
        assert (report.left, report.segment, report.tree_hash) == (range_, None, own)
    assert reports_of(prepared, WorkItem(range_, own))[-1].left is None


def test_a_listing_is_released_after_the_chunk_that_was_asked_for():
    [report] = reports_of(prepared_for(binary()), WorkItem(WHOLE), lists=True, chunk_bytes=30)
    assert report.lines == b"0 0 0 0 0 0\n0 0 0 0 0 1\n0 0 0 0 1 0\n"
