"""Godfrey's sum over one tile: every setting of a few signs of `a` and a few of `b`, in 8 images.

A term is the product of all the signs and of one factor for each distance d: the sum of
x[i] x[i + d] over the row.

An even distance joins each strand to itself, so half its factor is a number read off `a`, less one
read off `b`. About 87% of the terms have such a factor of zero. For each `a`, a few bit masks
strike all of those out of the tile's `b`s at once. One product then serves all 8 images.

An odd distance joins `a` to `b`, so its factor is odd, and linear in each strand. A Gray code steps
`a`, and the factors of any `b`, for all distances and images, are the sum of two rows of bytes.

Nothing overflows for n ≤ 32, even with all signs equal, when every factor is at its largest:

- There are at most 16 factors of each parity. An odd one is a sum of at most 63 signs, and half an
  even one is at most 31, so each fits a byte. Rows are only added and subtracted, so a wrap on the
  way to a factor would cancel.
- Two factors multiply in an int16, four in an int32, and eight in an int64: 63^8 < 2^48.
- Doubles are trusted only below 2^50, where they are exact and 8 of them add up exactly. The terms
  of one `a` and `b` then total less than 2^53 × 2^50, and those of 2^11 `b`s fit 128 bits.
- The rare larger terms are multiplied again in integers. The odd products of 8 images total less
  than 2^99, the even product is less than 2^80, and a tile's sum less than 2^(99 + 80 + 17).
"""

from typing import Any, Final, TypeAlias

import numpy as np

from treeswarm.kernels.engine.steps import routine, step
from treeswarm.kernels.families.langford.coupling import couple
from treeswarm.kernels.families.langford.puzzle import Puzzle
from treeswarm.kernels.families.langford.symmetry import IMAGES
from treeswarm.kernels.families.langford.wide import Wide, count_ones, trailing_zeros, widen
from treeswarm.kernels.jit.simd import (
    Table,
    Vector,
    all_within,
    column_products,
    keep_compact,
    lane,
    load,
    pair_products,
    store,
    whole_sum,
    zeros,
)

MAX_FREE: Final = 17  # signs of both strands together
MAX_FREE_B: Final = 11
SUM_BITS: Final = 256
TRUSTED: Final = 1 << 50

LANES: Final = len(IMAGES)
BITS: Final = 33  # of a strand, with the one that is always set
FACTORS: Final = 16  # of each parity; the spare ones are 1
PAIRS: Final = 32  # A strand has fewer pairs of signs than this at any one distance.
WORD_SIGNS: Final = 6  # The settings of this many signs of `b` are the bits of one word.
WORDS: Final = 1 << (MAX_FREE_B - WORD_SIGNS)

Tile: TypeAlias = Any  # a record of this layout. Its `b`s are numbered by their free signs.
TILE: Final = np.dtype(
    [
        # Masks of `b`s.
        ("matches", np.int64, (FACTORS * PAIRS, WORDS)),  # by distance and count of unequal pairs
        ("struck", np.int64, (1, WORDS)),  # those that make a factor zero with the present `a`
        # The odd factors of all images. Each four neighbours belong to one image.
        ("coupling", np.int8, (BITS * BITS, FACTORS * LANES)),  # for each bit of `a` and of `b`
        ("slopes", np.int8, (BITS, FACTORS * LANES)),  # for each bit of `b`, with the present `a`
        ("by_word", np.int8, (WORDS, FACTORS * LANES)),  # Those of one `b` are a row of this
        ("by_bit", np.int8, (1 << WORD_SIGNS, FACTORS * LANES)),  # plus a row of this.
        # The pairs of signs at each even distance.
        ("unequal", np.int8, (1 << MAX_FREE_B, FACTORS)),  # in each `b`
        ("equal", np.int8, (1, FACTORS)),  # in the present `a`
        ("tabulated", np.int64),  # the fixed signs of `b` that `matches` and `unequal` are for
        ("n", np.int64),
        ("evens", np.int64),  # The even distances are 2, 4, ... 2 × evens.
        ("first_free", np.int64),  # The free signs of each strand start here.
        ("free_a", np.int64),
        ("free_b", np.int64),
    ]
)


