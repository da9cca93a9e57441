"""What the families that measure a tree share: its nodes, its leaves and its depth.

A block's result is its nodes and leaves. A tally can only sum, so the depth is knowledge instead:
the deepest level that anyone has reached. Blocks never travel or are saved without the knowledge
of whoever searched them, so once the root block is in, that is the tree's depth.
"""

from typing import Any, Final

from treeswarm.kernels.contract import Data, Family, Kernel

NODES, LEAVES = range(2)  # the tally's counters
KNOWN, FOUND = range(2)  # in a state's `deepest`: by anyone, and by this state
COUNTERS: Final = 2


def count_node(counts: Any, deepest: Any, depth: int, children: int) -> None:
    """Tally one node. A kernel wraps this in `step`, since this module must not import numba."""
    counts[NODES] += 1
    counts[LEAVES] += children == 0
    if depth > deepest[KNOWN]:
        deepest[KNOWN] = deepest[FOUND] = depth


class ShapeKernel(Kernel):
    """Its state has `deepest`, two integers that start at 0."""

    def result(self, counts: list[int], log: bytes) -> Data:
        return counts[NODES], counts[LEAVES]

    def learn(self, state: Any, knowledge: Data) -> None:
        state.deepest[KNOWN] = max(state.deepest[KNOWN], knowledge)

    def discovered(self, state: Any) -> Data:
        return int(state.deepest[FOUND]) or None


class ShapeFamily(Family):
    depth_tells_size = False
    depth_limit: int  # No node of this problem's tree is deeper.

    def why_not_listed(self) -> str | None:
        return None

    def is_result(self, result: Data) -> bool:
        return (
            type(result) is tuple
            and len(result) == COUNTERS
            and type(result[NODES]) is type(result[LEAVES]) is int
            and 0 <= result[LEAVES] <= result[NODES]
        )

    def combine(self, left: Data, right: Data) -> Data:
        return left[NODES] + right[NODES], left[LEAVES] + right[LEAVES]

    def answer(self, result: Data, knowledge: Data) -> dict[str, Any]:
        return {"count": result[NODES], "leaves": result[LEAVES], "depth": knowledge or 0}

    def describe(self, answer: dict[str, Any]) -> str:
        return "{}: nodes {count:,}, leaves {leaves:,}, depth {depth:,}".format(
            self.title(), **answer
        )

    def accepts(self, knowledge: Data) -> bool:
        return type(knowledge) is int and 0 < knowledge <= self.depth_limit

    def merge(self, known: Data, other: Data) -> Data:
        return max(known, other)

    def best(self, knowledge: Data) -> dict[str, Any]:
        return {"depth": knowledge}
