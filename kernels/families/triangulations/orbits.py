"""The representative of a triangulation's orbit: the one with the greatest GKZ vector.

That vector has, for each point, the volume of the simplices around it. Vectors are compared from
the first point on, and two triangulations with the same one by their simplices.
"""

from typing import Final, NamedTuple

import numpy as np

from treeswarm.kernels.engine.steps import Bytes, Integers, natural, routine, step
from treeswarm.kernels.families.triangulations.determinants import Exact
from treeswarm.kernels.families.triangulations.flips import Circuits, insert, number_of
from treeswarm.kernels.families.triangulations.group import Permutations
from treeswarm.kernels.families.triangulations.masks import Masks
from treeswarm.kernels.families.triangulations.matroid import Matroid
from treeswarm.kernels.families.triangulations.wide import lowest_place, singleton

# Volumes may have any size. A sum of 1,000 limbs, with a rank beside it, fits in a word.
LIMB_BITS: Final = 45
RANK_BITS: Final = 8


class Symmetries(NamedTuple):
    targets: Bytes  # for each symmetry and bit
    sources: Bytes  # for each bit and symmetry
    volumes: Integers  # for each simplex, in limbs, the least first


class Sieve(NamedTuple):
    sums: Integers  # for each bit: one limb of its entry in the vector
    keys: Integers
    ranks: Integers  # of the sums among themselves
    winners: Integers  # the symmetries that give the representative
    rival: Masks


def symmetries_of(matroid: Matroid, elements: Permutations) -> Symmetries:
    volumes: Exact = np.abs(matroid.minor(matroid.simplices))
    shifts = range(0, int(volumes.max()).bit_length(), LIMB_BITS)
    limbs = [(volumes >> shift & (1 << LIMB_BITS) - 1).astype(np.int64) for shift in shifts]
    sources = np.ascontiguousarray(np.argsort(elements, axis=1).T, np.uint8)
    return Symmetries(elements.copy(), sources, np.stack(limbs, axis=1))


def sieve_for(symmetries: Symmetries, rival: Masks) -> Sieve:
    order, points = symmetries.targets.shape
    sums, keys, ranks = (np.empty(points, np.int64) for _ in range(3))
    return Sieve(sums, keys, ranks, np.empty(order, np.int64), rival)


@step
def image(symmetries: Symmetries, symmetry: int, points: int) -> int:
    moved, targets = 0, symmetries.targets[natural(symmetry)]
    while points:
        moved |= singleton(points, targets[natural(lowest_place(points))])
        points &= points - 1
    return moved


@routine
def rank_points(circuits: Circuits, volumes: Integers, sieve: Sieve, cells: Masks) -> None:
    """One limb at a time, from the least: a later one decides, and an earlier breaks its ties."""
    sums, ranks, last = sieve.sums, sieve.ranks, volumes.shape[1] - 1
    for place in range(len(ranks)):
        sums[place] = ranks[place] = 0
    for limb in range(last + 1):
        for cell in cells:
            volume, rest = volumes[number_of(circuits, cell), limb], cell
            while rest:
                sums[natural(lowest_place(rest))] += volume
                rest &= rest - 1
        keys = sieve.keys
        for place in range(len(ranks)):
            carry = sums[place] >> LIMB_BITS if limb < last else 0
            keys[place] = (sums[place] - (carry << LIMB_BITS)) << RANK_BITS | ranks[place]
            sums[place] = carry
        for place in range(len(ranks)):
            ranks[place] = 0
            for key in keys:
                ranks[place] += key < keys[place]


@step
def sift(symmetries: Symmetries, sieve: Sieve) -> int:
    """Keep the symmetries that give the greatest vector, and return how many."""
    winners, count = sieve.winners, len(sieve.winners)
    for symmetry in range(count):
        winners[symmetry] = symmetry
    for place in range(len(sieve.ranks) - 1, -1, -1):
        sources, best, kept = symmetries.sources[natural(place)], 0, 0
        for at in range(count):
            symmetry = winners[natural(at)]
            rank = sieve.ranks[sources[natural(symmetry)]]
            kept, best = 0 if rank > best else kept, max(best, rank)
            winners[natural(kept)] = symmetry
            kept += rank == best
        count = kept
    return count


@routine
def represent(
    circuits: Circuits, symmetries: Symmetries, sieve: Sieve, cells: Masks, best: Masks
) -> int:
    """Put the representative in `best`, and return how many `winners` give it."""
    rank_points(circuits, symmetries.volumes, sieve, cells)
    kept, rival = 0, sieve.rival
    for symmetry in sieve.winners[: sift(symmetries, sieve)]:
        for size in range(len(cells)):
            insert(rival, size, image(symmetries, symmetry, cells[size]))
        at = 0
        while kept and at < len(cells) and rival[at] == best[at]:
            at += 1
        if at < len(cells) and (not kept or rival[at] > best[at]):
            for size in range(len(cells)):
                best[size] = rival[size]
            kept, at = 0, len(cells)
        if at == len(cells):
            sieve.winners[kept], kept = symmetry, kept + 1
    return kept
