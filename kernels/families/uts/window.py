"""Hashing nodes ahead of the search, in vector lanes.

One node has too few children to fill the lanes. So each depth keeps a *window* of neighbouring
nodes: the child that the search asked for, its later siblings, and then the children of the later
nodes in the window above. Depth-first order comes to all of them before that window is filled
again. So each node is hashed once, in a tree of any depth, and the search can stop at any node.
"""

from typing import Any, Final, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from treeswarm.kernels.engine.steps import Integers, routine, step
from treeswarm.kernels.families.uts.generator import DRAWS
from treeswarm.kernels.families.uts.sha1 import sha1
from treeswarm.kernels.jit import simd

Record: TypeAlias = Any

WORDS: Final = 5  # in a digest
LANES: Final = 16
WIDTH: Final = 4 * LANES  # A wider window leaves fewer lanes idle, and takes more memory.

# The children of all of a window's nodes are numbered together, from 0.
WINDOW: Final = np.dtype(
    [
        ("start", np.int32),  # its first node's number among the children of the window above
        ("size", np.int32),
        ("at", np.int32),  # the place of the node that is on the search's path
        ("firsts", np.int32, WIDTH + 1),  # the number of each node's first child
        ("digests", np.uint32, (WORDS, WIDTH)),
    ]
)

SCRATCH: Final = np.dtype(
    [
        ("message", np.uint32, (WORDS + 1, LANES)),  # a parent's digest, and the child's rank
        ("children", np.uint32, (1, LANES)),
        ("parents", np.uint8, WIDTH),  # at the place of each eldest child, its parent's; else 0
    ]
)


class UtsState(NamedTuple):
    windows: NDArray[Any]  # for each depth allowed, and one more
    scratch: Record
    thresholds: Integers  # a row for each geometric depth from 1, padded with DRAWS
    fertile_draws: int
    litter: int
    deepest: Integers


@routine
def fill(search: UtsState, depth: int, start: int) -> None:
    """Fill a depth's window, from the child of that number on."""
    simd.keep_compact()
    if depth + 1 == len(search.windows):
        raise ValueError("the tree passes the limit on depth; it may be infinite")
    above, window, scratch = search.windows[depth - 1], search.windows[depth], search.scratch
    size = min(above["firsts"][above["size"]] - start, WIDTH)
    window["start"], window["size"], window["firsts"][0] = start, size, 0
    search.windows[depth + 1]["start"] = search.windows[depth + 1]["size"] = 0
    mark_parents(above, scratch["parents"], start, size)
    parent, total = np.uint64(0), 0
    for group in range((size + LANES - 1) // LANES):
        # Lanes past the size hash children that do not exist, and nothing looks at them.
        for lane in range(LANES):
            place = np.uint64(group * LANES + lane)
            parent = max(parent, np.uint64(scratch["parents"][place]))
            copy_digest(above["digests"], parent, scratch["message"], lane)
            scratch["message"][WORDS, lane] = start + np.int64(place) - above["firsts"][parent]
        last_word = hash_group(scratch["message"], window["digests"], group)
        simd.store(scratch["children"], 0, count_children(search, depth, last_word))
        for lane in range(LANES):
            total += scratch["children"][0, lane]
            window["firsts"][np.uint64(group * LANES + lane + 1)] = total


@step
def mark_parents(above: Record, parents: Any, start: int, size: int) -> None:
    """A leaf marks the same place as the node after it, which overwrites it: so no branch."""
    for place in range(WIDTH):
        parents[place] = 0
    for parent in range(above["at"], above["size"]):
        eldest = above["firsts"][np.uint64(parent)] - start
        if eldest >= size:
            break
        parents[np.uint64(max(eldest, 0))] = parent


@step
def copy_digest(digests: simd.Table, place: Any, message: simd.Table, lane: int) -> None:
    # Written out, since `keep_compact` would leave a loop as it is.
    message[0, lane] = digests[0, place]
    message[1, lane] = digests[1, place]
    message[2, lane] = digests[2, place]
    message[3, lane] = digests[3, place]
    message[4, lane] = digests[4, place]


@step
def hash_group(message: simd.Table, digests: simd.Table, group: int) -> simd.Vector:
    """Store a group's digests, and return their last words."""
    a, b, c = simd.load(message, 0), simd.load(message, 1), simd.load(message, 2)
    d, e, rank = simd.load(message, 3), simd.load(message, 4), simd.load(message, 5)
    a, b, c, d, e = sha1((a, b, c, d, e, rank))
    simd.store_part(digests, 0, group, a)
    simd.store_part(digests, 1, group, b)
    simd.store_part(digests, 2, group, c)
    simd.store_part(digests, 3, group, d)
    simd.store_part(digests, 4, group, e)
    return e


@step
def count_children(search: UtsState, depth: int, last_word: simd.Vector) -> simd.Vector:
    draws = last_word & simd.filled(last_word, DRAWS - 1)
    if depth > len(search.thresholds):
        fertile = simd.less(draws, simd.filled(draws, search.fertile_draws))
        return fertile & simd.filled(draws, search.litter)
    children, most = simd.filled(draws, 0), simd.greatest(draws)
    for threshold in search.thresholds[depth - 1]:
        if threshold > most:
            break
        children -= simd.less(simd.filled(draws, threshold - 1), draws)
    return children
