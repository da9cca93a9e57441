"""The formats that declare their size and number their vertices: `n m` and DIMACS."""

import itertools
import re
from collections.abc import Sequence
from typing import Final

from treeswarm.kernels.formats.graphs.both_ways import fold, is_both_ways
from treeswarm.kernels.formats.graphs.context import COMMENTS, Context
from treeswarm.kernels.formats.graphs.graph import MAX_EDGES, MAX_VERTICES, Edge, Graph
from treeswarm.kernels.formats.graphs.rows import (
    MAX_TITLE_LINES,
    BadLineError,
    Line,
    Reading,
    Row,
    counted,
    is_number,
    made,
    rows_of,
    separator_of,
)

SURE_EDGES: Final = 10  # So many rows do not match a count in the first row by chance.

_WHOLE: Final = re.compile(r"\+?(\d{1,18})(?:[.,]0*)?")
_DIMACS_SIZE: Final = re.compile(r"\s*p\s+[a-z]+\s+\d+\s+\d+\s*", re.IGNORECASE)
_ZEROS: Final = re.compile(r"\s*+0\s++0\s*+(?:\*|$)")
_PAIR: Final = re.compile(rf'(?!{_ZEROS.pattern})[\s"]*+\+?\d')


def whole(field: str) -> int | None:
    """A field's number, also as a spreadsheet writes it: 4.0."""
    match = _WHOLE.fullmatch(field)
    return int(match[1]) if match else None


def _size(row: Row) -> tuple[int, int] | None:
    if len(row.fields) != 2:
        return None
    vertices, edges = map(whole, row.fields)
    return None if vertices is None or edges is None else (vertices, edges)


def is_nm(rows: Sequence[Row]) -> bool:
    """Whether the first row is `n m`. It also is in a damaged file, which `read_nm` refuses."""
    size, rest = _size(rows[0]), rows[1:]
    if size is None or len(rest) > size[1]:
        return False
    vertices, edges = size
    if len(rest) == edges >= SURE_EDGES:
        return True
    ends = {whole(field) for field in {field for row in rest for field in row.fields[:2]}}
    most = vertices - (0 in ends)
    # "0 1" and "1 2" begin many an edge list, and as sizes they would mean nothing but loops.
    return vertices >= (2 if edges else 1) and all(end is not None and end <= most for end in ends)


def title_above_nm(rows: Sequence[Row]) -> int:
    """How many rows of words stand above an `n m` file; 0 if that is not what this is."""
    start = next((at for at, row in enumerate(rows[: MAX_TITLE_LINES + 1]) if _size(row)), 0)
    return start if start and is_nm(rows[start:]) else 0


def is_surely_nm(rows: Sequence[Row]) -> bool:
    size = _size(rows[0])
    return size is not None and len(rows) - 1 == size[1] >= SURE_EDGES


def note_doubt_about_nm(rows: Sequence[Row], context: Context) -> None:
    """Say why a first row of two numbers was not taken for `n m`."""
    size = _size(rows[0])
    if size is None or size[0] < 2:
        return
    doubt = f"Line {rows[0].line} is taken for an edge, since as `n m` it does not fit the rest."
    if size[1] >= size[0] and size[0] - _greatest_vertex(rows[1:]) in (0, 1):
        context.warn(f"{doubt} If it is `n m`, correct m: {counted(len(rows) - 1, 'row')} follow.")
    else:
        context.remark(doubt)


def _greatest_vertex(rows: Sequence[Row]) -> int:
    fields = {field for row in rows for field in row.fields[:2]}
    return max((whole(field) or 0 for field in fields), default=0)


def cut_remarks(lines: Sequence[Line], context: Context) -> Sequence[Line]:
    """An `n m` file without what follows its edges, which mts ignores. Others stay whole."""
    if not re.fullmatch(r"\s*\d+\s+\d+\s*(?:\*.*)?", lines[0].text):
        return lines
    ends = (at for at, (_, text) in enumerate(lines) if not _PAIR.match(text))
    end = next(ends, len(lines))
    if not end or (end == len(lines) and "*" not in lines[-1].text):
        return lines
    kept = [Line(number, text.partition("*")[0]) for number, text in lines[:end]]
    rows, remarks = rows_of(kept, separator_of(kept)), lines[end:]
    if not is_nm(rows) or (remarks and not _are_remarks(remarks, rows)):
        return lines
    context.skip("after the last edge", [line.number for line in remarks])
    return kept


def _are_remarks(remarks: Sequence[Line], rows: Sequence[Row]) -> bool:
    if remarks[0].text.lstrip().startswith("*"):
        return True
    if whole(rows[0].fields[1]) != len(rows) - 1:
        return False
    if _ZEROS.match(remarks[0].text):
        return not any("0" in row.fields[:2] for row in rows[1:])
    short = (words for line in remarks if len(words := line.text.split()) <= 2)
    return not any(is_number(word) for words in short for word in words)


