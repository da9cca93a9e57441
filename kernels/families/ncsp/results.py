"""A block's result, and the one place where roots on split planes are told apart."""

import math
import struct
from fractions import Fraction
from typing import Final, NamedTuple, TypeAlias

import msgspec

from treeswarm.kernels.contract import Data

SHOWN: Final = 10
FARTHEST: Final = 1e200  # No root is proved so far out, and sums of such numbers stay finite.
VOLUME_UNIT: Final = Fraction(1, 2**1074)

Sides: TypeAlias = list[tuple[float, float]]


class Result(NamedTuple):
    """A box is its bounds as little-endian doubles."""

    solutions: int
    inner: int
    undecided: int
    branches: int
    inner_volume: int  # in VOLUME_UNITs
    outer_volume: int
    unbounded: int  # boxes, which the outer volume leaves out
    first: tuple[bytes, ...]  # of the solutions
    shared: tuple[bytes, ...]  # not yet counted: each a solution, then where it is the only root


def is_result(result: Data, variables: int) -> bool:
    if not isinstance(result, tuple) or len(result) != len(Result._fields):
        return False
    *counts, first, shared = result
    return (
        all(type(count) is int and count >= 0 for count in counts)
        and _are_boxes(first, 16 * variables)
        and _are_boxes(shared, 32 * variables)
    )


def combined(left: Data, right: Data) -> Data:
    *counts, first, shared = (a + b for a, b in zip(left, right, strict=True))
    return (*counts, first[:SHOWN], shared)


def sides_of(box: bytes) -> Sides:
    return list(struct.iter_unpack("<dd", box))


def told_apart(shared: tuple[bytes, ...]) -> tuple[list[Sides], list[Sides]]:
    """One box for each root; and the boxes that may or may not repeat one of those."""
    proofs = [
        (sides[: len(sides) // 2], sides[len(sides) // 2 :]) for sides in map(sides_of, shared)
    ]
    roots: list[Sides] = []
    doubtful: list[Sides] = []
    near: list[tuple[float, Sides, Sides]] = []
    for (start, end), box, region in sorted((_shadow(box), box, its) for box, its in proofs):
        near = [each for each in near if each[0] >= start]
        met = [(other, its) for _, other, its in near if _overlap(box, other)]
        if not met:
            roots.append(box)
            near.append((end, box, region))
        elif not any(_holds(its, box) or _holds(region, other) for other, its in met):
            doubtful.append(box)
    return roots, doubtful


def volume_from(units: int, upward: bool) -> float | None:
    """Rounded the safe way. None is an upper bound past the largest float."""
    exact = units * VOLUME_UNIT
    try:
        near = float(exact)
    except OverflowError:
        near = math.inf
    if near < exact if upward else near > exact:
        near = math.nextafter(near, math.inf if upward else 0)
    return near if near < math.inf else None


def lines_of(kinds: list[str], boxes: list[Sides]) -> bytes:
    """JSON has no infinity, but its readers take 1e999 for it."""
    rows = [{"kind": kind, "box": box} for kind, box in zip(kinds, boxes, strict=True)]
    text = msgspec.json.Encoder().encode_lines(rows)
    return text.replace(b"[null", b"[-1e999").replace(b"null]", b"1e999]")


def _are_boxes(boxes: Data, size: int) -> bool:
    return (
        type(boxes) is tuple
        and all(type(box) is bytes and len(box) == size for box in boxes)
        and all(-FARTHEST < lo <= hi < FARTHEST for lo, hi in sides_of(b"".join(boxes)))
    )


def _shadow(box: Sides) -> tuple[float, float]:
    """On a line that is askew to any grid of roots. Boxes that overlap have shadows that do."""
    weights = [math.sqrt(number + 2) for number in range(len(box))]
    lo, hi = (
        math.fsum(w * side[end] for w, side in zip(weights, box, strict=True)) for end in (0, 1)
    )
    return lo, hi


def _overlap(one: Sides, other: Sides) -> bool:
    return all(a[0] <= b[1] and b[0] <= a[1] for a, b in zip(one, other, strict=True))


def _holds(outer: Sides, inner: Sides) -> bool:
    return all(a[0] <= b[0] and b[1] <= a[1] for a, b in zip(outer, inner, strict=True))
