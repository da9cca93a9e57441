"""A whole tree in a byte a node: how many children each has, in breadth-first order.

In that order a node's children are neighbours, and start one past the sum of the degrees before it.
"""

import hashlib
from typing import Final, NamedTuple

import numpy as np

from treeswarm.kernels.engine.steps import Bytes, Integers, step
from treeswarm.kernels.families.galton_watson.degrees import Rng, draw_degrees
from treeswarm.kernels.families.galton_watson.laws import Law
from treeswarm.kernels.jit.compiler import Compiled

STRIDE: Final = 256


class Tree(NamedTuple):
    degrees: Bytes
    sums: Integers  # of the degrees before every STRIDE-th node
    depth: int


def random_tree(size: int, law: Law, seed: int) -> Tree:
    degrees, sums = np.zeros(size, np.uint8), np.empty(size // STRIDE + 1, np.int64)
    # Hashed, so that no simple relation between seeds makes their streams overlap.
    start = int.from_bytes(hashlib.blake2b(seed.to_bytes(8), digest_size=8).digest())
    rng = np.array([start], np.uint64)
    return Tree(degrees, sums, _compiled_grow(degrees, sums, law.kind, law.arity, rng))


def grow(degrees: Bytes, sums: Integers, kind: int, arity: int, rng: Rng) -> int:
    """Fill both arrays, and return the tree's depth."""
    draw_degrees(degrees, kind, arity, rng)
    # Exactly one rotation of the degrees is a tree (the cycle lemma), and all are equally likely.
    root = find_root(degrees)
    for start, stop in (0, root), (root, len(degrees)), (0, len(degrees)):
        reverse(degrees, start, stop)
    return survey(degrees, sums)


@step
def find_root(degrees: Bytes) -> int:
    """It follows the first lowest point of the walk whose steps are the degrees less one."""
    root = height = lowest = 0
    for node in range(len(degrees)):
        height += int(np.int64(degrees[node])) - 1
        if height < lowest:
            root, lowest = node + 1, height
    return root


@step
def reverse(degrees: Bytes, start: int, stop: int) -> None:
    for offset in range((stop - start) // 2):
        left, right = np.uint64(start + offset), np.uint64(stop - 1 - offset)
        degrees[left], degrees[right] = degrees[right], degrees[left]


@step
def survey(degrees: Bytes, sums: Integers) -> int:
    total = depth = last_of_level = 0
    for node in range(len(degrees)):
        if node % STRIDE == 0:
            sums[node // STRIDE] = total
        if node > last_of_level:
            depth, last_of_level = depth + 1, total
        total += degrees[node]
    return depth


_compiled_grow: Final = Compiled(grow)
