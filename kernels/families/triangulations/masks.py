"""Arrays of sets of points, as bit masks.

Up to `NARROW_POINTS`, a mask is an int64. Beyond, it is a string of 32 bytes with the most
significant first, so that numpy sorts, searches and compares both kinds as it would numbers.
Everything else that is done to them is here. Compiled steps have their own form, in `wide.py`.
"""

import functools
import math
from collections.abc import Iterator
from typing import Any, Final, TypeAlias

import numpy as np
from numpy.typing import NDArray

from treeswarm.kernels.families.triangulations.limits import MAX_POINTS

Masks: TypeAlias = NDArray[Any]
Places: TypeAlias = NDArray[np.int64]

NARROW_POINTS: Final = 60
WIDE: Final = np.dtype(f"S{MAX_POINTS // 8}")


@functools.cache
def singletons(points: int) -> Masks:
    """The set of each place alone."""
    if points <= NARROW_POINTS:
        return 1 << np.arange(points, dtype=np.int64)
    return np.array([(1 << place).to_bytes(WIDE.itemsize) for place in range(points)], WIDE)


def everything(points: int) -> Masks:
    """An array of one set."""
    return functools.reduce(union, singletons(points)[:, None], empty_sets(1, points))


def empty_sets(count: int, points: int) -> Masks:
    return np.zeros(count, singletons(points).dtype)


def subsets(points: int, size: int) -> Masks:
    """In rising order."""
    if size > points:
        return empty_sets(0, points)
    if 2 * size > points:
        return toggled(subsets(points, points - size)[::-1], everything(points))
    masks, tops = empty_sets(1, points), list(enumerate(singletons(points)[:, None]))
    for below in range(size):
        masks = np.concatenate([union(masks[: math.comb(top, below)], bit) for top, bit in tops])
    return masks


def union(left: Masks, right: Masks) -> Masks:
    return (_words(left) | _words(right)).view(left.dtype)[..., 0]


def toggled(left: Masks, right: Masks) -> Masks:
    return (_words(left) ^ _words(right)).view(left.dtype)[..., 0]


def only_where(masks: Masks, flags: NDArray[np.bool_]) -> Masks:
    """The empty set elsewhere."""
    return (_words(masks) * flags[..., None]).view(masks.dtype)[..., 0]


def falling(masks: Masks) -> Masks:
    """Keys that sort in the opposite order."""
    return (~_words(masks)).view(masks.dtype)[..., 0]


def sizes(masks: Masks) -> Places:
    counts = np.array([byte.bit_count() for byte in range(256)], np.uint8)
    total: Places = counts[as_bytes(masks)].sum(axis=-1, dtype=np.int64)
    return total


def holds(masks: Masks, place: int) -> NDArray[np.bool_]:
    flags: NDArray[np.bool_] = as_bytes(masks)[..., place // 8] >> place % 8 & 1 != 0
    return flags


def places_in(masks: Masks, at: int) -> list[int]:
    """Of one of the sets, from the lowest."""
    return np.flatnonzero(np.unpackbits(as_bytes(masks)[at], bitorder="little")).tolist()


def members(masks: Masks, size: int) -> Iterator[tuple[Places, Masks]]:
    """The lowest bit of each set, then the next, and so on: its place, and the bit alone."""
    if masks.dtype != WIDE:
        for _ in range(size):
            bits: Masks = masks & -masks
            masks = masks ^ bits
            yield _place(bits), bits
        return
    words, rows = as_bytes(masks).copy().view("<i8"), np.arange(len(masks))
    for _ in range(size):
        lowest = np.argmax(words != 0, axis=1)
        word = words[rows, lowest]
        words[rows, lowest] = word & (word - 1)
        places = 64 * lowest + _place(word & -word)
        yield places, singletons(MAX_POINTS)[places]


def images(permutation: bytes, masks: Masks) -> Masks:
    """Eight places at a time, from a table of the images of their 256 sets."""
    points, octets, moved = len(permutation), as_bytes(masks), np.zeros_like(masks)
    targets = singletons(points)[list(permutation), None]
    for first in range(0, points, 8):
        table = empty_sets(1, points)
        for target in targets[first : first + 8]:
            table = np.concatenate([table, union(table, target)])
        moved = union(moved, table[octets[:, first // 8]])
    return moved


def as_bytes(masks: Masks) -> NDArray[np.uint8]:
    """Along one more axis, the least significant first."""
    if masks.dtype == WIDE:
        return masks[..., None].view(np.uint8)[..., ::-1]
    return masks.astype("<i8", copy=False)[..., None].view(np.uint8)


def _words(masks: Masks) -> NDArray[np.int64]:
    """Along one more axis. They suit only what treats each bit alike."""
    return masks[..., None].view(np.int64)


def _place(bits: NDArray[np.int64]) -> Places:
    return (np.frexp(bits)[1] - 1).astype(np.int64)
