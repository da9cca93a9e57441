"""When a worker gives part of its range away."""

import queue

from tests.kernels.harness import posed
from treeswarm.kernels.families.langford.family import Langford
from treeswarm.node.jobs.builder import PreparedJob
from treeswarm.node.runner.range_search import RangeSearch
from treeswarm.p2p.index import block_range
from treeswarm.p2p.protocol.effects import Assign, Split
from treeswarm.p2p.protocol.records import Options, WorkItem


def reports_with_a_thief_waiting(path):
    family, reports = posed(Langford, 8, method="miller"), []
    orders = queue.SimpleQueue()
    orders.put(Split(worker=0, items=1, tree_hashes=False))
    prepared = PreparedJob(family, family.kernel(), budget=1)  # The path takes several slices.
    assign = Assign(0, "0" * 16, WorkItem(block_range(path)), Options())
    RangeSearch(orders, reports.append, prepared, assign).run()
    assert reports[-1].left is None
    assert not reports[-1].skip_reason
    return reports


def test_a_range_under_a_leaf_is_finished_and_not_passed_on():
    assert not any(report.spare for report in reports_with_a_thief_waiting("01" * 40))


def test_a_thief_is_served_once_the_path_is_rebuilt():
    assert sum(len(report.spare) for report in reports_with_a_thief_waiting("0001")) == 1
