"""Contracting a minor's vertices for many forests at once.

This is the tree of `contraction` again, but parallel edges lead to the same smaller minor, so
they are contracted together, as a *bundle*. The search carries a *batch*: the edge masks of the
forests that have led to the present minor. A bundle multiplies the batch.
"""

from typing import Any, Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from treeswarm.kernels.engine.steps import Integers, step
from treeswarm.kernels.families.spanning_trees.masks import LANES, extend
from treeswarm.kernels.families.spanning_trees.minor import Minor
from treeswarm.kernels.jit.bits import count_ones, trailing_zeros

MAX_FORESTS: Final = 1024  # in a batch, which then stays in the first-level cache
STACK_MASKS: Final = 3 * MAX_FORESTS  # Each batch is at least twice the one before it.

LEVEL: Final = np.dtype(
    [
        ("start", np.int64),  # of the batch that has reached this vertex
        ("size", np.int64),
        ("common", np.int64),  # edges that all its forests have, and that are not in their masks
        ("untried", np.int64),  # the vertex's edges
        ("target", np.uint64),  # of the bundle being tried
        ("passed", np.int64),  # the edges given to the target
    ]
)


class Walk(NamedTuple):
    """A depth-first search from one vertex of a minor on."""

    first: int
    upward: Integers  # for each vertex: its edges now; as they were, when the search is over
    levels: NDArray[Any]
    masks: Integers
    stack: int  # where in `masks` its batches go; any batch that it is given lies before that


@step
def arrive(walk: Walk, vertex: int, start: int, size: int, common: int) -> None:
    level = walk.levels[np.uint64(vertex)]
    level["start"], level["size"], level["common"] = start, size, common
    level["untried"] = walk.upward[np.uint64(vertex)]


@step
def contract_bundle(walk: Walk, minor: Minor, vertex: int) -> None:
    """Go on to the next vertex, by the lowest of this one's untried edges and its parallels."""
    level = walk.levels[np.uint64(vertex)]
    start, size, common = level["start"], level["size"], level["common"]
    target = np.uint64(minor.upper[trailing_zeros(level["untried"])])
    bundle = level["untried"] & minor.downward[target]
    level["target"], level["passed"] = target, level["untried"] ^ bundle
    walk.upward[target] ^= level["passed"]
    if size * count_ones(bundle) > MAX_FORESTS:
        bundle &= -bundle
    level["untried"] ^= bundle
    if bundle & bundle - 1:
        product = end = max(walk.stack, start + (size + LANES - 1 & -LANES))
        while bundle:
            extend(walk.masks, start, size, end, bundle & -bundle)
            end, bundle = end + size, bundle & bundle - 1
        start, size = product, end - product
    arrive(walk, vertex + 1, start, size, common | bundle)


@step
def back_up(walk: Walk, vertex: int) -> int:
    """Undo contractions down to a vertex with an untried edge, and return it; or -1."""
    while vertex > walk.first:
        vertex -= 1
        level = walk.levels[np.uint64(vertex)]
        walk.upward[level["target"]] ^= level["passed"]
        if level["untried"]:
            return vertex
    return -1
