"""A stored tree as steps for the driver.

There is no `finish`: the family is for studying schedules, so a budget must count every node once.
"""

from typing import Final, NamedTuple

import numpy as np

from treeswarm.kernels.contract import Steps
from treeswarm.kernels.engine.output import (
    NUMBER_BYTES,
    end_line,
    keep_lines,
    lines_end,
    put_number,
)
from treeswarm.kernels.engine.steps import Bytes, Integers, Tally, step
from treeswarm.kernels.families import tree_statistics
from treeswarm.kernels.families.galton_watson.laws import Law
from treeswarm.kernels.families.galton_watson.tree import STRIDE, random_tree
from treeswarm.kernels.families.tree_statistics import COUNTERS, ShapeKernel

count_node: Final = step(tree_statistics.count_node)


class Path(NamedTuple):
    degrees: Bytes
    sums: Integers
    node: Integers  # for each depth: the last node entered there
    before: Integers  # and the sum of the degrees before it
    deepest: Integers


@step
def children(path: Path, depth: int) -> int:
    return int(np.int64(path.degrees[path.node[depth]]))


@step
def descend(path: Path, depth: int, child: int) -> bool:
    # The search meets a level's nodes in order, so the sum mostly just grows by one degree.
    wanted = path.before[depth] + 1 + child
    node, before = path.node[depth + 1], path.before[depth + 1]
    if wanted == node + 1:
        before += path.degrees[node]
    else:
        before = path.sums[wanted // STRIDE]
        for earlier in range(wanted - wanted % STRIDE, wanted):
            before += path.degrees[np.uint64(earlier)]
    path.node[depth + 1], path.before[depth + 1] = wanted, before
    return True


@step
def visit(path: Path, depth: int, tally: Tally) -> int:
    count_node(tally.counts, path.deepest, depth, children(path, depth))
    return 0


@step
def visit_and_list(path: Path, depth: int, tally: Tally) -> int:
    start = end = lines_end(tally)
    for number in path.node[depth], depth, children(path, depth):
        end = put_number(tally.lines, end, number)
    keep_lines(tally, end_line(tally.lines, start, end))
    return visit(path, depth, tally)


class TreeKernel(ShapeKernel):
    steps = Steps(children, descend, visit, counters=COUNTERS)

    def __init__(self, size: int, law: Law, seed: int) -> None:
        self._tree = random_tree(size, law, seed)

    def root(self) -> Path:
        degrees, sums, depth = self._tree
        node, before = np.zeros((2, depth + 1), np.int64)
        return Path(degrees, sums, node, before, np.zeros(2, np.int64))


class TreeLister(TreeKernel):
    """A line for each node: its breadth-first number, its depth, and how many children it has."""

    steps = Steps(children, descend, visit_and_list, counters=COUNTERS, lists=True)
    line_bytes = 3 * NUMBER_BYTES
