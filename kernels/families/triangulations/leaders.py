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
from treeswarm.kernels.jit import simd
from treeswarm.kernels.jit.bits import trailing_zeros

LANES: Final = 16  # Symmetries are taken so many at a time.
IMAGE, LEAD = range(2)
BEATEN: Final = -1


class Leads(NamedTuple):
    """Simplices are masks here, so an earlier one is greater. No lead at all is 0."""

    moves: NDArray[Any]  # for each batch of symmetries: where they send each bit
    seen: NDArray[Any]  # for each size of set and batch: the last simplex's image, and the lead
    path: Integers  # the set


def moves_of(symmetries: Permutations) -> NDArray[Any]:
    """The identity is left out, and spare lanes send every point nowhere."""
    others, points = symmetries[1:], symmetries.shape[1]
    bits = 32 if points < 32 else 64
    targets = np.zeros((len(others) + -len(others) % LANES, bits), f"i{bits // 8}")
    targets[: len(others), :points] = 1 << others.astype(np.int64)
    moves = np.zeros(len(targets) // LANES, [("rows", targets.dtype, (bits, LANES))])
    moves["rows"] = targets.reshape(-1, LANES, bits).transpose(0, 2, 1)
    return moves


def leads_for(moves: NDArray[Any], most_cells: int) -> Leads:
    seen = np.empty((most_cells + 1, len(moves)), [("rows", moves["rows"].dtype, (2, LANES))])
    seen[0] = 0
    return Leads(moves, seen, np.zeros(most_cells, np.int64))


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
def extend(leads: Leads, size: int, simplex: int) -> int:
    """Add a simplex after the first `size`. Returns the order of the stabiliser, or BEATEN."""
    leads.path[size], stabiliser = simplex, 1
    for batch in range(len(leads.moves)):
        moves = leads.moves[natural(batch)]["rows"]
        after = leads.seen[natural(size + 1), natural(batch)]["rows"]
        image, rest = simd.zeros(moves), simplex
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
