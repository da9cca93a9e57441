"""Telling whether a growing set of simplices is still the first in its orbit.

After Rambau's symmetric lexicographic subset reverse search. For each symmetry g it keeps the
*lead*: the first simplex that the set has and its image under g has not. A new simplex whose image
comes before the lead puts the image ahead for good. Only an image equal to the lead needs thought.
"""

from typing import Any, Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from treeswarm.kernels.engine.steps import Integers, natural, routine, step
from treeswarm.kernels.families.triangulations.group import Permutations
from treeswarm.kernels.families.triangulations.limits import MAX_POINTS
from treeswarm.kernels.families.triangulations.masks import NARROW_POINTS, WIDE, Masks
from treeswarm.kernels.families.triangulations.wide import are_wide, lowest_place, singleton
from treeswarm.kernels.jit import simd
from treeswarm.kernels.jit.bits import trailing_zeros

LANES: Final = 16  # Symmetries are taken so many at a time.
IMAGE, LEAD = range(2)
BEATEN: Final = -1


class Leads(NamedTuple):
    """Simplices are known by their keys here, and an earlier one is greater. No lead is 0."""

    simplices: Masks
    keys: Integers
    moves: NDArray[Any]  # for each batch of symmetries: where they send each bit
    seen: NDArray[Any]  # for each size of set and batch: the last simplex's image, and the lead
    path: Integers  # the set


def keys_of(simplices: Masks) -> Integers:
    """A mask is its own key if it fits in a lane. Wide ones are counted from the last."""
    return np.arange(len(simplices), 0, -1) if simplices.dtype == WIDE else simplices


def moves_of(symmetries: Permutations) -> NDArray[Any]:
    """Each bit's image; or for wide masks its place, plus one. The identity is left out, and spare
    lanes hold 0, which sends every point nowhere."""
    others, points = symmetries[1:].astype(np.int64), symmetries.shape[1]
    is_wide = points > NARROW_POINTS
    bits = MAX_POINTS if is_wide else 32 if points < 32 else 64
    kind = np.int64 if bits == 64 else np.int32
    targets = np.zeros((len(others) + -len(others) % LANES, bits), kind)
    targets[: len(others), :points] = others + 1 if is_wide else 1 << others
    moves = np.zeros(len(targets) // LANES, [("rows", targets.dtype, (bits, LANES))])
    moves["rows"] = targets.reshape(-1, LANES, bits).transpose(0, 2, 1)
    return moves


def leads_for(moves: NDArray[Any], simplices: Masks, keys: Integers, most_cells: int) -> Leads:
    seen = np.empty((most_cells + 1, len(moves)), [("rows", moves["rows"].dtype, (2, LANES))])
    seen[0] = 0
    return Leads(simplices, keys, moves, seen, np.zeros(most_cells, np.int64))


@routine
def next_lead(leads: Leads, size: int, batch: int, lane: int, matched: int) -> int:
    """The set and its image agree as far as `matched`."""
    for at in range(size):
        wanted = leads.path[natural(at)]
        if wanted < matched:
            best = 0
            for other in range(1, size + 1):
                image = leads.seen[natural(other), batch]["rows"][IMAGE, natural(lane)]
                best = max(best, image if image < matched else 0)
            if best != wanted:
                return BEATEN if best > wanted else wanted
            matched = wanted
    return 0


@step
def key_of(simplices: Masks, simplex: int) -> int:
    low, high = 0, len(simplices) - 1
    while low < high:
        middle = natural((low + high) >> 1)
        low, high = (middle + 1, high) if simplices[middle] > simplex else (low, middle)
    return len(simplices) - low


@step
def find_wide_images(simplices: Masks, number: int, moves: simd.Table, after: simd.Table) -> None:
    for lane in range(LANES):
        image, rest = 0, simplices[number] if moves[0, lane] else 0
        while rest:
            image |= singleton(simplices, moves[natural(lowest_place(rest)), lane] - 1)
            rest &= rest - 1
        after[IMAGE, lane] = key_of(simplices, image) if image else 0


@step
def extend(leads: Leads, size: int, number: int) -> int:
    """Add a simplex after the first `size`. Returns the order of the stabiliser, or BEATEN."""
    simplex = leads.keys[number]
    leads.path[size], stabiliser = simplex, 1
    for batch in range(len(leads.moves)):
        moves = leads.moves[natural(batch)]["rows"]
        after = leads.seen[natural(size + 1), natural(batch)]["rows"]
        image, rest = simd.zeros(moves), simplex
        if are_wide(leads.simplices):
            find_wide_images(leads.simplices, number, moves, after)
            image, rest = simd.load(after, IMAGE), 0
        while rest:
            image, rest = image | simd.load(moves, trailing_zeros(rest)), rest & (rest - 1)
        before = simd.load(leads.seen[natural(size), natural(batch)]["rows"], LEAD)
        lead = simd.larger(before, simd.filled(image, simplex))
        simd.store(after, IMAGE, image)
        simd.store(after, LEAD, lead)
        level = simd.not_less(image, lead)
        if level & ~simd.not_less(lead, image):
            return BEATEN
        while level:
            lane, level = natural(trailing_zeros(level)), level & (level - 1)
            found = next_lead(leads, size + 1, natural(batch), lane, after[LEAD, lane])
            if found == BEATEN:
                return BEATEN
            after[LEAD, lane] = found
            stabiliser += found == 0
    return stabiliser
