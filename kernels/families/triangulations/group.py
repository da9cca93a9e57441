"""The symmetries of a configuration. A permutation is an array from each bit's place to another."""

import functools
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from treeswarm.kernels.contract import InputError
from treeswarm.kernels.families.triangulations.limits import MAX_SYMMETRIES
from treeswarm.kernels.families.triangulations.masks import (
    falling,
    images,
    places_in,
    singletons,
    toggled,
    union,
)
from treeswarm.kernels.families.triangulations.matroid import Matroid

Permutations: TypeAlias = NDArray[np.uint8]


class FalseSymmetryError(InputError):
    def __init__(self, number: int, generator: Sequence[int], circuit: str) -> None:
        super().__init__(
            f"generator {number + 1}, {list(generator)}, is no symmetry: it does not keep the "
            f"way that the points {circuit} depend on each other"
        )
        self.number = number


class Group:
    def __init__(self, matroid: Matroid, generators: Sequence[Sequence[int]]) -> None:
        """From permutations of the file's points. Raises InputError."""
        last = matroid.points - 1
        found = dict.fromkeys([bytes(range(matroid.points))])
        tables: list[bytes] = []
        for number, generator in enumerate(generators):
            permutation = bytes(last - point for point in reversed(generator))
            if permutation not in found:
                if (circuit := _broken_circuit(matroid, permutation)) is not None:
                    points = (str(last - place) for place in reversed(circuit))
                    raise FalseSymmetryError(number, generator, ", ".join(points))
                tables.append(permutation.ljust(256))
                _close(found, tables)
        self.generators = [table[: matroid.points] for table in tables]
        # The identity comes first.
        self.elements: Permutations = np.frombuffer(b"".join(found), np.uint8).reshape(-1, last + 1)


def affine(matroid: Matroid, group: Group) -> Permutations:
    """The symmetries that keep every point's coordinates in one basis, and so keep all volumes."""
    listed = b"".join([group.elements[0].tobytes(), *group.generators])
    generators = np.frombuffer(listed, np.uint8).reshape(-1, matroid.points)
    if len(_keeping_volumes(matroid, generators)) == len(generators):
        return group.elements
    return _keeping_volumes(matroid, group.elements)


def _keeping_volumes(matroid: Matroid, elements: Permutations) -> Permutations:
    """The identity must come first."""
    inside, bits = places_in(matroid.simplices, 0), singletons(matroid.points)
    for outside in sorted(set(range(matroid.points)) - set(inside)):
        targets, is_kept = elements[:, [*inside, outside]].T, np.ones(len(elements), bool)
        spans = functools.reduce(union, (bits[target] for target in targets))
        for target in targets:
            volumes = abs(matroid.minor(toggled(spans, bits[target])))
            is_kept &= volumes == volumes[0]
        elements = elements[is_kept]
    return elements


def orbit_leaders(matroid: Matroid, group: Group) -> NDArray[np.int64]:
    """For each simplex, the first in its orbit."""
    moves = [matroid.number(images(each, matroid.simplices)) for each in group.generators]
    leaders = np.arange(len(matroid.simplices), dtype=np.int64)
    while True:
        lowered = np.minimum.reduce([leaders[leaders], *(leaders[move] for move in moves)])
        if (lowered == leaders).all():
            return leaders
        leaders = lowered


def _broken_circuit(matroid: Matroid, permutation: bytes) -> list[int] | None:
    """The places of a circuit that it does not keep."""
    supports = union(matroid.plus[::2], matroid.minus[::2])
    moved, plus = images(permutation, supports), images(permutation, matroid.plus[::2])
    at = np.minimum(np.searchsorted(falling(supports), falling(moved)), len(supports) - 1)
    is_kept = (supports[at] == moved) & (
        (matroid.plus[2 * at] == plus) | (matroid.minus[2 * at] == plus)
    )
    return None if is_kept.all() else places_in(supports, int(np.argmin(is_kept)))


def _close(found: dict[bytes, None], tables: list[bytes]) -> None:
    """Extend a group by the last generator, one coset at a time (Dimino)."""
    subgroup = [element.ljust(256) for element in found]
    size = len(next(iter(found)))
    leaders = [bytes(range(size))]
    for leader in leaders:
        for table in tables:
            if (product := table[:size].translate(leader.ljust(256))) not in found:
                if len(found) + len(subgroup) > MAX_SYMMETRIES:
                    raise InputError(
                        f"the group is past the limit of {MAX_SYMMETRIES:,} symmetries: leave "
                        "some generators out, or give --no-symmetry"
                    )
                found.update(dict.fromkeys(map(product.translate, subgroup)))
                leaders.append(product)
