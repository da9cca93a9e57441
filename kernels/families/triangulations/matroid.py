"""The oriented matroid of a configuration: its simplices and its circuits.

Point p of n is bit n − 1 − p. So of two sets of one size, the lexicographically earlier has the
greater mask, and the first point of a set is its highest bit.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from treeswarm.kernels.contract import InputError
from treeswarm.kernels.families.triangulations.determinants import (
    Exact,
    Matrix,
    fewest_bases,
    minors,
    spanning,
)
from treeswarm.kernels.families.triangulations.limits import (
    MAX_CELLS,
    MAX_DEPENDENCE_ENTRIES,
    MAX_SIMPLICES,
    MAX_SUBSETS,
    MAX_VERTICES,
)
from treeswarm.kernels.families.triangulations.masks import (
    Masks,
    falling,
    holds,
    members,
    only_where,
    singletons,
    subsets,
    toggled,
    union,
)


def check_size(points: Matrix, is_regular: bool) -> None:
    """Refuse what is too large for a `Matroid`, before the slow work. Raises InputError."""
    vectors = spanning(points)
    count, rank = len(vectors), len(vectors[0])
    if not rank:
        raise InputError("every vector is zero")
    if (sets := max(math.comb(count, rank), math.comb(count, rank + 1))) > MAX_SUBSETS:
        raise InputError(
            f"{count} points in dimension {rank - 1} have {sets:,} subsets to examine, past the "
            f"limit of {MAX_SUBSETS:,}"
        )
    spans, most = math.comb(count, rank + 1), MAX_DEPENDENCE_ENTRIES // count
    if is_regular and spans > most:
        raise InputError(
            f"{count} points in dimension {rank - 1} have {spans:,} subsets of {rank + 1}, past "
            f"the limit of {most:,} that --regular has for so many points"
        )
    if math.comb(count, rank) > _most_simplices(rank):
        _check_simplices(fewest_bases(vectors), rank)


def _most_simplices(rank: int) -> int:
    return min(MAX_SIMPLICES, MAX_VERTICES // rank)


def _check_simplices(count: int, rank: int) -> None:
    if count > (most := _most_simplices(rank)):
        where = f" in dimension {rank - 1}" * (most < MAX_SIMPLICES)
        raise InputError(
            f"the points span at least {count:,} simplices, past the limit of {most:,}{where}"
        )


class Matroid:
    """Simplices are numbered in lexicographic order, and so are circuits. Circuit 2c has its first
    point in its `plus` part, and 2c + 1 is the same with the parts exchanged."""

    def __init__(self, points: Matrix) -> None:
        """From points that have passed `check_size`. Raises InputError."""
        vectors = spanning(points[::-1])
        self.points, self.rank = len(vectors), len(vectors[0])
        self._bases, self._minors = subsets(self.points, self.rank), minors(vectors)
        self._signs = np.sign(self._minors).astype(np.int8)
        self.simplices: Masks = self._bases[self._signs != 0][::-1].copy()
        _check_simplices(len(self.simplices), self.rank)
        self._find_circuits()

    def minor(self, masks: Masks) -> Exact:
        return self._minors[np.searchsorted(self._bases, masks)]

    def sign(self, masks: Masks) -> NDArray[np.int8]:
        return self._signs[np.searchsorted(self._bases, masks)]

    def number(self, simplices: Masks) -> NDArray[np.int64]:
        return len(self.simplices) - 1 - np.searchsorted(self.simplices[::-1], simplices)

    @property
    def most_cells(self) -> int:
        """In a triangulation, by the upper bound theorem; or else the limit."""
        spare, half = self.points - self.rank, self.rank // 2
        facets = math.comb(spare + 1 + half, half) + math.comb(spare + self.rank - half, spare + 1)
        return min(facets, len(self.simplices), MAX_CELLS)

    @functools.cached_property
    def circuit_of(self) -> NDArray[np.int32]:
        """For a simplex and a bit outside it: their circuit, with that bit in `plus`. Else -1."""
        table = np.full((len(self.simplices), self.points), -1, np.int32)
        for place, bit in enumerate(singletons(self.points)[:, None]):
            outside = np.flatnonzero(~holds(self.simplices, place))
            spans = union(self.simplices[outside], bit)
            found = 2 * self._circuits[np.searchsorted(self._spans, spans)]
            table[outside, place] = found + holds(self.minus[found], place)
        return table

    @functools.cached_property
    def pulled(self) -> Masks:
        """The triangulation that pulls the points in their order: all its walls are odd."""
        cells: Masks = self.simplices[(self.circuit_of & 1).all(axis=1)]
        return cells

    def dependences(self) -> Exact:
        """For each even circuit, the least whole weights by which its vectors sum to zero."""
        spans, rows = self._spans[self._examples], np.arange(len(self._examples))
        weights = np.zeros((len(spans), self.points), self._minors.dtype)
        for turn, (places, bits) in enumerate(members(spans, self.rank + 1)):
            weights[rows, places] = self.minor(toggled(spans, bits)) * (-1) ** turn
        firsts = weights[rows, self.points - 1 - np.argmax(weights[:, ::-1] != 0, axis=1)]
        divisors = np.gcd.reduce(abs(weights), axis=1) * np.sign(firsts)
        least: Exact = weights // divisors[:, None]
        return least

    def _find_circuits(self) -> None:
        """By Cramer's rule, in each set of one point more than a simplex."""
        spans = subsets(self.points, self.rank + 1)
        plus, minus = np.zeros_like(spans), np.zeros_like(spans)
        for turn, (_, bits) in enumerate(members(spans, self.rank + 1)):
            signs = self.sign(toggled(spans, bits)) * (-1) ** turn
            plus = union(plus, only_where(bits, signs > 0))
            minus = union(minus, only_where(bits, signs < 0))
        has_one = plus != minus
        self._spans, plus, minus = spans[has_one], plus[has_one], minus[has_one]
        _, self._examples, self._circuits = np.unique(falling(union(plus, minus)), True, True)
        pairs = np.sort(np.stack([plus, minus], axis=1)[self._examples], axis=1)
        self.plus: Masks = pairs[:, ::-1].flatten()
        self.minus: Masks = pairs.flatten()
