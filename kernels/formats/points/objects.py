"""Points that a program hands over: an array, a data frame or a list of rows."""

import itertools
import numbers
from collections.abc import Iterable, Mapping, Set
from decimal import Decimal
from typing import Any

import numpy as np

from treeswarm.kernels.formats.points.columns import coordinates_of, note_doubtful_columns
from treeswarm.kernels.formats.points.numbers import MAX_DIGITS, TOO_LONG
from treeswarm.kernels.formats.points.rows import (
    BadPointsError,
    Choices,
    Limits,
    Listing,
    Notes,
    Row,
    expect_room,
    expect_short,
)


def read_object(points: Any, choices: Choices, limits: Limits, notes: Notes) -> Listing:
    """Each number is written out, so that it is read just as it would be from a file."""
    kind, header = type(points).__name__, None
    if hasattr(points, "itertuples"):  # Iterating over a data frame gives only its headings.
        header, points = list(map(str, points.columns)), points.itertuples(index=False)
    elif isinstance(points, np.matrix):  # Its rows are matrices again.
        points = np.asarray(points)
    given = _items("", points, "a file, an array or a list of rows", limits.points)
    rows = []
    for number, point in enumerate(given):
        place = f"row {number}"
        values = _items(place, point, "a row of coordinates", limits.coordinates)
        rows.append(Row(place, [_written(place, value) for value in values]))
        expect_short(rows[-1], limits.coordinates)
    expect_room(rows, "points", limits.points)
    if header or choices.columns:
        rows = coordinates_of(header, rows, choices.columns, notes)
    else:
        note_doubtful_columns(rows, notes)
    return Listing(f"a Python {kind}", rows)


def _items(place: str, values: Any, wanted: str, most: int) -> list[Any]:
    """Enough of them to tell if they are too many."""
    is_ordered = isinstance(values, Iterable) and not isinstance(values, Mapping | Set)
    if not is_ordered or isinstance(values, str | bytes) or getattr(values, "ndim", 1) == 0:
        raise BadPointsError(place, f"expected {wanted}, and found {type(values).__name__}")
    return list(itertools.islice(values, most + 1))


def _written(place: str, value: Any) -> str:
    if isinstance(value, numbers.Rational) and not isinstance(value, bool):
        parts = int(value.numerator), int(value.denominator)
        if max(part.bit_length() for part in parts) > 4 * MAX_DIGITS:
            raise BadPointsError(place, TOO_LONG)
        # `str` limits the digits of an int, but not those of a Decimal.
        return "/".join(str(Decimal(part)) for part in parts).removesuffix("/1")
    if isinstance(value, np.floating):  # Its `str` may follow the print options.
        return np.format_float_scientific(value, unique=True, trim="-")
    if isinstance(value, float | Decimal | str):
        return str(value)
    raise BadPointsError(place, f"expected a number, and found {type(value).__name__}")
