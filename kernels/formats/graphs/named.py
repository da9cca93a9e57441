"""Edge lists and CSV: a pair of names on each row, perhaps under a header."""

import re
from collections.abc import Sequence
from typing import Final

from treeswarm.kernels.formats.graphs import columns, headers, titles
from treeswarm.kernels.formats.graphs.comments import loose_fields
from treeswarm.kernels.formats.graphs.context import TITLE, Context
from treeswarm.kernels.formats.graphs.graph import Graph, shown
from treeswarm.kernels.formats.graphs.names import read_pairs
from treeswarm.kernels.formats.graphs.rows import (
    MAX_TITLE_LINES,
    SEPARATORS,
    SPACES,
    BadLineError,
    Line,
    Reading,
    Row,
    counted,
    is_number,
)

_ANY_SEPARATOR: Final = re.compile(r"[\s,;|]+|-+>")
_TOTAL: Final = re.compile(
    r"(?:(?:grand )?totals?|sum|count):?(?: [\d.,]+| edges| rows)*|[(\[]?\d+ (?:rows|edges)\b.*",
    re.I,
)
_LIST: Final = re.compile(r"\s*[,;|]\s*")


def read_named(
    rows: Sequence[Row], separator: str, comments: Sequence[Line], context: Context
) -> Reading:
    """With a format, what might be a title or a vertex is not questioned."""
    has_commas = separator != SPACES
    rows = table = _without_total(_without_margin(rows), context)
    at = headers.find_header(rows, context)
    if at is not None:
        rows = columns.pairs_under(rows[at], _below_header(rows, at, context), context)
    elif header := _header_in_comment(comments, rows, separator, context):
        context.remark(f"The comment on line {header.line} names the columns.")
        rows = columns.pairs_under(header, rows, context)
    else:
        context.remark("It has no header.")
        rows = columns.pairs_without_header(
            _without_count(_without_title(rows, context), context), has_commas, context
        )
    taken_for = f"CSV with {SEPARATORS[separator]}" if has_commas else "an edge list"
    reading = read_pairs(rows, taken_for, context)
    if len(reading.lines) < len(rows) and (alone := _unjoined(rows)):
        _check_unjoined(alone, reading.graph, reading.lines, context.format, at is None)
        _note_unjoined(alone, rows[-1], context)
    if at is None and reading.lines:
        top = next(row for row in table if row.line == reading.lines[0])
        headers.question_first_edge(reading.graph, top, has_commas, context)
    _note_lists(reading.graph, context)
    return reading


def _without_margin(rows: Sequence[Row]) -> Sequence[Row]:
    """Drop the empty columns to the left of a table."""
    while all(len(fields) > 1 and not fields[0] for _, fields in rows):
        margin = min(next((at for at, cell in enumerate(row.fields) if cell), 1) for row in rows)
        rows = [Row(line, fields[margin:]) for line, fields in rows]
    return rows


def _without_total(rows: Sequence[Row], context: Context) -> Sequence[Row]:
    """Drop a last row such as `Total,12` or `(12 rows)`, unless it may be part of the graph."""
    last = [field for field in rows[-1].fields if field]
    if context.format in ("edges", "no-header") or len(rows) < 3 or len(last) > 9:
        return rows
    text, words = " ".join(last), {field for field in last if not is_number(field)}
    if not (_TOTAL.fullmatch(text) and re.search(r"\d", text)):
        return rows
    if any(not words.isdisjoint(row.fields) for row in rows[:-1]):
        return rows
    context.skip("with a total", [rows[-1].line])
    return rows[:-1]


def _below_header(rows: Sequence[Row], at: int, context: Context) -> list[Row]:
    header, below = rows[at], rows[at + 1 :]
    repeats = [row.line for row in below if row.fields == header.fields]
    context.remark(f"Line {header.line} is the header.")
    context.skip(TITLE, [row.line for row in rows[:at]])
    if context.format or all(map(is_number, header.fields)):
        return list(below)
    context.skip("repeating the header", repeats)
    return [row for row in below if row.fields != header.fields]


