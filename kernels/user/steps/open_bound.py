"""The best that a user's `bound` allows in the part of the tree that is not yet searched.

The ranges are made of a few subtrees at each depth, so this takes few steps, as plain Python.
"""

import bisect
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from treeswarm.kernels.user.steps.adapters import Moves, agreed, as_bound, as_value, whole
from treeswarm.kernels.user.values import Cost
from treeswarm.p2p.index import END, Block, Index, block_range, child_at, child_bits


@dataclass
class _Node:
    """A node that is partly open."""

    path: Block
    cost: Cost  # The tightest bound on the way to it.
    children: int
    child: int = -1  # The one that was last tried.


class OpenBound:
    def __init__(
        self, moves: Moves, walker: Any, sign: int, ranges: Sequence[tuple[Index, Index]]
    ) -> None:
        self._moves, self._walker, self._sign, self._ranges = moves, walker, sign, ranges
        self._stack: list[_Node] = []
        self._least: Cost = math.inf

    def least_cost(self, seconds: float) -> Cost:
        """When the time is up, a node's bound stands for all its children that are left."""
        deadline = time.monotonic() + seconds
        self._enter("", -math.inf)  # The driver never asks for the root's bound.
        while self._stack:
            node, depth = self._stack[-1], len(self._stack) - 1
            if time.monotonic() > deadline:
                self._least = min(self._least, node.cost)
            if node.cost < self._least and self._advance(node):
                self._try(node, depth)
                continue
            self._stack.pop()
            if depth:
                self._moves.ascend(self._walker, depth - 1, self._stack[-1].child)
        return self._least

    def _enter(self, path: Block, cost: Cost) -> None:
        moves, depth, point = self._moves, len(self._stack), path.rstrip("0")
        self._stack.append(_Node(path, cost, whole(moves.children(self._walker, depth))))
        if self._open_from(point)[0] == point and moves.is_solution(self._walker, depth):
            assert moves.value
            self._least = min(self._least, self._sign * as_value(moves.value(self._walker, depth)))

    def _advance(self, node: _Node) -> bool:
        """Move on to the next child that is at least partly open, if there is one."""
        if node.child + 1 == node.children:
            return False
        next_path = node.path + child_bits(node.child + 1, node.children)
        start, _ = self._open_from(next_path.rstrip("0"))
        node.child = child_at(start, len(node.path), node.children)
        return start < block_range(node.path).end

    def _try(self, node: _Node, depth: int) -> None:
        moves, path = self._moves, node.path + child_bits(node.child, node.children)
        if not agreed(moves.descend(self._walker, depth, node.child)):
            return
        assert moves.bound
        # `max` keeps its first argument if the other is NaN.
        cost = max(node.cost, self._sign * as_bound(moves.bound(self._walker, depth + 1)))
        subtree = block_range(path)
        start, end = self._open_from(subtree.start)
        if start == subtree.start and end >= subtree.end:
            self._least = min(self._least, cost)
            moves.ascend(self._walker, depth, node.child)
        else:
            self._enter(path, cost)

    def _open_from(self, point: Index) -> tuple[Index, Index]:
        """The first open range, of what lies from that index on."""
        at = bisect.bisect_right(self._ranges, point, key=lambda each: each[1])
        start, end = self._ranges[at] if at < len(self._ranges) else (END, END)
        return max(start, point), end
