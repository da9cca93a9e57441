"""Choosing the two columns of a table that hold an edge's ends."""

import itertools
import re
from collections.abc import Sequence
from typing import Final

from treeswarm.kernels.formats.graphs import titles
from treeswarm.kernels.formats.graphs.context import Context, shown_lines
from treeswarm.kernels.formats.graphs.graph import shown
from treeswarm.kernels.formats.graphs.names import MISSING
from treeswarm.kernels.formats.graphs.rows import (
    BadLineError,
    Row,
    column,
    counts_rows,
    is_number,
    made,
)

MAX_COLUMNS: Final = 30  # that are compared with each other

_LIST_MARK: Final = re.compile(r"\s*[,;|]\s*")


def pairs_under(header: Row, rows: Sequence[Row], context: Context) -> list[Row]:
    """The rows below a header, cut down to an edge's tail and head."""
    if not rows:
        raise BadLineError(header.line, "the graph is empty: nothing follows this header")
    cells = header.fields
    if _has_row_names(header, rows, context):
        cells = ["", *cells]
    for row in rows:
        if len(row.fields) > len(cells) and row.fields[len(cells) :] != ["{}"]:
            raise too_many_fields(row)
    known = titles.known_pair(cells)
    ends = known[1] if known else _titled_columns(Row(header.line, cells), rows)
    tail, head = (cells[at] for at in ends)
    if not known or ends[0] > ends[1]:
        context.remark(f"Edges run from {shown(tail):.40} to {shown(head):.40}.")
    if len(cells) > 2:
        context.remark("Its other columns are ignored.")
    pairs = _picked(rows, ends)
    if not known and titles.is_prerequisite(tail):
        return _split_prerequisites(pairs, set(column(rows, ends[1])), context)
    _note_gaps(pairs, context)
    return pairs


def _note_gaps(pairs: Sequence[Row], context: Context) -> None:
    if gaps := [line for line, fields in pairs if len(fields) < 2]:
        context.remark(f"A row with one name gives a vertex, and no edge ({shown_lines(gaps)}).")


def _picked(rows: Sequence[Row], ends: tuple[int, int]) -> list[Row]:
    """Two columns, without their empty cells."""
    (tail, head), last = ends, max(ends)
    pairs = (
        [fields[tail], fields[head]]
        if last < len(fields) and fields[tail] and fields[head]
        else [fields[at] for at in ends if at < len(fields) and fields[at]]
        for _, fields in rows
    )
    return made(Row, zip((row.line for row in rows), pairs, strict=True))


def _has_row_names(header: Row, rows: Sequence[Row], context: Context) -> bool:
    """Whether the header lacks a title for an index, as R's write.table leaves it."""
    if any(len(row.fields) != len(header.fields) + 1 for row in rows) or not counts_rows(rows):
        return False
    if _is_numeric(rows, len(header.fields)) and not _overlap(rows, 1, 2):
        return False
    if _is_numeric(rows, 1) and _is_path(rows):
        return False
    context.remark("The first column is an index.")
    return True


def _titled_columns(header: Row, rows: Sequence[Row]) -> tuple[int, int]:
    cells = header.fields
    places = [at for at, cell in enumerate(cells[:MAX_COLUMNS]) if cell]
    if len(places) > 2:
        places = [at for at in places if not titles.is_attribute(cells[at])]
    ends = titles.matched_columns(cells) or _find_ends(cells, places, rows)
    if ends is None and cells[-3:] == ["0", "1", "2"]:
        ends = (places[0], places[1])
    if ends is not None:
        others = [at for at in places if at not in ends and not counts_rows(rows, at)]
        names = {name for at in ends if others for name in column(rows, at)}
        if not any(_holds_vertices(cells[at], set(column(rows, at)), names) for at in others):
            tail, head = (titles.direction(cells[at]) for at in ends)
            return ends[::-1] if tail > head else ends
    raise BadLineError(
        header.line,
        "this header does not say which two columns hold an edge's ends. Name them `source` and "
        "`target`. If each row has a vertex and its neighbours, start this line with # and give "
        "`--format adjlist`.",
    )


def _holds_vertices(title: str, cells: set[str], names: set[str]) -> bool:
    may_be_weights = all(map(is_number, cells)) and not titles.direction(title)
    return bool(cells) and not may_be_weights and names.issuperset(cells)


def _find_ends(
    cells: Sequence[str], places: Sequence[int], rows: Sequence[Row]
) -> tuple[int, int] | None:
    """The only two columns that are left, or that share names."""
    if len(places) > 2 and not any(titles.is_prerequisite(cell) for cell in cells):
        places = [at for at in places if not counts_rows(rows, at)]
    if len(places) == 2:
        return places[0], places[1]
    values = {
        at: {part for cell in set(column(rows, at)) for part in _LIST_MARK.split(cell)}
        for at in places
    }
    pairs = [(a, b) for a, b in itertools.combinations(places, 2) if values[a] & values[b]]
    if len(pairs) > 1:
        pairs = [pair for pair in pairs if not _is_numeric(rows, pair[0])]
    return pairs[0] if len(pairs) == 1 else None