def _header_in_comment(
    comments: Sequence[Line], rows: Sequence[Row], separator: str, context: Context
) -> Row | None:
    """numpy.savetxt writes its header as a comment. It matters if it moves the edge's ends."""
    line = next((line for line in comments if line.number == rows[0].line - 1), None)
    if line is None or context.format not in (None, "csv"):
        return None
    cells = loose_fields(Line(line.number, line.text.lstrip("#%/ \t")), separator)
    known = titles.known_pair(cells)
    if len(cells) < 2 or len(cells) != max(len(row.fields) for row in rows):
        return None
    if known and {*known[1]} != {0, 1}:
        return Row(line.number, cells)
    is_reversed = known[1] == (1, 0) if known else titles.is_prerequisite(cells[1])
    if context.directed and is_reversed and all(map(titles.is_usual, cells)):
        return Row(line.number, cells)
    return None


def _without_title(rows: Sequence[Row], context: Context) -> Sequence[Row]:
    """Drop the words above a table of numbers."""
    top = enumerate(rows[: MAX_TITLE_LINES + 1])
    start = next((at for at, row in top if is_number(row.fields[0])), 0)
    title, below = rows[:start], rows[start:]
    if context.format or not start or len(below) < 2 or any(len(r.fields) == 2 for r in title):
        return rows
    if any(len(row.fields) == 3 and is_number(row.fields[2]) for row in title):
        return rows
    if not all(is_number(name) for row in below for name in row.fields[:2]):
        return rows
    context.skip(TITLE, [row.line for row in title])
    return below


def _without_count(rows: Sequence[Row], context: Context) -> Sequence[Row]:
    """Drop a first row that only counts the vertices or the edges, and so names no vertex."""
    (line, top), below = rows[0], rows[1:]
    if context.format or len(top) > 1 or len(below) < 2 or not top[0].isdecimal():
        return rows
    names = {name for row in below for name in row.fields[:2]}
    if top[0] in names or top[0] not in (str(len(names)), str(len(below))):
        return rows
    context.skip("with the size", [line])
    return below


def _note_unjoined(alone: Sequence[Row], last: Row, context: Context) -> None:
    count = counted(len(alone), "vertex", "vertices")
    sentence = f"It has {count} with no edge, from line {alone[0].line} on."
    may_be_note = alone[-1] is last and len(last.fields[0].split()) > 2
    if context.format is None and (may_be_note or not context.directed):
        context.warn(f"{sentence} If that is a note, start it with #.")
    else:
        context.remark(sentence)


def _note_lists(graph: Graph, context: Context) -> None:
    """Point out a name that is an edge, or a list of other names."""
    names = set(graph.names)
    for name in graph.names:
        if " -> " in name or " -- " in name:
            context.warn(
                f"{shown(name)} is one vertex. If it is an edge, give its ends a cell each."
            )
            return
        if len(parts := _LIST.split(name)) > 1 and name[0] != "(" and names.issuperset(parts):
            context.warn(f"{shown(name)} is one vertex. If it is several, give each its own row.")
            return


def _unjoined(rows: Sequence[Row]) -> list[Row]:
    """The rows with one name that no edge has."""
    joined = {name for row in rows if len(row.fields) == 2 for name in row.fields}
    return [row for row in rows if row.fields[0] not in joined]


def _check_unjoined(
    alone: Sequence[Row],
    graph: Graph,
    edge_lines: Sequence[int],
    format: str | None,
    may_have_title: bool,
) -> None:
    """Refuse a lone name that is more likely a title, or an edge with another separator."""
    names, sure = set(graph.names), format is not None
    for line, (name,) in alone:
        was_quoted = format == "edges" and " " in name
        parts = [name] if was_quoted else _ANY_SEPARATOR.split(name)
        if len(parts) > 1 and (not edge_lines or (not sure and names.intersection(parts))):
            cause = "could be one name, or an edge with a separator that this file does not use"
        elif not sure and may_have_title and edge_lines and line < edge_lines[0]:
            cause = "could be a title, or a vertex with no edge"
        elif not sure and not edge_lines:
            cause = "stands alone, and no row has two names"
        else:
            continue
        raise BadLineError(
            line,
            f"{shown(name):.60} {cause}. If it is a vertex, give `--format edges` (for spaces) "
            "or `--format csv`; start a title with #.",
        )
