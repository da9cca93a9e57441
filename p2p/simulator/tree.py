"""A stand-in for a search tree, whose true result for any block is known by a formula."""

import bisect
import itertools
import random
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from treeswarm.p2p.index import END, Block, Index, Range, block_range, blocks
from treeswarm.p2p.ledger import Segment
from treeswarm.p2p.protocol.rules import merge_knowledge

Find: TypeAlias = tuple[int, int]  # A score, and the leaf that has it.
# A machine that claims what is false miscounts too, so that a check can catch it.
Defect: TypeAlias = Literal["miscounts", "claims what is false", "builds another tree"]


@dataclass
class Kernel:
    """What one machine's workers on a job share. It forgets nothing until it is built anew."""

    tree: "Tree"
    defect: Defect | None = None
    epoch: str | None = None  # That it was prepared for.
    informed: Any = None  # What its peer told it last.
    knowledge: Any = None
    version: str = "1"  # Another one counts its nodes otherwise.

    @property
    def news(self) -> Any:
        return None if self.knowledge == self.informed else self.knowledge

    def learn(self, knowledge: Any) -> None:
        self.knowledge = merge_knowledge(self.tree, self.knowledge, knowledge)

    def tree_hash(self, start: Index) -> int:
        return 2 * self.tree.rank(start) + (self.defect == "builds another tree")


def lopsided_cells(rng: random.Random, leaves: int) -> list[tuple[Block, int]]:
    cells = [("", leaves)]
    for _ in range(rng.randrange(60)):
        block, size = cells.pop(rng.randrange(len(cells)))
        left = int(size * rng.betavariate(0.5, 0.5))
        cells += [(block + "0", left), (block + "1", size - left)]
    return sorted(cells)


class Tree:
    """Leaves of equal cost, numbered in order, and spread evenly within each of some blocks.

    A result is how many leaves, and the sum of their numbers. A few leaves are *finds*, each with
    a score: the knowledge is the best (score, leaf) so far. The tree is also the job's family.
    """

    def __init__(self, cells: Sequence[tuple[Block, int]], finds: Sequence[Find] = ()) -> None:
        self._cells = cells
        self._starts = [block_range(block).start for block, _ in cells]
        self._before = [0, *itertools.accumulate(size for _, size in cells)]
        self.leaves = self._before[-1]
        self.finds = finds

    @classmethod
    def lopsided(cls, rng: random.Random, leaves: int) -> "Tree":
        cells = lopsided_cells(rng, leaves)
        finds = [(rng.randrange(100), rng.randrange(leaves)) for _ in range(6)]
        return cls(cells, finds)

    def rank(self, index: Index) -> int:
        """How many leaves lie before an index."""
        if index == END:
            return self.leaves
        cell = bisect.bisect_right(self._starts, index) - 1
        block, size = self._cells[cell]
        bits, within = size.bit_length(), index[len(block) :]
        slot = int(within[:bits].ljust(bits, "0") or "0", 2) + (len(within) > bits)
        return self._before[cell] - (-slot * size >> bits)

    def point(self, leaf: int) -> Index:
        cell = bisect.bisect_right(self._before, leaf) - 1
        block, size = self._cells[cell]
        bits = size.bit_length()
        slot = ((leaf - self._before[cell]) << bits) // size
        return f"{block}{slot:0{bits}b}".rstrip("0")

    def cuts(self, depth: int) -> tuple[Index, ...]:
        """Where tasks start, as if every node had four children."""
        return tuple(f"{task:0{2 * depth}b}".rstrip("0") for task in range(4**depth))

    def search(self, range_: Range) -> Segment:
        ranks = [self.rank(block.rstrip("0")) for block in blocks(range_)] + [self.rank(range_.end)]
        pairs = itertools.pairwise(ranks)
        return Segment(*range_, tuple((b - a, (b - a) * (a + b - 1) // 2) for a, b in pairs))

    def explore(self, range_: Range, kernel: Kernel) -> Segment:
        """What that kernel makes of a range, where `search` gives the truth."""
        kernel.learn(self.best_in(range_))
        return self.search(range_)

    def best_in(self, range_: Range) -> Find | None:
        first, last = self.rank(range_.start), self.rank(range_.end)
        return min((find for find in self.finds if first <= find[1] < last), default=None)

    def title(self) -> str:
        return f"a tree of {self.leaves} leaves"

    def is_result(self, result: Any) -> bool:
        return (
            type(result) is tuple and len(result) == 2 and type(result[0]) is type(result[1]) is int
        )

    def combine(self, left: Any, right: Any) -> Any:
        return left[0] + right[0], left[1] + right[1]

    def trim(self, result: Any, knowledge: Any) -> Any:
        return result

    def accepts(self, knowledge: Any) -> bool:
        return knowledge in self.finds

    def witnessed(self, knowledge: Any) -> Any:
        return knowledge

    def is_verdict(self, knowledge: Any) -> bool:
        return False

    def released_form(self, knowledge: Any) -> Any:
        return knowledge

    def settle(self, knowledge: Any) -> Any:
        return None

    def why_not_lent(self, tuning: Sequence[tuple[str, str]] = ()) -> str | None:
        return None

    def seeks_witness(self) -> bool:
        return bool(self.finds)

    def passes_final_check(self, root: Any, knowledge: Any) -> bool:
        return True

    def merge(self, known: Any, update: Any) -> Any:
        return min(known, update)
