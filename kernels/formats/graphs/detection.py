"""Telling apart the formats that give a graph as lines or as a table."""

from collections.abc import Sequence
from typing import Final

from treeswarm.kernels.formats.graphs import adjacency, arrows, dialects, graph6, matrix, numbered
from treeswarm.kernels.formats.graphs.columns import pairs_without_header
from treeswarm.kernels.formats.graphs.comments import Lines
from treeswarm.kernels.formats.graphs.context import TITLE, Context
from treeswarm.kernels.formats.graphs.graph import MAX_VERTICES
from treeswarm.kernels.formats.graphs.named import read_named
from treeswarm.kernels.formats.graphs.names import read_pairs
from treeswarm.kernels.formats.graphs.printed import Printed, parse_printed
from treeswarm.kernels.formats.graphs.rows import (
    SPACES,
    BadLineError,
    Line,
    Reading,
    Row,
    check_lengths,
    rows_of,
    separator_of,
)
from treeswarm.kernels.formats.graphs.titles import is_worded, known_pair

MAX_CELL_CHARACTERS: Final = 100
TABLE_FORMATS: Final = ("edges", "csv", "header", "no-header", "indexed")
FORMATS: Final = (
    *("nm", "dimacs", "graph6", *TABLE_FORMATS),
    *("adjlist", "metis", "tsort", *matrix.FORMATS),
)


def read_lines(lines: Lines, context: Context) -> Reading:
    """Read the given format, or the one that fits."""
    format, rows = context.format, lines.rows
    if format == "graph6" or (format is None and graph6.is_graph6(rows)):
        return graph6.read_graph6(rows)
    if format == "dimacs" or (format is None and numbered.is_dimacs(rows)):
        check_lengths(rows)
        return numbered.read_dimacs(rows, context)
    if format == "metis":
        return adjacency.read_metis(*lines)
    if format == "tsort":
        return dialects.read_tsort(rows, context)
    if format not in ("nm", "edges", "csv") and (printed := parse_printed(rows)):
        return _read_printed(printed, context)
    if format in (None, "adjlist") and (reading := _read_typed(rows, context)):
        return reading
    if format in (None, "nm"):
        lines = lines._replace(rows=list(numbered.cut_remarks(rows, context)))
    return _read_table(lines, context)


def _read_printed(printed: Printed, context: Context) -> Reading:
    if printed.is_adjlist or context.format == "adjlist":
        return adjacency.read_adjlist(printed.rows, context)
    if context.format not in TABLE_FORMATS and (
        square := matrix.find_matrix(printed.rows, context)
    ):
        return matrix.read_matrix(square, context)
    rows = pairs_without_header(printed.rows, True, context)
    if alone := next((row for row in rows if len(row.fields) < 2), None):
        raise BadLineError(alone.line, "a printed list must hold pairs of vertices")
    return read_pairs(rows, "a printed list", context)


def _read_typed(lines: Sequence[Line], context: Context) -> Reading | None:
    lists = arrows.parse_colons(lines)
    has_lists = any(len(row.fields) > 2 for row in lists or ())
    if context.format is None and not has_lists and (rows := arrows.parse_arrows(lines, context)):
        if known_pair(rows[0].fields):
            return read_named(rows, SPACES, [], context)
        return read_pairs(rows, "a list of arrows", context)
    if lists:
        context.remark("Edges run from the first name of a line to the others.")
        return adjacency.read_adjlist(lists, context)
    return None


def _read_table(lines: Lines, context: Context) -> Reading:
    format = context.format
    separator = _separator(lines.rows, format)
    longest = max(len(line.text) for line in lines.rows)
    if longest > MAX_CELL_CHARACTERS * len(lines.rows):  # Only a matrix may be wider than a row.
        check_lengths(lines.rows)
    _refuse_many_vertices(lines.rows, separator)
    rows = rows_of(lines.rows, separator)
    if format == "adjlist":
        return adjacency.read_adjlist(rows, context)
    if format == "nm":
        return numbered.read_nm(_below_title(rows, context))
    if format is None and dialects.is_konect(lines.comments):
        return dialects.read_konect(rows, lines.comments, context)
    if format is None and (reading := _read_sized(rows, lines, context)):
        return reading
    if format not in TABLE_FORMATS and (square := matrix.find_matrix(rows, context)):
        return matrix.read_matrix(square, context)
    check_lengths(lines.rows)
    if format is None:
        return _read_unsized(rows, separator, lines.comments, context)
    return read_named(rows, separator, lines.comments, context)


def _refuse_many_vertices(lines: Sequence[Line], separator: str) -> None:
    """Refuse a long list of pairs before it is all split, if its start has too many names."""
    if len(lines) > 2 * MAX_VERTICES:
        pairs = [row for row in rows_of(lines[:MAX_VERTICES], separator) if len(row.fields) == 2]
        # The margin is for the words of a title and a header.
        if len({name for row in pairs for name in row.fields}) > MAX_VERTICES + 100:
            raise BadLineError(pairs[-1].line, f"a graph has at most {MAX_VERTICES:,} vertices")


def _separator(lines: Sequence[Line], format: str | None) -> str:
    separator = SPACES if format == "edges" else separator_of(lines)
    if format == "csv" and separator == SPACES:
        return "\t" if any("\t" in line.text for line in lines) else ","
    return separator


def _below_title(rows: Sequence[Row], context: Context) -> Sequence[Row]:
    start = 0 if numbered.is_nm(rows) else numbered.title_above_nm(rows)
    context.skip(TITLE, [row.line for row in rows[:start]])
    return rows[start:]


def _read_sized(rows: Sequence[Row], lines: Lines, context: Context) -> Reading | None:
    """Read rows that start with `n m`."""
    if adjacency.is_multiline_adjlist(rows, lines.comments):
        return adjacency.read_multiline_adjlist(rows, context)
    metis = adjacency.metis_if_it_fits(*lines)
    if not numbered.is_nm(rows):
        return metis
    try:
        nm = numbered.read_nm(rows)
    except BadLineError:
        if metis or adjacency.is_adjlist(rows, lines.comments, context):
            return metis
        raise
    return adjacency.choose_nm_or_metis(nm, metis, rows[0].line, context) if metis else nm


def _read_unsized(
    rows: Sequence[Row], separator: str, comments: Sequence[Line], context: Context
) -> Reading:
    """Read rows that do not start with `n m`, though it may stand under a title."""
    if start := numbered.title_above_nm(rows):
        above = rows[start - 1].fields
        if numbered.is_surely_nm(rows[start:]) and not known_pair(above):
            return numbered.read_nm(_below_title(rows, context))
        if not is_worded(above):
            raise BadLineError(
                rows[start].line,
                "this looks like the `n m` that starts a file. If it is, give `--format nm`; if "
                "it is an edge, give `--format header`, `--format edges` or `--format csv`.",
            )
    if adjacency.is_adjlist(rows, comments, context):
        return adjacency.read_adjlist(rows, context)
    reading = read_named(rows, separator, comments, context)
    numbered.note_doubt_about_nm(rows[len(context.skipped.get(TITLE, ())) :], context)
    if context.directed and separator == SPACES:
        dialects.note_tsort_loops(reading, context)
    return reading
