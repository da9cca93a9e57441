"""Godfrey's method: count the sequences by a sum over 4^n signs, without building any.

Give each cell a variable, and multiply, over the distances d, the sums of x[i] x[i + d]. The
coefficient of the product of all the variables counts the sequences. To extract it, multiply by
that product once more and sum over x in {−1, +1}^2n: every other monomial cancels.

This file cuts the sum into a uniform tree. `symmetry` says which terms are needed, and `tile` adds
them up at the leaves.
"""

from typing import Final, NamedTuple

import numpy as np

from treeswarm.kernels.contract import Kernel, Steps
from treeswarm.kernels.engine.steps import Integers, Tally, step
from treeswarm.kernels.families.langford.puzzle import Puzzle
from treeswarm.kernels.families.langford.symmetry import ALTERNATE, classes_of_ends, ends_mask
from treeswarm.kernels.families.langford.tile import LANES, SUM_BITS, Tile, new_tile, sum_tile
from treeswarm.kernels.families.langford.wide import low_word, widen
from treeswarm.kernels.jit.simd import aligned_copy

# What each level of the tree chooses. Class B comes OFFSET after class A, round a circle: going
# half-way round meets every unordered pair, and gives every A the same number of children.
CLASS_A, OFFSET, TWIST, MIDDLE_B, MIDDLE_A, LEAF = range(6)

# Longer ends waste less on the classes that are symmetric, and a longer middle makes fuller tiles.
LONGEST_END: Final = 8
SHORTEST_MIDDLE: Final = 9

# The whole sum fits SUM_BITS, since its weights add up to 16 × 4^n ≤ 2^68 and a term is less than
# 2^176 (see `tile`). It is tallied in limbs. A leaf adds less than 2^32 to each, so a counter holds
# 2^31 leaves, which is days of work.
LIMB_BITS: Final = 32
LIMBS: Final = SUM_BITS // LIMB_BITS


class Signs(NamedTuple):
    """The tree's shape, and the path taken through it."""

    fanout: Integers  # for each depth
    path: Integers  # for each depth: the child taken
    ends: Integers  # for each class: its least member
    sizes: Integers  # for each class
    twist: int  # the signs that alternating flips in the ends
    tile: Tile


@step
def children(signs: Signs, depth: int) -> int:
    return int(signs.fanout[depth])


@step
def descend(signs: Signs, depth: int, child: int) -> bool:
    signs.path[depth] = child
    return True


@step
def visit(signs: Signs, depth: int, tally: Tally) -> int:
    if depth < LEAF:
        return 0
    path, tile, classes = signs.path, signs.tile, len(signs.ends)
    class_a, class_b = path[CLASS_A], (path[CLASS_A] + path[OFFSET]) % classes
    a = signs.ends[class_a] | path[MIDDLE_A] << (tile.first_free + tile.free_a)
    b = signs.ends[class_b] | path[MIDDLE_B] << (tile.first_free + tile.free_b)
    # (A, B) stands for (B, A) too, unless that is itself or has its own place in the tree.
    orders = 2 if 2 * path[OFFSET] % classes else 1
    weight = orders * signs.sizes[class_a] * signs.sizes[class_b]
    total = widen(weight, SUM_BITS) * sum_tile(tile, a, b ^ path[TWIST] * signs.twist)
    for limb in range(LIMBS):
        tally.counts[limb] += low_word(total >> limb * LIMB_BITS) & ((1 << LIMB_BITS) - 1)
    return LANES << int(tile.free_a + tile.free_b)


class Godfrey(Kernel):
    """A block's result is the weighted sum of its terms."""

    steps = Steps(children, descend, visit, counters=LIMBS)

    def __init__(self, puzzle: Puzzle) -> None:
        self.evens = len(puzzle.even_distances)
        end = min(LONGEST_END, max(0, puzzle.n - SHORTEST_MIDDLE) // 2)
        ends, sizes = classes_of_ends(puzzle.n, end)
        tile = new_tile(puzzle, end)
        middles = [1 << (puzzle.n - 2 * end - tile[free]) for free in ("free_b", "free_a")]
        fanout = np.array([len(ends), len(ends) // 2 + 1, 2, *middles, 0], np.int64)
        if self.evens % 2:
            # Negating `a` negates its n signs and the n − evens odd factors, and so the term. The
            # terms cancel in pairs, and there is nothing to add up.
            fanout[CLASS_A] = 0
        twist = ALTERNATE & ends_mask(puzzle.n, end)
        self.signs = Signs(fanout, np.zeros(LEAF, np.int64), ends, sizes, twist, tile)

    def root(self) -> Signs:
        return self.signs._replace(path=self.signs.path.copy(), tile=aligned_copy(self.signs.tile))

    def result(self, counts: list[int], log: bytes) -> int:
        unsigned = sum(count << limb * LIMB_BITS for limb, count in enumerate(counts))
        half = 1 << (SUM_BITS - 1)
        signed = (unsigned + half) % (2 * half) - half
        return signed << self.evens  # Tiles halve the even factors.