def new_tile(puzzle: Puzzle, end: int) -> Tile:
    """A tile whose free signs start the middles, after `end` signs, and are as many as fit."""
    n, tile = puzzle.n, np.zeros(1, TILE)[0]
    tile["n"], tile["evens"], tile["first_free"] = n, len(puzzle.even_distances), end
    tile["free_b"] = min(n - 2 * end, MAX_FREE_B)
    tile["free_a"] = min(n - 2 * end, MAX_FREE - tile["free_b"])
    tile["equal"], tile["tabulated"] = 1, -1
    in_fours = couple(puzzle, FACTORS).reshape(-1, FACTORS // 4, 4, LANES).swapaxes(2, 3)
    tile["coupling"][: len(in_fours)] = in_fours.reshape(-1, FACTORS * LANES)
    return tile


@step
def unequal_pairs(strand: int, n: int, gap: int) -> int:
    """How many pairs of signs, `gap` apart in one strand, differ."""
    return int(count_ones((strand ^ (strand >> gap)) & ((1 << (n - gap)) - 1)))


@routine
def tabulate_even(tile: Tile, fixed_b: int) -> None:
    keep_compact()
    for row in range(FACTORS * PAIRS):
        store(tile.matches, row, zeros(tile.matches))
    for index in range(1 << tile.free_b):
        for k in range(tile.evens):
            pairs = unequal_pairs(fixed_b | index << tile.first_free, tile.n, k + 1)
            tile.unequal[index, k] = pairs
            tile.matches[k * PAIRS + pairs, index >> WORD_SIGNS] |= 1 << (index & 63)
    tile.tabulated = fixed_b


@step
def strike_zeros(tile: Tile, a: int) -> None:
    """Half an even factor is the equal pairs in `a` less the unequal pairs in `b`."""
    struck = zeros(tile.struck)
    for k in range(tile.evens):
        pairs = tile.n - (k + 1) - unequal_pairs(a, tile.n, k + 1)
        tile.equal[0, k] = pairs
        struck |= load(tile.matches, k * PAIRS + pairs)
    store(tile.struck, 0, struck)


@routine
def flip(tile: Tile, a: int, bit: int) -> int:
    """Flip one bit of `a`, and bring the slopes up to date."""
    keep_compact()
    for j in range(tile.n + 1):
        slope, change = load(tile.slopes, j), load(tile.coupling, bit * (tile.n + 1) + j)
        store(tile.slopes, j, slope - change if a >> bit & 1 else slope + change)
    return a ^ 1 << bit


@step
def set_slopes(tile: Tile, a: int) -> None:
    for j in range(tile.n + 1):
        store(tile.slopes, j, load(tile.coupling, tile.n * (tile.n + 1) + j))
    for bit in range(tile.n):
        if a >> bit & 1:
            flip(tile, 0, bit)


@step
def tabulate_odd(tile: Tile, fixed_b: int) -> None:
    factors, bits = load(tile.slopes, tile.n), fixed_b
    while bits:
        factors += load(tile.slopes, trailing_zeros(bits))
        bits &= bits - 1
    store(tile.by_word, 0, factors)
    # Each free sign doubles a table. Row 0 of `by_bit` is always zero.
    for sign in range(tile.free_b):
        slope = load(tile.slopes, tile.first_free + sign)
        if sign < WORD_SIGNS:
            double(tile.by_bit, 1 << sign, slope)
        else:
            double(tile.by_word, 1 << (sign - WORD_SIGNS), slope)


@step
def double(table: Table, rows: int, slope: Vector) -> None:
    for row in range(rows):
        store(table, rows + row, load(table, row) + slope)


@routine
def large_terms(sign: int, even: Vector, odd: Vector) -> Wide:
    """The terms of one `a` and `b` in all images, in integers, from products of four factors."""
    keep_compact()
    left, right = lane(even, 0) * lane(even, 1), lane(even, 2) * lane(even, 3)
    shared = widen(sign * left, 128) * widen(right, 128)
    images = widen(0, 128)
    for image in range(LANES):
        left = lane(odd, image) * lane(odd, image + LANES)
        right = lane(odd, image + 2 * LANES) * lane(odd, image + 3 * LANES)
        images += widen(left, 128) * widen(right, 128)
    return widen(shared, SUM_BITS) * widen(images, SUM_BITS)


@step
def sum_over_b(tile: Tile) -> Wide:
    """The terms of the present `a`, signed by the free signs of `b` alone."""
    small, large = widen(0, 128), widen(0, SUM_BITS)
    present = -1 if tile.free_b >= WORD_SIGNS else (1 << (1 << tile.free_b)) - 1
    for word in range(((1 << tile.free_b) + 63) >> WORD_SIGNS):
        alive = present & ~tile.struck[0, word]
        while alive:
            bit = trailing_zeros(alive)
            alive &= alive - 1
            index = word << WORD_SIGNS | bit
            sign = 1 - 2 * (count_ones(index) & 1)
            even = pair_products(pair_products(load(tile.equal, 0) - load(tile.unequal, index)))
            odd = pair_products(pair_products(load(tile.by_word, word) + load(tile.by_bit, bit)))
            shared, images = column_products(even, 1), column_products(odd, LANES)
            if all_within(shared, TRUSTED) & all_within(images, TRUSTED):
                small += widen(sign * whole_sum(shared), 128) * widen(whole_sum(images), 128)
            else:
                large += large_terms(sign, even, odd)
    return widen(small, SUM_BITS) + large


@routine
def sum_tile(tile: Tile, fixed_a: int, fixed_b: int) -> Wide:
    """The sum of a tile's terms, with the even factors halved. The free bits are given as 0."""
    keep_compact()
    if tile.tabulated != fixed_b:
        tabulate_even(tile, fixed_b)
    set_slopes(tile, fixed_a)
    a, total = fixed_a, widen(0, SUM_BITS)
    for turn in range(1 << tile.free_a):
        if turn:
            a = flip(tile, a, tile.first_free + trailing_zeros(turn))
        strike_zeros(tile, a)
        tabulate_odd(tile, fixed_b)
        terms = sum_over_b(tile)
        total = total - terms if count_ones(a ^ fixed_b) & 1 else total + terms
    return total
