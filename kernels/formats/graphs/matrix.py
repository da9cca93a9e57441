"""Adjacency matrices, with or without labels."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Final, NamedTuple

from treeswarm.kernels.formats.graphs.context import TITLE, Context
from treeswarm.kernels.formats.graphs.graph import MAX_EDGES, Graph
from treeswarm.kernels.formats.graphs.names import read_pairs
from treeswarm.kernels.formats.graphs.rows import (
    MAX_TITLE_LINES,
    BadLineError,
    Reading,
    Row,
    column,
    is_number,
)

FORMATS: Final = ("matrix", "multimatrix")

_WORDS: Final = {"": 0.0, "false": 0.0, "true": 1.0, "x": 1.0}


class Matrix(NamedTuple):
    labels: list[str] | None
    rows: Sequence[Row]
    values: dict[str, float]  # of each different cell
    title: Sequence[Row]

    def at(self, row: int, place: int) -> float:
        cells = self.rows[row].fields
        return self.values[cells[place]] if place < len(cells) else 0.0


def find_matrix(rows: Sequence[Row], context: Context) -> Matrix | None:
    """The square of numbers that the rows hold, if they are not more likely edges."""
    for start in range(min(MAX_TITLE_LINES + 1, len(rows))):
        matrix = _square(rows[start:], rows[:start])
        if matrix and (context.format in FORMATS or _is_likely(matrix)):
            return matrix
        if len(rows[start].fields) > 1 and any(map(is_number, rows[start].fields[:2])):
            break
    for start in range(min(MAX_TITLE_LINES + 1, len(rows))):
        if matrix := _rearranged(rows[start], rows[start + 1 :], rows[:start]):
            return matrix
    if context.format in FORMATS:
        raise BadLineError(
            rows[0].line,
            "expected a square matrix of numbers, whose rows and columns have the same labels if "
            "they have any",
        )
    return None


def _square(rows: Sequence[Row], title: Sequence[Row]) -> Matrix | None:
    top, size = rows[0].fields, len(rows) - 1
    if abs(len(top) - size) > 1:
        return None
    below = rows[1:]
    labels: list[str] | None = top[-size:]
    has_corner = len(top) == size or not is_number(top[0])
    if (
        has_corner
        and size > 1
        and [row.fields[0] for row in below] == labels
        and len({*top[-size:]}) == size
    ):
        cells = [Row(line, fields[1:]) for line, fields in below]
        if max(len(row.fields) for row in cells) <= size and (values := _values(cells)):
            return Matrix(labels, cells, values, title)
    if len(top) == len(rows):
        labels, below = None, rows
    elif len({*top}) != size or (all(map(is_number, top)) and top != [*map(str, range(size))]):
        return None
    if any(len(row.fields) != len(top) for row in below) or not (values := _values(below)):
        return None
    return Matrix(labels, below, values, title)


def _rearranged(top: Row, rows: Sequence[Row], title: Sequence[Row]) -> Matrix | None:
    """A matrix whose columns are in another order than its rows, or that is damaged.

    Read as a table, two of its columns would pass for edges between 0 and 1.
    """
    places = {
        cell.casefold(): at for at, cell in enumerate(top.fields) if cell and not is_number(cell)
    }
    if len(places) < 3 or not 3 <= len(rows) <= 2 * len(places) or len(places) > 2 * len(rows):
        return None
    found = Counter(
        at for row in rows for at, cell in enumerate(row.fields) if cell.casefold() in places
    )
    if len(found) != 1 or 2 * found.total() <= max(len(rows), 4):
        return None
    (side,) = found
    labels = [row.fields[side] if side < len(row.fields) else "" for row in rows]
    if len(set(labels)) < len(labels):
        return None
    for row, label in zip(rows, labels, strict=True):
        if label.casefold() not in places:
            raise BadLineError(
                row.line, f"this looks like a matrix, but no column is {label!r:.40}"
            )
    order = [places[label.casefold()] for label in labels]
    cells = [
        Row(line, [fields[at] if at < len(fields) else "" for at in order]) for line, fields in rows
    ]
    others = [at for at in places.values() if at != side and at not in order]
    if len(others) > 1 or any(_values([Row(0, column(rows, at))]) for at in others):
        name = top.fields[others[-1]]
        raise BadLineError(top.line, f"this looks like a matrix, but no row is {name!r:.40}")
    if not (values := _values(cells)):
        line = next(row.line for row in cells if _values([row]) is None)
        raise BadLineError(line, "this looks like a matrix, but an entry is not a number")
    return Matrix(labels, cells, values, title)


def _values(rows: Sequence[Row]) -> dict[str, float] | None:
    values = {}
    for cell in set().union(*(row.fields for row in rows)):
        if is_number(cell):
            values[cell] = float(cell.replace(",", "."))
        elif cell.casefold() in _WORDS:
            values[cell] = _WORDS[cell.casefold()]
        else:
            return None
    return values


def _is_likely(matrix: Matrix) -> bool:
    size = len(matrix.rows)
    if size < 3:
        return False
    if _is_binary(matrix):
        return True
    if size == 3 and matrix.labels is None:  # Three edges with their weights are a square too.
        is_triangular = not any(matrix.at(a, b) for a, b in ((1, 0), (2, 0), (2, 1)))
        if _is_symmetric(matrix) and matrix.at(0, 1) < 0:  # a Laplacian, which is refused
            return True
        return _has_no_loops(matrix) and (is_triangular or _is_symmetric(matrix))
    return _has_no_loops(matrix) or _is_symmetric(matrix)


def _is_binary(matrix: Matrix) -> bool:
    return {*matrix.values.values()} <= {0, 1}


def _has_no_loops(matrix: Matrix) -> bool:
    return not any(matrix.at(vertex, vertex) for vertex in range(len(matrix.rows)))


def _is_symmetric(matrix: Matrix) -> bool:
    size = len(matrix.rows)
    return all(matrix.at(a, b) == matrix.at(b, a) for a in range(size) for b in range(a))


def read_matrix(matrix: Matrix, context: Context) -> Reading:
    """An edge runs from a row to a column."""
    context.skip(TITLE, [row.line for row in matrix.title])
    _check_values(matrix, context)
    entries = _entries(matrix)
    if not context.directed and all(entries.get((b, a)) == n for (a, b), n in entries.items()):
        entries = {(a, b): n for (a, b), n in entries.items() if a <= b}
    elif not context.directed and any((b, a) in entries for a, b in entries if a != b):
        context.warn("The matrix is not symmetric, so each entry is an edge of its own.")
    if context.format != "multimatrix":
        entries = dict.fromkeys(entries, 1)
    if sum(entries.values()) > MAX_EDGES:
        raise BadLineError(matrix.rows[0].line, f"a graph has at most {MAX_EDGES:,} edges")
    edges = tuple(edge for edge, count in entries.items() for _ in range(int(count)))
    labels = matrix.labels or list(map(str, range(len(matrix.rows))))
    named = (Row(row.line, [label]) for row, label in zip(matrix.rows, labels, strict=True))
    names = read_pairs(named, "", context).graph.names
    if len(names) < len(labels):
        raise BadLineError(matrix.rows[0].line, "two rows of the matrix have the same label")
    lines = [matrix.rows[tail].line for tail, _ in edges]
    return Reading(Graph(names, edges), lines, "an adjacency matrix")


def _entries(matrix: Matrix) -> dict[tuple[int, int], float]:
    entries: dict[tuple[int, int], float] = {}
    values = matrix.values
    for tail, (line, cells) in enumerate(matrix.rows):
        entries.update({(tail, at): values[cell] for at, cell in enumerate(cells) if values[cell]})
        if len(entries) > 2 * MAX_EDGES:
            raise BadLineError(line, f"a graph has at most {MAX_EDGES:,} edges")
    return entries


def _check_values(matrix: Matrix, context: Context) -> None:
    values, line = matrix.values.values(), matrix.rows[0].line
    are_whole = all(value.is_integer() for value in values)
    if not all(0 <= value < math.inf for value in values):
        raise BadLineError(line, "an adjacency matrix has no negative entries; 0 means no edge")
    if context.format == "multimatrix":
        if not are_whole:
            raise BadLineError(line, "a matrix that counts edges must hold whole numbers")
    elif not _is_binary(matrix):
        if are_whole and not context.directed and context.format is None:
            raise BadLineError(
                line,
                "the entries of this matrix could be weights (`--format matrix`), or numbers of "
                "parallel edges (`--format multimatrix`).",
            )
        context.remark("Each entry that is not 0 is one edge.")
