"""Reading points: telling their format from the content, and saying what they were taken for."""

import logging
import os
import re
from fractions import Fraction
from pathlib import Path
from typing import Final, NamedTuple

from treeswarm.kernels.contract import InputError
from treeswarm.kernels.formats.points import cdd, lists, numbers, records
from treeswarm.kernels.formats.points.homogeneous import are_homogeneous
from treeswarm.kernels.formats.points.objects import read_object
from treeswarm.kernels.formats.points.rows import (
    BadPointsError,
    Choices,
    Limits,
    Listing,
    Notes,
    Row,
    counted,
    expect_room,
    expect_short,
)
from treeswarm.kernels.formats.points.table import read_table
from treeswarm.kernels.formats.text import read_text

MAX_BYTES: Final = 16 << 20

_FOREIGN: Final = {  # Their faces or their indices could pass for points.
    "an OFF mesh": r"\A\s*+n?OFF\s",
    "a PLY mesh": r"\Aply\nformat ",
    "an OBJ mesh": r"^v [-.\d].*+\n(?:[^vf\n].*+\n|v[nt] .*+\n|\n){0,99}+f \d",
    "Matrix Market": r"\A%%MatrixMarket",
    "XML": r"\A\s*+<(\?xml|svg|html|table)",
}

log = logging.getLogger("treeswarm")


class Reading(NamedTuple):
    source: str  # what messages call the input
    points: tuple[tuple[int, ...], ...]  # homogeneous
    generators: tuple[tuple[int, ...], ...]
    places: tuple[str, ...]  # of the generators


def read_points(given: object, limits: Limits, choices: Choices) -> Reading:
    """The points in a file, or in an array or a list of rows. Raises InputError."""
    path = Path(given) if isinstance(given, str | os.PathLike) else None
    source, notes = str(path or "the points"), Notes()
    try:
        if path:
            listing = _read_file(path, choices, limits, notes)
        else:
            listing = read_object(given, choices, limits, notes)
        points, is_homogeneous = _points(listing, choices, limits, notes)
        generators = listing.generators or []
        permutations = tuple(_permutation(row, len(points)) for row in generators)
    except BadPointsError as error:
        raise InputError(f"{source}{error}") from None
    reading = Reading(source, points, permutations, tuple(row.place for row in generators))
    _report(reading, listing.taken_for, is_homogeneous, notes)
    return reading


def _read_file(path: Path, choices: Choices, limits: Limits, notes: Notes) -> Listing:
    text = numbers.respelt(read_text(path, MAX_BYTES))
    if "```" in text:  # as pasted from a page or a chat
        text = re.sub(r"^```\w*+$", "", text, count=2, flags=re.MULTILINE)
    for name, sign in _FOREIGN.items():
        if re.search(sign, text[:100_000], re.MULTILINE):
            raise BadPointsError("", f"this looks like {name}; save only the points, as a table")
    if cdd.is_cdd(text):
        if choices.columns:
            raise BadPointsError("", "--columns does not apply to the files of cdd and lrs")
        return cdd.read_cdd(text, limits, notes)
    if records.has_records(text):
        return records.read_records(text, choices, limits, notes)
    if start := lists.start_of_lists(text):
        return lists.read_lists(text, start, choices, limits, notes)
    return read_table(text, choices, limits, notes)


def _points(
    listing: Listing, choices: Choices, limits: Limits, notes: Notes
) -> tuple[tuple[tuple[int, ...], ...], bool]:
    """Whole homogeneous coordinates, and whether they were given as homogeneous."""
    rows = listing.rows
    if not rows or not rows[0].cells:
        raise BadPointsError("", "there are no points")
    expect_room(rows, "points", limits.points)
    width = len(rows[0].cells)
    for place, cells in rows:
        if len(cells) != width:
            raise BadPointsError(place, "this point has not as many coordinates as the first")
    values = numbers.values_of(rows)
    is_homogeneous = choices.homogeneous
    if is_homogeneous is None:
        is_homogeneous = are_homogeneous(listing, values, notes)
    if not is_homogeneous:
        expect_short(rows[0], limits.coordinates - 1)
        values = [[*point, Fraction(1)] for point in values]
    if len(rows) < width - 1 and not listing.generators:
        notes.doubts.append("Each row is taken for a point. If each column is one, transpose them.")
    return numbers.whole(values, rows), is_homogeneous


def _permutation(row: Row, size: int) -> tuple[int, ...]:
    if len(row.cells) != size or set(row.cells) != set(map(str, range(size))):
        raise BadPointsError(row.place, f"a symmetry must have each of 0 to {size - 1} once")
    return tuple(map(int, row.cells))


def _report(reading: Reading, taken_for: str, is_homogeneous: bool, notes: Notes) -> None:
    """One line, which is a warning if the file could mean something else."""
    width = len(reading.points[0]) - (not is_homogeneous)
    kind = "homogeneous coordinate" if is_homogeneous else "ordinary coordinate"
    found = f"{counted(len(reading.points), 'point')} with {counted(width, kind)}"
    if reading.generators:
        found += f", and {counted(len(reading.generators), 'generator')}"
    sentences = [f"Read {reading.source} as {taken_for}: {found}."]
    if skipped := +notes.skipped:
        reasons = ", ".join(f"{reason}: {count:,}" for reason, count in skipped.items())
        sentences.append(f"Skipped {counted(skipped.total(), 'line')} ({reasons}).")
    level = logging.WARNING if notes.doubts else logging.INFO
    log.log(level, "%s", " ".join([*sentences, *notes.remarks, *notes.doubts]))
