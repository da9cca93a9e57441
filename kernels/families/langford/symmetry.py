"""The symmetries of Godfrey's sum, and one representative of each class of signs.

Write the 2n signs as two *strands* of n: `a` in the even cells and `b` in the odd ones. A strand is
a bit mask, in which a set bit is the sign −1. Three moves act on a strand: negate it, reverse it,
and alternate it (negate every other sign). They make a group H of order 8.

A strand's *ends* are its first and last few signs, and H maps ends to ends and middles to middles.
So the strands whose ends lie in one class A are the 8 images of those with A's least ends, each
met 8/|A| times. Negating a strand leaves a term T as it is, which leaves 4 images that matter:

    16 Σ T(a, b)  =  Σ over classes A, B of |A| |B|  Σ over middles  Σ over 4 × 4 images  T

The 16 images fall in two *twists*: both strands alternated alike, or not. The 8 of one twist have
the same factors for the even distances, up to sign, and are summed side by side. Last, the mirror
of (a, b) is (b reversed, a reversed), so the classes (A, B) and (B, A) give the same sum.
"""

import itertools
from typing import Final, NamedTuple

import numpy as np

from treeswarm.kernels.engine.steps import Integers

ALTERNATE: Final = 0xAAAA_AAAA


class Image(NamedTuple):
    """The moves that take a pair of strands to another of the same twist."""

    alternate_both: bool
    reverse_a: bool
    reverse_b: bool


IMAGES: Final = [Image(*moves) for moves in itertools.product((False, True), repeat=3)]


def ends_mask(n: int, end: int) -> int:
    """The first and last `end` signs of a strand."""
    return ((1 << end) - 1) * (1 + (1 << (n - end)))


def classes_of_ends(n: int, end: int) -> tuple[Integers, Integers]:
    """The least member of each class of ends, in increasing order, and the size of each class."""
    half = np.arange(1 << end, dtype=np.int64)
    mirrored = np.zeros_like(half)
    for bit in range(end):
        mirrored |= (half >> bit & 1) << (end - 1 - bit)
    forwards = np.add.outer(half << (n - end), half)
    backwards = np.add.outer(mirrored, mirrored << (n - end))
    flips = [flip & ends_mask(n, end) for flip in (0, ~0, ALTERNATE, ~ALTERNATE)]
    least = np.min([ends ^ flip for ends in (forwards, backwards) for flip in flips], axis=0)
    return np.unique(least, return_counts=True)
