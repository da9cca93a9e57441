"""From the parameters of the UTS generator to a tree that is defined by integers alone.

A node is a SHA-1 digest, and its *draw* is the last 31 bits. The reference program turns a draw
into a number of children with libm, which may round differently elsewhere. Here that is done once,
in decimal arithmetic, by finding the draws at which the number changes.
"""

import bisect
import decimal
import hashlib
import itertools
import math
from collections.abc import Iterator
from decimal import Decimal
from typing import Final, NamedTuple

DRAWS: Final = 1 << 31
MAX_CHILDREN: Final = 100  # As in the reference program; a binomial root may have more.
MAX_DEPTH: Final = 1 << 17
MAX_GEOMETRIC_DEPTH: Final = 2_001

KINDS: Final = ("binomial", "geometric", "hybrid")
SHAPES: Final = ("linear", "exponential", "cyclic", "fixed")

_ARITHMETIC: Final = decimal.Context(40, decimal.ROUND_HALF_EVEN, -999_999, 999_999, traps=[])
_PI: Final = Decimal("3.141592653589793")  # No more of it than the reference program has.
_NEGLIGIBLE: Final = Decimal("1e-18")


class Parameters(NamedTuple):
    """With the reference program's letters and defaults."""

    kind: str = "geometric"  # t
    shape: str = "linear"  # a
    levels: int = 6  # d
    branching: float = 4.0  # b0
    probability: float = 15 / 64  # q
    children: int = 4  # m
    seed: int = 0  # r


class Tree(NamedTuple):
    """Below the root come the geometric levels, if any, and then the binomial ones."""

    seed: int
    root_children: int
    thresholds: tuple[tuple[int, ...], ...]  # From depth 1: a child for each that the draw reaches.
    fertile_draws: int  # Deeper, a node whose draw is less than this
    litter: int  # has this many children, and any other has none.
    depth_limit: int


SAMPLES: Final = {
    "T1": Parameters(shape="fixed", levels=10, seed=19),
    "T2": Parameters(shape="cyclic", levels=16, branching=6, seed=502),
    "T3": Parameters("binomial", branching=2000, probability=0.124875, children=8, seed=42),
    "T4": Parameters("hybrid", levels=16, branching=6, seed=1),
    "T5": Parameters(levels=20, seed=34),
    "T1L": Parameters(shape="fixed", levels=13, seed=29),
    "T3L": Parameters("binomial", branching=2000, probability=0.200014, children=5, seed=7),
}


def root_digest(seed: int) -> bytes:
    return hashlib.sha1(seed.to_bytes(20), usedforsecurity=False).digest()


def tree_of(given: Parameters) -> Tree:
    binomial = math.ceil(given.probability * DRAWS), given.children  # The product is exact.
    if given.kind == "binomial":
        return Tree(given.seed, math.floor(given.branching), (), *binomial, MAX_DEPTH)
    depths = (given.levels + 1) // 2 if given.kind == "hybrid" else MAX_GEOMETRIC_DEPTH
    with decimal.localcontext(_ARITHMETIC):
        root, *rows = map(_thresholds, itertools.islice(_mean_children(given), depths))
    root_children = bisect.bisect(root, int.from_bytes(root_digest(given.seed)) % DRAWS)
    if given.kind == "hybrid":
        return Tree(given.seed, root_children, tuple(rows), *binomial, MAX_DEPTH)
    # An exponential tree has no last level, so to go past its table is an error, not a leaf.
    depth_limit = len(rows) + (given.shape != "exponential")
    return Tree(given.seed, root_children, tuple(rows), 0, 0, depth_limit)


def _mean_children(given: Parameters) -> Iterator[Decimal]:
    """For each depth from the root's, as long as nodes there may have children."""
    first, levels = Decimal(given.branching), given.levels
    yield first
    if given.shape == "fixed":
        yield from itertools.repeat(first, levels - 1)
    elif given.shape == "linear":
        yield from (first * (levels - depth) / levels for depth in range(1, levels))
    elif given.shape == "cyclic":
        for depth in range(1, 5 * levels + 1):
            yield (first.ln() * _sine(2 * _PI * (depth % levels) / levels)).exp()
    else:
        power, depth, expected_nodes = -first.ln() / Decimal(levels).ln(), 1, first
        while expected_nodes > _NEGLIGIBLE:
            mean = first * (power * Decimal(depth).ln()).exp()
            yield mean
            depth, expected_nodes = depth + 1, expected_nodes * mean


def _thresholds(mean: Decimal) -> tuple[int, ...]:
    """The least draw that gives one child, two, and so on, in a geometric law of that mean."""
    ratio, tail, thresholds = mean / (1 + mean), Decimal(DRAWS), list[int]()
    while (tail := tail * ratio) >= 1 and len(thresholds) < MAX_CHILDREN:
        thresholds.append(DRAWS - math.floor(tail))
    return tuple(thresholds)


def _sine(angle: Decimal) -> Decimal:
    total = term = angle
    for power in range(3, 80, 2):
        term *= -angle * angle / (power * (power - 1))
        total += term
    return total
