"""Telling a range that kills its runner from a runner that was merely killed."""

from typing import Final

from treeswarm.p2p.index import Range

MAX_DEATHS: Final = 3  # In a row, in one place.
REAL_PROGRESS_S: Final = 2.0  # Less may only be the way from the last report back to the fault.
MAX_REMEMBERED: Final = 1_024


class Crashes:
    """The ranges that one job's workers held when their runners died, and have not got on with."""

    def __init__(self) -> None:
        self._ranges: list[Range] = []

    def __bool__(self) -> bool:
        return bool(self._ranges)

    def add(self, held: Range) -> bool:
        """Returns whether the range is now to blame."""
        self._ranges = [*self._ranges[-MAX_REMEMBERED:], held]
        return sum(_overlap(each, held) for each in self._ranges) >= MAX_DEATHS

    def note_progress(self, finished: Range, busy_s: float) -> None:
        """A worker has finished a range, that long after it set out."""
        self._ranges = [
            each
            for each in self._ranges
            if not (finished.start <= each.start and each.end <= finished.end)
            if not (busy_s >= REAL_PROGRESS_S and _overlap(each, finished))
        ]


def _overlap(one: Range, other: Range) -> bool:
    return one.start < other.end and other.start < one.end
