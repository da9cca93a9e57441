"""Drawing n numbers of children from a law, on condition that they add up to n - 1.

Under each law that condition leaves a plain counting problem, so every draw here is of a whole
number below a bound, and nothing is rounded.
"""

from typing import Final, TypeAlias

import numpy as np
from numpy.typing import NDArray

from treeswarm.kernels.engine.steps import Bytes, routine, step
from treeswarm.kernels.families.galton_watson.laws import FULL_BINARY, GEOMETRIC, UNIFORM

Rng: TypeAlias = NDArray[np.uint64]  # one word: the state of SplitMix64

MAX_CHILDREN: Final = 255
HALF: Final = np.uint64(32)
LOW_HALF: Final = np.uint64(2**32 - 1)


@routine
def draw_degrees(degrees: Bytes, kind: int, arity: int, rng: Rng) -> None:
    """Fill an array of zeros."""
    if kind == GEOMETRIC:
        compose(degrees, rng)
    elif kind in (FULL_BINARY, UNIFORM):
        size = len(degrees)
        deal(degrees, size // 2 if kind == FULL_BINARY else draw_forks(size, rng), rng)
    else:
        scatter(degrees, arity, rng)


@step
def below(rng: Rng, bound: int) -> int:
    """A uniform number under a bound of at most 2^32, by Lemire's multiplication and rejection."""
    limit = np.uint64(bound)
    while True:
        word = rng[0] = rng[0] + np.uint64(0x9E3779B97F4A7C15)
        word = (word ^ word >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
        word = (word ^ word >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
        product = ((word ^ word >> np.uint64(31)) >> HALF) * limit
        if product & LOW_HALF >= limit or product & LOW_HALF >= (np.uint64(1) << HALF) % limit:
            return int(np.int64(product >> HALF))


@step
def add_child(degrees: Bytes, node: int, is_added: bool) -> None:
    if degrees[node] == MAX_CHILDREN and is_added:  # In fewer than one tree in 2^220.
        raise ValueError("a node has more than 255 children; try another seed")
    degrees[node] += is_added


@step
def scatter(degrees: Bytes, arity: int, rng: Rng) -> None:
    """Binomial: each child takes a random free slot, of `arity` to a node. Poisson: any node."""
    left = len(degrees) - 1
    while left:
        node = below(rng, len(degrees))
        is_free = arity == 0 or below(rng, arity) >= degrees[node]
        add_child(degrees, node, is_free)
        left -= is_free


@step
def compose(degrees: Bytes, rng: Rng) -> None:
    """Geometric: all sequences are equally likely, so shuffle n - 1 children with n - 1 commas."""
    node, left = 0, len(degrees) - 1
    while left:
        is_child = below(rng, left + len(degrees) - 1 - node) < left
        add_child(degrees, node, is_child)
        node, left = node + 1 - is_child, left - is_child


@step
def deal(degrees: Bytes, forks: int, rng: Rng) -> None:
    """Shuffle so many nodes of two children with one more of none; the rest have one."""
    leaves = forks + 1
    for node in range(len(degrees)):
        card = below(rng, len(degrees) - node)
        is_leaf, is_fork = card < leaves, (leaves <= card) & (card < leaves + forks)
        degrees[node] = 1 + is_fork - is_leaf
        leaves, forks = leaves - is_leaf, forks - is_fork


@step
def draw_forks(size: int, rng: Rng) -> int:
    """How many nodes have two children, under the uniform law.

    There are w(k) = n! / (k! (k + 1)! (n - 1 - 2k)!) sequences with k. Propose any k, and keep it
    with probability w(k) / w(mode). That is a product of ratios between neighbours, each at most 1,
    so toss a coin for each. The worst odds come first, and most proposals fail at once.
    """
    mode = max(size // 3 - 2, 0)
    while (size - 1 - 2 * mode) * (size - 2 - 2 * mode) > (mode + 1) * (mode + 2):
        mode += 1
    while True:
        k = proposed = below(rng, (size + 1) // 2)
        while k != mode and is_kept(size, k, mode, rng):
            k += 1 if k < mode else -1
        if k == mode:
            return proposed


@step
def is_kept(size: int, k: int, mode: int, rng: Rng) -> bool:
    """True with probability w(k) / w(its neighbour towards the mode)."""
    lower = k if k < mode else k - 1
    ones = (
        size - 1 - 2 * lower
    )  # w(lower + 1) / w(lower) = ones (ones - 1) / (lower + 1)(lower + 2)
    if k < mode:
        odds, high, low = (lower + 1) * (lower + 2), ones, ones - 1
    else:
        odds, high, low = ones * (ones - 1), lower + 1, lower + 2
    return below(rng, high) * low + below(rng, low) < odds
