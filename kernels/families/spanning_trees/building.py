"""Building all the trees of a minor as edge masks, in full batches.

Branches are paid for once a batch, and trees cost an OR and a store for every eight; but bundles
alone leave the batches of a sparse graph short. So the search is cut in two. The *head* stops a
few vertices before the end, where many paths leave the very same minor, and drops each batch in
that minor's *bin*. The *tail* turns a bin into trees when it is full, or is needed for another.
"""

from collections.abc import Callable
from typing import Any, Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from treeswarm.kernels.engine.steps import Integers, Tally, routine, step
from treeswarm.kernels.families.spanning_trees.batches import (
    LEVEL,
    MAX_FORESTS,
    STACK_MASKS,
    Walk,
    arrive,
    back_up,
    contract_bundle,
)
from treeswarm.kernels.families.spanning_trees.masks import LANES, aligned_masks, extend, variable
from treeswarm.kernels.jit.bits import WORD

BIN_BITS: Final = 8
BINS: Final = 1 << BIN_BITS
BIN_MASKS: Final = MAX_FORESTS + LANES
SCRAMBLER: Final = 0x1E3779B97F4A7C15

# Where things are in `masks`.
TREES: Final = 0
NO_EDGES: Final = TREES + MAX_FORESTS  # The first batch: one forest, without edges.
HEAD_STACK: Final = NO_EDGES + LANES
FIRST_BIN: Final = HEAD_STACK + STACK_MASKS
TAIL_STACK: Final = FIRST_BIN + BINS * BIN_MASKS


class Yard(NamedTuple):
    levels: NDArray[Any]
    masks: Integers
    sizes: Integers  # for each bin
    minors: Integers  # for each bin: the upward edges of each vertex of the tail


def empty_yard() -> Yard:
    return Yard(
        levels=np.zeros(WORD, LEVEL),
        masks=aligned_masks(TAIL_STACK + STACK_MASKS),
        sizes=np.zeros(BINS, np.int64),
        minors=np.zeros((BINS, WORD), np.int64),
    )


@step
def find_bin(yard: Yard, upward: Integers, cut: int, top: int) -> tuple[int, bool]:
    """The one bin that a minor may use, and whether it was that minor's last."""
    key = differences = 0
    for vertex in range(cut, top):
        key = (key ^ key >> 32 ^ upward[np.uint64(vertex)]) * SCRAMBLER
    bin_ = key >> WORD - BIN_BITS & BINS - 1
    for vertex in range(cut, top):
        differences |= yard.minors[bin_, np.uint64(vertex)] ^ upward[np.uint64(vertex)]
    return bin_, differences == 0


def builder(deliver: Callable[..., int]) -> Callable[..., tuple[bool, int, int]]:
    """Make the search, around `deliver(search, depth, tally, size) -> work`, which is called
    whenever so many trees stand in the masks from `TREES` on."""

    @routine
    def empty_bin(search: Any, depth: int, tally: Tally, cut: int, bin_: int) -> tuple[int, int]:
        """Returns the trees that it built, and its work."""
        yard, last = search.yard, search.graph.top - depth - 1
        tail = Walk(cut, yard.minors[bin_], yard.levels, yard.masks, TAIL_STACK)
        arrive(tail, cut, FIRST_BIN + bin_ * BIN_MASKS, yard.sizes[bin_], variable(0))
        vertex = cut
        yard.sizes[bin_] = trees = work = 0
        while vertex >= 0:
            while vertex < last:
                contract_bundle(tail, search.minor, vertex)
                vertex, work = vertex + 1, work + 1
            level = yard.levels[last]
            start, size, edges = level["start"], level["size"], level["untried"]
            while edges:
                extend(yard.masks, start, size, variable(TREES), level["common"] | edges & -edges)
                work += deliver(search, depth, tally, size)
                trees, edges = trees + size, edges & edges - 1
            vertex = back_up(tail, vertex)
        return trees, work

    @routine
    def build(
        search: Any, depth: int, tally: Tally, cut: int, most_work: int
    ) -> tuple[bool, int, int]:
        """Returns whether it finished, the trees that it built, and its work."""
        yard, top = search.yard, search.graph.top - depth
        head = Walk(variable(0), search.minor.upward, yard.levels, yard.masks, HEAD_STACK)
        arrive(head, head.first, variable(NO_EDGES), variable(1), variable(0))
        vertex, trees, work = head.first, 0, 0
        while vertex >= 0 and work <= most_work:
            while vertex < cut:
                contract_bundle(head, search.minor, vertex)
                vertex, work = vertex + 1, work + 1
            level = yard.levels[cut]
            start, size, common = level["start"], level["size"], level["common"]
            bin_, same = find_bin(yard, head.upward, cut, top)
            if yard.sizes[bin_] and not (same and yard.sizes[bin_] + size <= MAX_FORESTS):
                built, spent = empty_bin(search, depth, tally, cut, bin_)
                trees, work = trees + built, work + spent
            if not same:
                for later in range(cut, top):
                    yard.minors[bin_, later] = head.upward[later]
            extend(yard.masks, start, size, FIRST_BIN + bin_ * BIN_MASKS + yard.sizes[bin_], common)
            yard.sizes[bin_] += size
            vertex, work = back_up(head, vertex), work + 1
        for bin_ in range(BINS):
            if vertex >= 0:
                yard.sizes[bin_] = 0
            elif yard.sizes[bin_]:
                built, spent = empty_bin(search, depth, tally, cut, bin_)
                trees, work = trees + built, work + spent
        return vertex < 0, trees, work

    return build
