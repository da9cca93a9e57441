"""A simulated tree that prunes, learns and settles, and whose results tell where they came from.

Every report and every claim gets a *mark*: one bit of an integer, which merges by `or`. `trim`
drops a result's marks, so peers never compare them. The oracle reads them, to tell whether what a
command discarded has come back, and whether a defect accounts for a wrong result.
"""

import itertools
import random
from collections.abc import Sequence
from typing import Any, Final, Literal, TypeAlias

from treeswarm.p2p.index import Block, Range, blocks
from treeswarm.p2p.ledger import Segment
from treeswarm.p2p.simulator.tree import Find, Kernel, Tree, lopsided_cells

Goal: TypeAlias = Literal["count", "first answer", "proof"]

GOALS: Final[tuple[Goal, ...]] = ("count", "count", "count", "first answer", "proof")
NOTHING_KNOWN: Final = None, 0, 0
SETTLED: Final = 0, 0, (), 0


class MarkedTree(Tree):
    """A result is the leaves, their sum, the finds that the bound has not beaten, and marks.

    Knowledge is the best find, which is witnessed, and the marks of lemmas and of verdicts, which
    are claimed. A verdict says that no find is better. A false lemma prunes what it should not.
    """

    def __init__(
        self,
        cells: Sequence[tuple[Block, int]],
        finds: Sequence[Find],
        goal: Goal = "count",
        lemma_leaves: Sequence[int] = (),
    ) -> None:
        super().__init__(cells, sorted(set(finds), key=lambda find: find[::-1]))
        self.goal = goal
        self.lemma_leaves = lemma_leaves  # A lemma is learnt at each.
        self.false_marks = 0  # Of the false claims, and of the results that are wrong.
        self.has_final_check = False  # Whether its number of leaves is known beforehand.
        self._last_mark = 1

    @classmethod
    def drawn(cls, rng: random.Random, leaves: int, is_listed: bool) -> "MarkedTree":
        goal = "count" if is_listed else rng.choice(GOALS)
        finds = rng.randrange(2) if goal == "first answer" else 5
        lemmas = 0 if is_listed else rng.choice([0, 0, 3])
        return cls(
            lopsided_cells(rng, leaves),
            [(rng.randrange(6), rng.randrange(leaves)) for _ in range(finds)],
            goal,
            [rng.randrange(leaves) for _ in range(lemmas)],
        )

    def search(self, range_: Range) -> Segment:
        ranks = [self.rank(block.rstrip("0")) for block in blocks(range_)] + [self.rank(range_.end)]
        results = (
            (b - a, (b - a) * (a + b - 1) // 2, tuple(f for f in self.finds if a <= f[1] < b), 0)
            for a, b in itertools.pairwise(ranks)
        )
        return Segment(*range_, tuple(results))

    def explore(self, range_: Range, kernel: Kernel) -> Segment:
        _, lemmas, _ = kernel.knowledge or NOTHING_KNOWN
        is_misled = bool(lemmas & self.false_marks)
        self._discover(range_, kernel, is_misled)
        mark = self.mark(is_false=is_misled or kernel.defect is not None)
        results = []
        for result in self.search(range_).results:
            leaves, total, finds, _ = self.trim(result, kernel.knowledge)
            if is_misled:
                total, finds = 0, ()
            if kernel.defect:  # Another tree is the same each time, and a miscount never is.
                total += leaves if kernel.defect == "builds another tree" else mark
            results.append((leaves, total, finds, mark))
        return Segment(*range_, tuple(results))

    def _discover(self, range_: Range, kernel: Kernel, is_misled: bool) -> None:
        find = None if is_misled else self.best_in(range_)
        first, last = self.rank(range_.start), self.rank(range_.end)
        lies, lemma, verdict = kernel.defect == "claims what is false", 0, 0
        if any(first <= leaf < last for leaf in self.lemma_leaves):
            lemma = self.mark(is_false=lies)
        if self.goal == "proof" and find and (lies or find == min(self.finds)):
            verdict = self.mark(is_false=lies)
        if find or lemma:
            kernel.learn((find, lemma, verdict))

    def mark(self, is_false: bool) -> int:
        self._last_mark <<= 1
        self.false_marks |= self._last_mark * is_false
        return self._last_mark

    def is_result(self, result: Any) -> bool:
        return type(result) is tuple and [type(part) for part in result] == [int, int, tuple, int]

    def combine(self, left: Any, right: Any) -> Any:
        return left[0] + right[0], left[1] + right[1], left[2] + right[2], left[3] | right[3]

    def trim(self, result: Any, knowledge: Any) -> Any:
        leaves, total, finds, _ = result
        if finds and (best := best_of(knowledge)):
            finds = tuple(find for find in finds if find[0] <= best[0])
        return leaves, total, finds, 0

    def accepts(self, knowledge: Any) -> bool:
        best, _, _ = knowledge
        return best is None or best in self.finds

    def witnessed(self, knowledge: Any) -> Any:
        return (knowledge[0], 0, 0) if knowledge[0] else None

    def is_verdict(self, knowledge: Any) -> bool:
        return bool(knowledge[2])

    def settle(self, knowledge: Any) -> Any:
        best, _, verdicts = knowledge
        return SETTLED if verdicts or (best and self.goal == "first answer") else None

    def why_not_lent(self, tuning: Sequence[tuple[str, str]] = ()) -> str | None:
        return "it makes claims" if self.lemma_leaves or self.goal == "proof" else None

    def passes_final_check(self, root: Any, knowledge: Any) -> bool:
        return not self.has_final_check or bool(root[0] == self.leaves)

    def merge(self, known: Any, update: Any) -> Any:
        best = min(filter(None, (known[0], update[0])), default=None)
        return best, known[1] | update[1], known[2] | update[2]


def best_of(knowledge: Any) -> Find | None:
    best: Find | None = (knowledge or NOTHING_KNOWN)[0]
    return best


def marks_in(segments: Sequence[Segment], knowledge: Any = None) -> int:
    _, lemmas, verdicts = knowledge or NOTHING_KNOWN
    marks: int = lemmas | verdicts
    for segment in segments:
        for result in segment.results:
            marks |= result[3]
    return marks
