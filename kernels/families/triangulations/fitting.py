"""Which simplices fit together, and which can cover each side of a facet."""

from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from treeswarm.kernels.engine.steps import Bytes, Integers, natural, step
from treeswarm.kernels.families.triangulations.masks import Masks, holds, members, sizes, toggled
from treeswarm.kernels.families.triangulations.matroid import Matroid
from treeswarm.kernels.families.triangulations.wide import for_steps, lowest_place
from treeswarm.kernels.jit.bits import WORD, trailing_zeros
from treeswarm.kernels.jit.compiler import Compiled

NONE: Final = -1


class Fitting(NamedTuple):
    """A set of simplices is a row of words."""

    simplices: Masks
    fits: Integers  # for each simplex: the later ones that it meets in a common face, or not at all
    covers: NDArray[np.int32]  # for each side of each facet: its simplices, last first, then NONE
    corners: Bytes  # for each of those: which of its vertices is off the facet
    across: NDArray[np.int32]  # for a simplex and a vertex: the other side, in `covers`; or NONE


def fitting_of(matroid: Matroid) -> Fitting:
    simplices = matroid.simplices
    holders = as_words(np.stack([holds(simplices, place) for place in range(matroid.points)]))
    fits = np.full((len(simplices), holders.shape[1]), -1, np.int64)
    order = np.argsort(matroid.plus)
    plus, minus = for_steps(matroid.plus[order]), for_steps(matroid.minus[order])
    _rule_out(fits, holders, plus, minus, np.zeros((2, fits.shape[1]), np.int64))
    return Fitting(for_steps(simplices), fits, *_facets(matroid))


def empty_simplices(matroid: Matroid) -> NDArray[np.bool_]:
    """Those that hold no point but their vertices. Fine triangulations are made of them."""
    is_lone = np.append(sizes(matroid.plus) <= 1, False)
    is_empty: NDArray[np.bool_] = ~np.asarray(is_lone[matroid.circuit_of].any(axis=1))
    return is_empty


def as_words(flags: NDArray[np.bool_]) -> Integers:
    """Along the last axis."""
    padding = [(0, 0)] * (flags.ndim - 1) + [(0, -flags.shape[-1] % WORD)]
    return np.packbits(np.pad(flags, padding), axis=-1, bitorder="little").view("<i8")


@step
def _find_holding(holders: Integers, points: int, found: Integers) -> None:
    for word in range(len(found)):
        found[word] = -1 if points else 0
    while points:
        row, points = holders[lowest_place(points)], points & (points - 1)
        for word in range(len(found)):
            found[word] &= row[word]


@Compiled
def _rule_out(fits: Integers, holders: Integers, plus: Masks, minus: Masks, room: Integers) -> None:
    """Two simplices clash if they hold the two parts of a circuit. Those come sorted by `plus`."""
    clashing, found, words = room[0], room[1], room.shape[1]
    for circuit in range(len(plus)):
        _find_holding(holders, minus[circuit], found)
        for word in range(words):
            clashing[word] |= found[word]
        if circuit + 1 < len(plus) and plus[circuit + 1] == plus[circuit]:
            continue
        _find_holding(holders, plus[circuit], found)
        for word in range(words):
            holding = found[word]
            while holding:
                row = fits[word * WORD + trailing_zeros(holding)]
                holding &= holding - 1
                for later in range(word, words):
                    row[natural(later)] &= ~clashing[natural(later)]
            clashing[word] = 0


def _facets(matroid: Matroid) -> tuple[NDArray[np.int32], Bytes, NDArray[np.int32]]:
    simplices, rank = matroid.simplices, matroid.rank
    is_positive = matroid.sign(simplices) > 0
    facets = np.stack([toggled(simplices, bits) for _, bits in members(simplices, rank)], 1)
    numbers = np.unique(facets.ravel(), return_inverse=True)[1].reshape(facets.shape)
    sides = numbers << 1 | is_positive[:, None] ^ np.arange(rank) % 2
    order = np.argsort(-sides.ravel(), kind="stable")[::-1]
    known, firsts, groups = np.unique(sides.ravel()[order], True, True)
    slots = np.arange(len(order)) + groups
    covers = np.full(len(order) + len(known), NONE, np.int32)
    corners = np.zeros(len(covers), np.uint8)
    covers[slots], corners[slots] = np.divmod(order, rank)
    other = np.minimum(np.searchsorted(known, sides ^ 1), len(known) - 1)
    across = np.where(known[other] == sides ^ 1, firsts[other] + other, NONE)
    return covers, corners, across.astype(np.int32)
