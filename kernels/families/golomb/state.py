"""The state of a search for rulers: the marks placed so far, as bit vectors for each depth."""

from typing import Any, Final, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from treeswarm.kernels.engine.steps import Integers
from treeswarm.kernels.families.golomb.rulers import published_span
from treeswarm.kernels.families.golomb.table import Table
from treeswarm.kernels.jit.bits import WORD

Records: TypeAlias = NDArray[Any]
Record: TypeAlias = Any

BATCH: Final = 256  # Enough to spread the cost of starting a loop, and still fit the fastest cache.

# The node at depth d, which has marks 0 to d placed. Each depth has its own, so there is no undo.
LEVEL: Final = np.dtype(
    [
        ("at", np.int64),  # where mark d is
        ("furthest", np.int64),  # the furthest place of the next mark, whatever the bound
        ("found", np.int64),  # where mark d is in the latest ruler found here, or -1
        ("reach", np.int64),  # the highest free bit within the bound: the end is no further on
        ("longest", np.int64),  # the longest next gap that the bounds allow
        ("resume", np.int64),  # shorter next gaps lead to no ruler; 0 if nothing is known
        ("next", np.int64),  # in a sweep: the first node of this depth's batch still to expand
        ("size", np.int64),  # and the size of that batch
    ]
)

# One word of each of a node's three bit vectors. They are as long as the limit, but only the bits
# up to the room left under the bound are kept right. That is enough, since the bound only falls.
VECTORS: Final = np.dtype(
    [
        ("back", np.int64),  # bit d: a mark lies d behind the latest
        ("used", np.int64),  # bit d: two marks are d apart
        ("free", np.int64),  # bit g: a mark g further on would repeat no distance
    ]
)

# A node inside a sweep, with its vectors cut short.
NODE: Final = np.dtype(
    [
        ("back", np.int64),
        ("used", np.int64),
        ("near", np.int64),  # the first word of `free`
        ("far", np.int64),  # and the second
        ("gaps", np.int64),  # bit g: the child at gap g is still to be searched
        ("at", np.int64),
        ("parent", np.int64),  # its place in the batch above
    ]
)


class GolombState(NamedTuple):
    """Records keep the arrays few: each one is copied into every call, and slows compiling."""

    last: int  # the depth of a whole ruler
    ties: bool  # whether rulers as long as the best are wanted too
    table: Table
    bound: Integers  # one number: the greatest length still wanted
    levels: Records  # a LEVEL for each depth
    vectors: Records  # VECTORS for each depth and word
    nodes: Records  # a batch of NODE for each depth


def root_search(marks: int, limit: int, ties: bool, table: Table) -> GolombState:
    """The state with only the mark at 0 placed."""
    levels = np.zeros(marks, LEVEL)
    levels["furthest"][:-1] = [furthest_place(mark, marks, limit) for mark in range(1, marks)]
    levels["found"] = -1
    levels["reach"][0] = levels["longest"][0] = limit
    vectors = np.zeros((marks, limit // WORD + 2), VECTORS)  # A shift reads one word too many,
    nodes = np.zeros((marks, BATCH + 1), NODE)  # and a sweep one node.
    vectors["back"][0, 0] = 1
    vectors["free"][0] = -1
    return GolombState(marks - 1, ties, table, np.array([limit], np.int64), levels, vectors, nodes)


def furthest_place(mark: int, marks: int, limit: int) -> int:
    """How far out the tree puts a mark. Indices depend on this, so it never uses the table."""
    furthest, middle = limit - published_span(marks - 1 - mark), (marks - 1) // 2
    if mark <= middle:
        return min(furthest, limit // 2 - published_span(middle - mark))
    return furthest
