"""What a Golomb ruler is, and what is known about the shortest ones."""

from collections.abc import Sequence
from itertools import combinations, pairwise

Ruler = tuple[int, ...]

MAX_MARKS = 32

# The proved optima for 1 to 28 marks (OEIS A003022).
PUBLISHED_LENGTHS = (
    *(0, 1, 3, 6, 11, 17, 25, 34, 44, 55, 72, 85, 106, 127),
    *(151, 177, 199, 216, 246, 283, 333, 356, 372, 425, 480, 492, 553, 585),
)


def published_span(gaps: int) -> int:
    """A length that no run of `gaps` neighbouring gaps can beat.

    Ask only about a proper part of the ruler being sought, or the proof assumes its own result.
    """
    known = min(gaps, len(PUBLISHED_LENGTHS) - 1)
    return PUBLISHED_LENGTHS[known] + gaps - known


def is_ruler(marks: Sequence[int]) -> bool:
    """Whether the marks rise from 0 and measure no distance twice."""
    distances = [far - near for near, far in combinations(marks, 2)]
    return (
        list(marks[:1]) == [0]
        and all(near < far for near, far in pairwise(marks))
        and len(set(distances)) == len(distances)
    )


def upright(marks: Sequence[int]) -> Ruler:
    """The lesser of a ruler and its mirror, which is how tables print it."""
    return min(tuple(marks), tuple(marks[-1] - mark for mark in reversed(marks)))


def shortest_first(marks: Sequence[int]) -> tuple[int, Ruler]:
    """The sort key of rulers: by length, and ties by their marks."""
    return marks[-1], tuple(marks)
