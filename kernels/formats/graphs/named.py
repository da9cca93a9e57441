"""Edge lists and CSV: a pair of names on each row, perhaps under a header."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Final, NamedTuple

from treeswarm.kernels.formats.graphs.graph import MAX_NAME_CHARACTERS, MAX_VERTICES, Graph, shown
from treeswarm.kernels.formats.graphs.rows import (
    MAX_TITLE_LINES,
    SEPARATORS,
    SPACES,
    BadLineError,
    Reading,
    Row,
    counted,
)

HEADERS: Final = (
    ("source", "target"),
    ("source", "destination"),
    ("origin", "destination"),
    ("src", "dst"),
    ("src", "dest"),
    ("from", "to"),
    ("tail", "head"),
    ("parent", "child"),
    ("before", "after"),
    ("predecessor", "successor"),
    ("node1", "node2"),
    ("vertex1", "vertex2"),
    ("fromnodeid", "tonodeid"),
)
HEADERS_OR_NAMES: Final = (("u", "v"), ("start", "end"))  # Names, if either comes up again.

_WEIGHT: Final = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d+)?")
_ANY_SEPARATOR: Final = re.compile(r"[\s,;|]+|-+>")


class Header(NamedTuple):
    row: int
    columns: tuple[int, int]  # of an edge's tail and head


def read_named(rows: Sequence[Row], separator: str, format: str | None) -> Reading:
    """With a `format`, what might be a title or a header is not questioned."""
    header = None if format == "edges" else _find_header(rows, sure=bool(format))
    if header:
        remarks = [f"Line {rows[header.row].line} is the header."]
        remarks += ["What is above it is skipped."] * (header.row > 0)
        remarks += ["Its other columns are ignored."] * (len(rows[header.row].fields) > 2)
        rows = _under(header, rows)
    else:
        remarks = ["It has no header."]
        if _has_weights(rows):
            rows = [Row(line, fields[:2]) for line, fields in rows]
            remarks.append("Each row's weight is ignored.")
    graph, lines = _graph_of(rows)
    if alone := _unjoined(rows):
        _check_unjoined(alone, graph, lines, sure=bool(format), may_have_title=not header)
        count = counted(len(alone), "vertex", "vertices")
        remarks.append(f"It has {count} with no edge, from line {alone[0].line} on.")
    remarks += _doubt_about_names(graph.names)
    taken_for = "an edge list" if separator == SPACES else f"CSV with {SEPARATORS[separator]}"
    return Reading(graph, lines, taken_for, remarks)


def _find_header(rows: Sequence[Row], sure: bool) -> Header | None:
    for at, row in enumerate(rows[: MAX_TITLE_LINES + 1]):
        words = [re.sub(r"[\s_]", "", field).casefold() for field in row.fields]
        pair = next((pair for pair in HEADERS + HEADERS_OR_NAMES if {*pair} <= {*words}), None)
        if pair is None:
            continue
        header = Header(at, (words.index(pair[0]), words.index(pair[1])))
        titles = {row.fields[column] for column in header.columns}
        recurs = any(not titles.isdisjoint(other.fields) for other in rows if other is not row)
        follows_edge = any(len(above.fields) == len(words) for above in rows[:at])
        if pair in HEADERS_OR_NAMES and (recurs or follows_edge or len(rows) == 1):
            return None
        if sure and follows_edge:
            return None
        if not sure and (recurs or follows_edge):
            doubt = "its words come up again" if recurs else "a row above it could be an edge"
            raise BadLineError(
                row.line,
                f"this looks like a header, but {doubt}. Delete any header and title, and give "
                "`--format edges`, or `--format csv`.",
            )
        return header
    return None


def _under(header: Header, rows: Sequence[Row]) -> list[Row]:
    """The rows below a header, cut down to its two columns."""
    top, *below = rows[header.row :]
    if not below:
        raise BadLineError(top.line, "the graph is empty: nothing follows this header")
    for row in below:
        if len(row.fields) > len(top.fields):
            raise _too_many_fields(row)
    return [
        Row(line, [fields[at] for at in header.columns if at < len(fields) and fields[at]])
        for line, fields in below
    ]


def _has_weights(rows: Sequence[Row]) -> bool:
    """Whether every edge is followed by a number, or by networkx's attributes."""
    edges = [row for row in rows if len(row.fields) > 1]
    wide = [row for row in edges if len(row.fields) > 2]
    for row in wide:
        rest = " ".join(row.fields[2:])
        if len(wide) < len(edges) or not (_WEIGHT.fullmatch(rest) or rest.startswith("{")):
            raise _too_many_fields(row)
    return bool(wide)


def _too_many_fields(row: Row) -> BadLineError:
    return BadLineError(
        row.line,
        f"an edge is two names, but this row has {len(row.fields)} fields. Quote a name that "
        "holds a separator, start a title with #, or name the columns `source` and `target`.",
    )


def _graph_of(rows: Sequence[Row]) -> tuple[Graph, list[int]]:
    vertices: dict[str, int] = {}
    edges, lines = [], []
    for line, fields in rows:
        names = list(map(_name, fields))
        if not names or not all(names):
            raise BadLineError(line, "a vertex's name is missing")
        if max(map(len, names)) > MAX_NAME_CHARACTERS:
            raise BadLineError(line, f"a name has at most {MAX_NAME_CHARACTERS} characters")
        ends = [vertices.setdefault(name, len(vertices)) for name in names]
        if len(ends) == 2:
            edges.append((ends[0], ends[1]))
            lines.append(line)
        if len(vertices) > MAX_VERTICES:
            raise BadLineError(line, f"a graph has at most {MAX_VERTICES:,} vertices")
    return Graph(tuple(vertices), tuple(edges)), lines


def _name(field: str) -> str:
    """One spelling for what looks the same: any kind of space, an accent in or after its letter."""
    return unicodedata.normalize("NFC", " ".join(field.split()))


def _doubt_about_names(names: Sequence[str]) -> list[str]:
    """Point out the first two names that may be meant as one."""
    seen: dict[str, str] = {}
    for name in names:
        bare = unicodedata.normalize("NFKC", name).casefold().removesuffix(".0").rstrip(".,;")
        if seen.setdefault(bare, name) != name:
            return [f"{shown(seen[bare])} and {shown(name)} are different vertices."]
    return []


def _unjoined(rows: Sequence[Row]) -> list[Row]:
    """The rows with one name that no edge has."""
    joined = {name for row in rows if len(row.fields) == 2 for name in row.fields}
    return [row for row in rows if row.fields[0] not in joined]


def _check_unjoined(
    alone: Sequence[Row], graph: Graph, edge_lines: Sequence[int], sure: bool, may_have_title: bool
) -> None:
    """Refuse a lone name that is more likely a title, or an edge with another separator."""
    names = set(graph.names)
    for line, (name,) in alone:
        parts = _ANY_SEPARATOR.split(name)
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
