"""What every format of points is read into, before its numbers are."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple


class Limits(NamedTuple):
    points: int
    coordinates: int  # homogeneous
    generators: int


class Choices(NamedTuple):
    """What the user has settled. None leaves it to the content."""

    homogeneous: bool | None = None
    header: bool | None = None
    columns: str | None = None


class Row(NamedTuple):
    place: str  # such as "line 3"
    cells: list[str]


class BadPointsError(Exception):
    def __init__(self, place: str, cause: str) -> None:
        super().__init__(f", {place}: {cause}" if place else f": {cause}")


@dataclass
class Notes:
    """What the user is told about how the points were read."""

    skipped: Counter[str] = field(default_factory=Counter)  # lines, by the reason
    remarks: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # where another reading gives another count


class Listing(NamedTuple):
    taken_for: str
    rows: list[Row]
    generators: list[Row] | None = None  # None if there is not even an empty list
    may_be_topcom: bool = False
    has_commas: bool = True


def expect_room(rows: Sequence[Row], what: str, most: int) -> None:
    if len(rows) > most:
        raise BadPointsError(rows[most].place, f"the {what} are past the limit of {most:,}")


def expect_short(row: Row, longest: int) -> None:
    if len(row.cells) > longest:
        raise BadPointsError(row.place, f"this is past {longest:,} numbers")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


class LineCounter:
    """The lines of offsets that are asked for in rising order, in one pass over the text."""

    def __init__(self, text: str) -> None:
        self._text, self._offset, self._line = text, 0, 1

    def place(self, offset: int) -> str:
        self._line += self._text.count("\n", self._offset, offset)
        self._offset = offset
        return f"line {self._line}"


def place_of(text: str, offset: int) -> str:
    return LineCounter(text).place(offset)
