"""Blocks of Godfrey's sum at sizes too large to finish, against the definition in Python integers.

Nothing here is shared with the kernel: the tree is rebuilt from its description in the docs.
"""

import functools
import itertools
import random

import numpy as np
import pytest

from tests.kernels.harness import posed, search
from treeswarm.kernels.families.langford.family import Langford
from treeswarm.p2p.index import block_range, child_bits


def signs_of(mask, count):
    return tuple(-1 if mask >> bit & 1 else 1 for bit in range(count))


def alternated(strand):
    return tuple(-sign if place % 2 else sign for place, sign in enumerate(strand))


@functools.cache
def classes(n, end):
    """Each class's least ends, as a strand with a middle of zeros, and the class's size."""
    seen, found = set(), []
    for last, first in itertools.product([signs_of(m, end) for m in range(1 << end)], repeat=2):
        strand = first + (0,) * (n - 2 * end) + last
        if strand not in seen:
            images = {strand, strand[::-1]}
            images |= {alternated(image) for image in images}
            images |= {tuple(-sign for sign in image) for image in images}
            seen |= images
            found.append((strand, len(images)))
    return found


def strands(ends, end, free, fixed):
    """A column for each setting of the free signs."""
    rest = signs_of(fixed, len(ends) - 2 * end - free)
    middles = [signs_of(mask, free) + rest for mask in range(1 << free)]
    return np.array([ends[:end] + middle + ends[-end:] for middle in middles], np.int8).T


def sum_of_terms(a, b, distances):
    x = np.empty((2 * len(a), a.shape[1] * b.shape[1]), np.int8)
    x[0::2], x[1::2] = np.repeat(a, b.shape[1], axis=1), np.tile(b, a.shape[1])
    factors = np.array([(x[:-d] * x[d:]).sum(axis=0, dtype=np.int8) for d in distances])
    factors = np.vstack([factors, x.prod(axis=0, dtype=np.int8)])
    factors = factors[:, factors.all(axis=0)]
    eights = [factors[k : k + 8].prod(axis=0, dtype=np.int64) for k in range(0, len(factors), 8)]
    return np.array(eights).astype(object).prod(axis=0).sum()  # 63^8 < 2^63


class Tree:
    def __init__(self, n, skolem):
        self.distances = [k if skolem else k + 1 for k in range(1, n + 1)]
        self.end = min(8, (n - 9) // 2)
        self.classes = classes(n, self.end)
        count, middle = len(self.classes), n - 2 * self.end
        self.free_b = min(middle, 11)
        self.free_a = 17 - self.free_b
        middles = [2 ** (middle - self.free_b), 2 ** (middle - self.free_a)]
        self.fanout = [count, count // 2 + 1, 2, *middles]

    def block(self, path):
        return block_range("".join(map(child_bits, path, self.fanout)))

    def leaf_sum(self, class_a, offset, twist, middle_b, middle_a):
        ends_a, size_a = self.classes[class_a]
        ends_b, size_b = self.classes[(class_a + offset) % len(self.classes)]
        a = strands(ends_a, self.end, self.free_a, middle_a)
        b = strands(alternated(ends_b) if twist else ends_b, self.end, self.free_b, middle_b)
        alternation = np.array(alternated([1] * len(a)), np.int8)[:, np.newaxis]
        total = sum(
            sum_of_terms(signs * image_a, signs * image_b, self.distances)
            for image_a, image_b, signs in itertools.product(
                (a, a[::-1]), (b, b[::-1]), (1, alternation)
            )
        )
        orders = 1 if offset in (0, len(self.classes) / 2) else 2
        return orders * size_a * size_b * total


SIZES = [(24, False), (28, False), (32, False), (32, True)]


@pytest.mark.parametrize(("n", "skolem"), [*SIZES, (29, True), (31, False)])
def test_a_random_leaf_matches_python_integers(n, skolem):
    tree, rng = Tree(n, skolem), random.Random(n + skolem)
    path = [rng.randrange(children) for children in tree.fanout]

    total, _ = search(posed(Langford, n, skolem=skolem), tree.block(path))

    assert total == tree.leaf_sum(*path) != 0


@pytest.mark.parametrize(("n", "skolem"), SIZES)
def test_the_leaf_with_all_signs_equal_does_not_overflow(n, skolem):
    tree, path = Tree(n, skolem), [0] * 5

    total, _ = search(posed(Langford, n, skolem=skolem), tree.block(path))

    assert total == tree.leaf_sum(*path)
    assert n < 28 or abs(total) > 1 << 128