def read_nm(rows: Sequence[Row]) -> Reading:
    size = _size(rows[0])
    if size is None:
        raise BadLineError(rows[0].line, "expected `n m`, the numbers of vertices and of edges")
    try:
        return _read_sized("an `n m` file", rows[0].line, size, rows[1:])
    except BadLineError as error:
        hint = f"If line {rows[0].line} is an edge, give `--format edges` or `--format csv`."
        raise BadLineError(error.line, f"{error.cause}. {hint}") from None


def is_dimacs(lines: Sequence[Line]) -> bool:
    rest = (line for line in lines if line.text.split(maxsplit=1)[:1] not in (["c"], ["C"]))
    return any(
        _DIMACS_SIZE.fullmatch(line.text) for line in itertools.islice(rest, MAX_TITLE_LINES + 1)
    )


def read_dimacs(lines: Sequence[Line], context: Context) -> Reading:
    rows = _dimacs_rows(lines, context)
    size = _size(Row(0, rows[0].fields[2:])) if rows and rows[0].fields[:1] == ["p"] else None
    if size is None:
        raise BadLineError(rows[0].line if rows else 1, "expected DIMACS's `p edge VERTICES EDGES`")
    if rows[0].fields[1] in ("cnf", "wcnf"):
        raise BadLineError(rows[0].line, "this is a formula, not a graph")
    edges = rows[1:]
    line, (vertices, promised) = rows[0].line, size
    # Published files count an edge once or twice, whether they give it once or twice.
    if promised != len(edges) and (promised == 2 * len(edges) or 2 * promised == len(edges)):
        reading = _read_sized("DIMACS", line, (vertices, len(edges)), edges)
        if promised < len(edges) and is_both_ways(reading.graph.edges):
            return fold(reading, context)
        if promised > len(edges) and rows[0].fields[1] != "sp" and _is_one_way(reading.graph):
            context.warn(
                f"Line {line} promises {promised:,} edges, twice as many as follow. It is taken "
                "to count each in both directions; if it does not, the file is cut off."
            )
            return reading
    return fold(_read_sized("DIMACS", line, size, edges), context)


def _dimacs_rows(lines: Sequence[Line], context: Context) -> list[Row]:
    """The problem line, and the edges without their letter."""
    rows = []
    for number, text in lines:
        fields = text.lower().split()
        if (letter := fields[0] if fields else "") in ("c", "n"):
            context.skip(COMMENTS if letter == "c" else "with the weights of vertices", [number])
        else:
            rows.append((number, fields[1:] if letter in ("e", "a") else fields[:]))
    return made(Row, rows)


def _is_one_way(graph: Graph) -> bool:
    return set(graph.edges).isdisjoint((head, tail) for tail, head in graph.edges)


def _read_sized(taken_for: str, line: int, size: tuple[int, int], rows: Sequence[Row]) -> Reading:
    vertices, edges = size
    if len(rows) != edges:
        verdict = "it seems to be cut off" if len(rows) < edges else "correct the count"
        promise = f"this line promises {counted(edges, 'edge')}, but the file has {len(rows):,}"
        raise BadLineError(line, f"{promise}: {verdict}")
    check_size(line, vertices, edges)
    numbers = {field: whole(field) for field in {f for row in rows for f in row.fields[:2]}}
    first = 0 if 0 in numbers.values() and vertices not in numbers.values() else 1
    vertex = {
        field: number - first
        for field, number in numbers.items()
        if number is not None and 0 <= number - first < vertices
    }
    pairs = []
    for line_of_edge, fields in rows:
        if not (2 <= len(fields) <= 3 and fields[0] in vertex and fields[1] in vertex):
            wanted = f"two vertices from {first} to {vertices - 1 + first}"
            raise BadLineError(line_of_edge, f"expected {wanted}, not {' '.join(fields)!r:.40}")
        pairs.append((vertex[fields[0]], vertex[fields[1]]))
    remarks = ["Its vertices are numbered from 0."] * (first == 0)
    remarks += ["The third column is ignored."] * any(len(row.fields) > 2 for row in rows)
    return Reading(
        numbered_graph(vertices, first, pairs), [r.line for r in rows], taken_for, remarks
    )


def check_size(line: int, vertices: int, edges: int) -> None:
    if not 1 <= vertices <= MAX_VERTICES:
        raise BadLineError(line, f"a graph has 1 to {MAX_VERTICES:,} vertices, not {vertices:,}")
    if edges > MAX_EDGES:
        raise BadLineError(line, f"a graph has at most {MAX_EDGES:,} edges, not {edges:,}")


def numbered_graph(vertices: int, first: int, edges: Sequence[Edge]) -> Graph:
    return Graph(tuple(map(str, range(first, first + vertices))), tuple(edges))
