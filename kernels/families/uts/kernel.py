"""A UTS tree as steps for the driver, which mostly just move along the windows."""

from typing import Final

import numpy as np

from treeswarm.kernels.contract import Steps
from treeswarm.kernels.engine.output import (
    NUMBER_BYTES,
    SPACE,
    end_line,
    keep_lines,
    lines_end,
    put_number,
)
from treeswarm.kernels.engine.steps import Tally, step
from treeswarm.kernels.families import tree_statistics
from treeswarm.kernels.families.tree_statistics import COUNTERS, ShapeKernel
from treeswarm.kernels.families.uts.generator import DRAWS, MAX_CHILDREN, Tree, root_digest
from treeswarm.kernels.families.uts.window import SCRATCH, WINDOW, WORDS, UtsState, fill
from treeswarm.kernels.jit import simd

HEX_DIGITS: Final = np.frombuffer(b"0123456789abcdef", np.uint8)

count_node: Final = step(tree_statistics.count_node)


@step
def children(search: UtsState, depth: int) -> int:
    window = search.windows[np.uint64(depth)]
    at = np.uint64(window["at"])
    count: int = window["firsts"][at + np.uint64(1)] - window["firsts"][at]
    return count


@step
def descend(search: UtsState, depth: int, child: int) -> bool:
    above, window = search.windows[np.uint64(depth)], search.windows[np.uint64(depth + 1)]
    number = above["firsts"][np.uint64(above["at"])] + child
    if not 0 <= number - window["start"] < window["size"]:
        fill(search, depth + 1, number)
    window["at"] = number - window["start"]
    return True


@step
def visit(search: UtsState, depth: int, tally: Tally) -> int:
    count_node(tally.counts, search.deepest, depth, children(search, depth))
    return 0


@step
def visit_and_list(search: UtsState, depth: int, tally: Tally) -> int:
    window, lines = search.windows[depth], tally.lines
    start = end = lines_end(tally)
    for word in range(WORDS):
        bits = np.int64(window["digests"][word, window["at"]])
        for shift in range(28, -4, -4):
            lines[end] = HEX_DIGITS[bits >> shift & 15]
            end += 1
    lines[end] = SPACE
    end = put_number(lines, end + 1, depth)
    end = put_number(lines, end, children(search, depth))
    keep_lines(tally, end_line(lines, start, end))
    return visit(search, depth, tally)


class UtsKernel(ShapeKernel):
    steps = Steps(children, descend, visit, counters=COUNTERS)

    def __init__(self, tree: Tree) -> None:
        self._tree = tree
        self._thresholds = np.full((len(tree.thresholds), MAX_CHILDREN), DRAWS, np.int64)
        for padded, row in zip(self._thresholds, tree.thresholds, strict=True):
            padded[: len(row)] = row
        self._top = np.zeros(2, WINDOW)  # The root alone, and an empty window below it.
        self._top["size"][0], self._top["firsts"][0, 1] = 1, tree.root_children
        self._top["digests"][0, :, 0] = np.frombuffer(root_digest(tree.seed), ">u4")

    def root(self) -> UtsState:
        tree = self._tree
        windows = np.empty(tree.depth_limit + 2, WINDOW)  # Only the depths reached take memory.
        windows[:2] = self._top
        return UtsState(
            windows=windows,
            scratch=simd.aligned_copy(np.zeros(1, SCRATCH)[0]),
            thresholds=self._thresholds,
            fertile_draws=tree.fertile_draws,
            litter=tree.litter,
            deepest=np.zeros(2, np.int64),
        )


class UtsLister(UtsKernel):
    """A line for each node: its digest in hexadecimal, its depth, and how many children it has."""

    steps = Steps(children, descend, visit_and_list, counters=COUNTERS, lists=True)
    line_bytes = 8 * WORDS + 1 + 2 * NUMBER_BYTES