def _split_prerequisites(pairs: Sequence[Row], tasks: set[str], context: Context) -> list[Row]:
    """A cell under `depends_on` may list several tasks, or say "none"."""
    rows = []
    for line, fields in pairs:
        if len(fields) < 2 or fields[0] in tasks:
            rows.append(Row(line, fields))
        elif fields[0].casefold() in MISSING:
            rows.append(Row(line, fields[1:]))
        elif tasks.issuperset(words := fields[0].split()):
            rows += [Row(line, [word, fields[1]]) for word in words]
        else:
            parts = _LIST_MARK.split(fields[0].strip("[]"))
            rows += [Row(line, [*filter(None, [part.strip("'")]), fields[1]]) for part in parts]
    if len(rows) > len(pairs):
        context.remark("A cell that lists several names gives an edge from each.")
    return rows


def pairs_without_header(rows: Sequence[Row], has_commas: bool, context: Context) -> Sequence[Row]:
    """The rows of a table that has no header, cut down to an edge's tail and head."""
    if context.format == "indexed":
        context.remark("The first column is an index, and any after the third are ignored.")
        return [Row(line, fields[1:3]) for line, fields in rows]
    wide = [row for row in rows if len(row.fields) > 2]
    if not wide:
        return rows
    edges = [row for row in rows if len(row.fields) > 1]
    if len(wide) == len(edges) and all(map(_is_weight, {tuple(row.fields[2:]) for row in wide})):
        _question_weights(wide, context)
        context.remark("Each row's weight is ignored.")
        return made(Row, ((line, fields[:2]) for line, fields in rows))
    ends = (0, 1) if context.format == "no-header" else _untitled_columns(edges, has_commas)
    if ends is None or (ends != (0, 1) and len(edges) < len(rows)):
        raise too_many_fields(wide[0])
    context.remark(f"Edges run from column {ends[0] + 1} to {ends[1] + 1}; the rest is ignored.")
    return [Row(line, [fields[at] for at in ends if at < len(fields)]) for line, fields in rows]


def _is_weight(rest: Sequence[str]) -> bool:
    return (len(rest) == 1 and is_number(rest[0])) or rest[0].startswith("{")


def _question_weights(rows: Sequence[Row], context: Context) -> None:
    """Three numbers may also be an index or a time, and then an edge."""
    if len(rows) < 3 or context.format not in (None, "csv") or rows[0].fields[2][0] == "{":
        return
    if any(fields[1] == fields[2] for _, fields in rows):
        return
    first, second, third = (set(column(rows, at)) for at in range(3))
    is_index = counts_rows(rows) and not _is_path(rows)
    if second & third and len(third) > 1 and (is_index or not first & second):
        context.doubt(
            rows[0].line,
            "the columns could be an edge and its weight (`--format no-header`), or an index and "
            "an edge (`--format indexed`).",
            likely_wrong=is_index and len(rows) > 4 and len(second | third) < len(first | second),
        )


def _untitled_columns(edges: Sequence[Row], has_commas: bool) -> tuple[int, int] | None:
    """The only two columns that share names, where the others clearly hold something else."""
    widths = {len(row.fields) for row in edges}
    if max(widths) > MAX_COLUMNS or len(edges) < 3:
        return None
    values = [set(column(edges, at)) for at in range(max(widths))]
    numeric = [all(map(is_number, cells)) for cells in values]
    names = values[0] | values[1]
    if numeric[0] and numeric[1] and all(numeric[2:]):
        is_attribute = (len(cells) == 1 or not cells & names for cells in values[2:])
        fits = all(is_attribute) and len(widths) == 1 and not names <= {"0", "1"}
        return (0, 1) if fits and values[0] & values[1] else None
    pairs = [
        (a, b)
        for a, b in itertools.combinations(range(len(values)), 2)
        if values[a] & values[b] and (not numeric[a] or (a, b) == (0, 1))
    ]
    if not pairs and len(widths) == 1 and numeric[:3] == [True, False, False]:
        return (1, 2) if counts_rows(edges) else None
    if len(pairs) != 1:
        return None
    # If no name begins two rows, these may as well be lists of neighbours.
    may_be_lists = len(values[0]) == len(edges) and pairs[0][0] == 0 and numeric[2] == numeric[0]
    if len(widths) == 1:
        return None if may_be_lists else pairs[0]
    return (0, 1) if pairs == [(0, 1)] and has_commas and not may_be_lists else None


def _is_numeric(rows: Sequence[Row], at: int) -> bool:
    return all(map(is_number, set(column(rows, at))))


def _overlap(rows: Sequence[Row], a: int, b: int) -> bool:
    return not set(column(rows, a)).isdisjoint(column(rows, b))


def _is_path(rows: Sequence[Row]) -> bool:
    """Whether each row's second field begins the next row."""
    return all(row.fields[1] == after.fields[0] for row, after in itertools.pairwise(rows))


def too_many_fields(row: Row) -> BadLineError:
    return BadLineError(
        row.line,
        f"an edge is two names, but this row has {len(row.fields)} fields. Quote a name that "
        "holds a separator, start a title with #, or name the columns `source` and `target`. Or "
        "say what a row is: a vertex and its neighbours (`--format adjlist`), an edge and other "
        "columns (`--format no-header`), an index and an edge (`--format indexed`), or several "
        "edges (`--format tsort`).",
    )
