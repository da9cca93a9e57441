"""The V-representation of cdd and lrs: a 1 and then the coordinates, for each point."""

import itertools
import re
from typing import Final

from treeswarm.kernels.formats.points.numbers import values_of
from treeswarm.kernels.formats.points.rows import (
    BadPointsError,
    Limits,
    LineCounter,
    Listing,
    Notes,
    Row,
    counted,
    expect_room,
    place_of,
)

_BEGIN: Final = re.compile(
    r"begin\s++(?:\*[^*\n].*+\s++)*+(\d{1,9}|\*++)\s++(\d{1,9})\s++(?:integer|rational|real)\b"
)
_HEAD: Final = re.compile(r"^[ \t]*+[VH]-representation[ \t]*+$", re.MULTILINE)
_WORD: Final = re.compile(r"[*#].*+|(\S++)")


def is_cdd(text: str) -> bool:
    return bool(_HEAD.search(text, 0, 100_000)) or bool(_BEGIN.search(text))


def read_cdd(text: str, limits: Limits, notes: Notes) -> Listing:
    if not (begins := list(itertools.islice(_BEGIN.finditer(text), 2))):
        raise BadPointsError("", "cdd and lrs need `begin`, and then a size such as `6 3 rational`")
    begin, *others = begins
    if others:
        raise BadPointsError(place_of(text, others[0].start()), "a second polyhedron starts here")
    _expect_vertices(text, begin)
    place, width = place_of(text, begin.start(1)), int(begin[2])
    if not 2 <= width <= limits.coordinates:
        raise BadPointsError(place, f"a row must have from 2 to {limits.coordinates:,} numbers")
    rows = _rows(text, begin.end(), width, limits)
    if begin[1].isdecimal() and int(begin[1]) != len(rows):  # lrs writes stars for the count.
        cause = f"the size says {begin[1]}, but the file has {counted(len(rows), 'row')}"
        raise BadPointsError(place, cause)
    for row, (kind,) in zip(rows, values_of([Row(p, c[:1]) for p, c in rows]), strict=True):
        if kind == 0:
            raise BadPointsError(row.place, "this is a ray, and only points can be triangulated")
        if kind != 1:
            raise BadPointsError(row.place, "in a V-representation, a point starts with 1")
    notes.skipped["comment"] += len(re.findall(r"\n[ \t]*+[*#](?!\*++ ++\d)", f"\n{text}"))
    return Listing("a V-representation of cdd or lrs", [Row(p, cells[1:]) for p, cells in rows])


def _expect_vertices(text: str, begin: re.Match[str]) -> None:
    if not re.search(r"^[ \t]*+V-representation", text[: begin.start()], re.MULTILINE):
        raise BadPointsError(
            place_of(text, begin.start()),
            "with no `V-representation` above it, this is an H-representation, which lists "
            "inequalities; have cdd or lrs turn it into points",
        )
    if found := re.search(r"^[ \t]*+linearity\b(?![ \t]++0\b)", text, re.MULTILINE):
        cause = "`linearity` makes whole lines, which are no points"
        raise BadPointsError(place_of(text, found.start()), cause)


def _rows(text: str, start: int, width: int, limits: Limits) -> list[Row]:
    """A row may run over several lines."""
    rows: list[Row] = []
    lines = LineCounter(text)
    for word in _WORD.finditer(text, start):
        if word[1] == "end":
            if rows and len(rows[-1].cells) < width:
                raise BadPointsError(rows[-1].place, f"the last row has not {width} numbers")
            return rows
        if word[1]:
            if not rows or len(rows[-1].cells) == width:
                rows.append(Row(lines.place(word.start()), []))
                expect_room(rows, "points", limits.points)
            rows[-1].cells.append(word[1])
    raise BadPointsError(place_of(text, start), "this `begin` has no `end`, so points may be lost")
