"""Every maximal minor of a configuration, exactly.

Numbers are int64 where they are sure to fit, and otherwise Python's integers in arrays of objects.
"""

import math
from collections.abc import Sequence
from typing import Any, Final, TypeAlias

import numpy as np
from numpy.typing import NDArray

from treeswarm.kernels.families.triangulations.masks import members, subsets, toggled

Exact: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Sequence[Sequence[int]]

PRIME: Final = (1 << 29) - 3  # A word holds the sum of 30 products of residues.


def echelon(matrix: Matrix) -> dict[int, list[int]]:
    """The reduced rows, by the column of each one's pivot. All the pivots are equal (Bareiss)."""
    rows, reduced, previous = [list(row) for row in matrix], dict[int, list[int]](), 1
    for column in range(len(rows[0])):
        if source := next((row for row in rows if row[column]), None):
            rows, pivot = [row for row in rows if row is not source], source[column]
            for row in [*rows, *reduced.values()]:
                factor = row[column]
                if not factor and pivot == previous:
                    continue
                row[:] = (
                    (a * pivot - factor * b) // previous for a, b in zip(row, source, strict=True)
                )
            reduced[column], previous = source, pivot
    return reduced


def spanning(points: Matrix) -> list[list[int]]:
    """The same vectors, in as many of their coordinates as their rank."""
    kept = _echelon_of_residues(points)[0]
    if len(kept) < len(points[0]):  # Only independence modulo the prime proves anything.
        kept = list(echelon(points))
    return [[point[column] for column in kept] for point in points]


def minors(points: Matrix) -> Exact:
    """For each of `subsets(len(points), rank)`, up to a common factor. The points must span."""
    count, rank = len(points), len(points[0])
    if 2 * rank <= count:
        return _expanded(points)
    # The Gale transform has the same minors on the complements, and needs far fewer smaller ones.
    reduced = echelon(list(zip(*points, strict=True)))
    pivot = next(row[column] for column, row in reduced.items())
    free = [point for point in range(count) if point not in reduced]
    gale = [
        [-reduced[point][other] if point in reduced else pivot * (point == other) for other in free]
        for point in range(count)
    ]
    return _expanded([[-x for x in row] if at % 2 else row for at, row in enumerate(gale)])[::-1]


def fewest_bases(points: Matrix) -> int:
    """How many of the `minors` are not zero modulo a prime. It is far quicker than they are."""
    # With one basis as the unit vectors, each other is a square part of the remaining columns.
    basis, reduced = _echelon_of_residues(list(zip(*points, strict=True)))
    if len(basis) < len(points[0]):
        return 0
    rest = np.delete(reduced, basis, axis=1)
    rows, columns = (subsets(length, 0) for length in rest.shape)
    values, count = np.ones((1, 1), np.int64), 1
    for size in range(1, min(rest.shape) + 1):
        more_rows, more_columns = (subsets(length, size) for length in rest.shape)
        places, firsts = next(members(more_rows, 1))
        entries, below = rest[places], values[np.searchsorted(rows, toggled(more_rows, firsts))]
        total = np.zeros((len(more_rows), len(more_columns)), np.int64)
        for places, bits in members(more_columns, size):
            others = np.searchsorted(columns, toggled(more_columns, bits))
            total = entries[:, places] * below[:, others] - total
        rows, columns, values = more_rows, more_columns, total % PRIME
        count += int(np.count_nonzero(values))
    return count


def _echelon_of_residues(matrix: Matrix) -> tuple[list[int], NDArray[np.int64]]:
    """The columns of the pivots, and the reduced rows, modulo the prime."""
    rows = np.array([[x % PRIME for x in row] for row in matrix], np.int64)
    pivots: list[int] = []
    for column in range(rows.shape[1]):
        top = len(pivots)
        if len(found := top + np.flatnonzero(rows[top:, column])):
            source = rows[found[0]] * pow(int(rows[found[0], column]), -1, PRIME) % PRIME
            rows[found[0]] = rows[top]
            changed = np.flatnonzero(rows[:, column])
            rows[changed] = (rows[changed] - rows[changed, column, None] * source) % PRIME
            rows[top] = source
            pivots.append(column)
    return pivots, rows


def _expanded(points: Matrix) -> Exact:
    """By Laplace's rule, one coordinate at a time."""
    count, rank = len(points), len(points[0])
    squares = sorted((max(1, sum(x * x for x in point)) for point in points), reverse=True)
    kind = np.int64 if math.prod(squares[:rank]) < 1 << 124 else object  # Hadamard's bound
    columns = np.array(points, kind).T
    masks, values = subsets(count, 0), np.ones(1, kind)
    for size, column in enumerate(columns, 1):
        larger = subsets(count, size)
        total = np.zeros(len(larger), kind)
        for places, bits in members(larger, size):
            total = column[places] * values[np.searchsorted(masks, toggled(larger, bits))] - total
        masks, values = larger, total
    return values
