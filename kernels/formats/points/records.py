"""JSON with named members: a record for each point, a list for each axis, or a member of points."""

import json
import re
from typing import Any, Final

from treeswarm.kernels.formats.points.columns import coordinates_of, is_axis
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

_COMMENTS: Final = r"(?:\s*+(?:#|//).*+)*+"
_START: Final = re.compile(_COMMENTS + r"""\s*+\[?\s*+\{\s*+(["'][^"'\n]*+["']|\d++)\s*+:""")
_MEMBERS: Final = ("points", "vertices", "coordinates", "data")
_DECODER: Final = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)


def has_records(text: str) -> bool:
    return bool(_START.match(text))


def read_records(text: str, choices: Choices, limits: Limits, notes: Notes) -> Listing:
    if text.count(",") + text.count("[") > 2 * limits.points * limits.coordinates:
        raise BadPointsError("", f"the points are past the limit of {limits.points:,}")
    header, points = _table_in(_decoded(text, limits), limits, notes)
    rows = [
        Row(f"point {number}", list(map(_cell, point)))
        for number, point in enumerate(points[: limits.points + 1], 1)
    ]
    expect_room(rows, "points", limits.points)
    for row in rows:
        expect_short(row, limits.coordinates)
    return Listing("JSON", coordinates_of(header, rows, choices.columns, notes))


def _decoded(text: str, limits: Limits) -> Any:
    if '"' not in text:  # as Python prints a dictionary
        text = re.sub(r"\b(\d++):", r'"\1":', text).translate(str.maketrans("'()", '"[]'))
    values: list[Any] = []
    end = comments.end() if (comments := re.match(_COMMENTS, text)) else 0
    try:
        while len(values) <= limits.points and (more := re.compile(r"\S").search(text, end)):
            value, end = _DECODER.raw_decode(text, more.start())
            values.append(value)
    except json.JSONDecodeError as error:
        raise BadPointsError(f"line {error.lineno}", f"this is not JSON: {error.msg}") from None
    except RecursionError:
        raise BadPointsError("", "the JSON is nested too deeply") from None
    return values[0] if len(values) == 1 else values


def _table_in(value: Any, limits: Limits, notes: Notes) -> tuple[list[str] | None, list[list[Any]]]:
    header = None
    if isinstance(value, dict) and (members := [key for key in _MEMBERS if key in value]):
        if len(value) > 1:
            notes.remarks.append(f"Only the member `{members[0]}` is read.")
        if isinstance(value.get("columns"), list):
            header = list(map(_cell, value["columns"]))
        value = value[members[0]]
    if isinstance(value, dict):
        if _are_columns(value):
            return list(value), _across(list(value.values()))
        value = list(value.values())
    if _are_all(value, list):
        return header, value
    if _are_all(value, dict):
        records = value[: limits.points + 1]
        keys = list(dict.fromkeys(key for record in records for key in record))
        expect_short(Row("point 1", keys), limits.coordinates)
        return keys, [[record.get(key) for key in keys] for record in records]
    raise BadPointsError("", "this JSON holds no list of points; put them in a member `points`")


def _are_columns(members: dict[str, Any]) -> bool:
    """Whether each member is an axis, and not a point."""
    if sum(is_axis(key) and not re.fullmatch(r"[vV]?\d+", key) for key in members) >= 2:
        return True
    # Keys such as `0` or `v1` may name either, and there are more points than dimensions.
    first = next(iter(members.values()), None)
    is_numbered = isinstance(first, dict) and all(map(str.isdecimal, first))
    if isinstance(first, list | dict) and (is_numbered or all(map(is_axis, members))):
        return len(first) > len(members)
    return False


def _across(columns: list[Any]) -> list[list[Any]]:
    if _are_all(columns, dict):
        if all(column.keys() == columns[0].keys() for column in columns):
            return [[column[key] for column in columns] for key in columns[0]]
    elif _are_all(columns, list) and len(set(map(len, columns))) == 1:
        return list(map(list, zip(*columns, strict=True)))
    raise BadPointsError("", "each member must have one number for each point")


def _are_all(values: Any, kind: type) -> bool:
    return isinstance(values, list) and all(isinstance(each, kind) for each in values)


def _cell(value: Any) -> str:
    if isinstance(value, list | dict):
        return "[…]"
    return "" if value is None else str(value).strip()
