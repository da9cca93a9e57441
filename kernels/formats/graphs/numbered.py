"""The formats that declare their size and number their vertices: `n m`, DIMACS and graph6."""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Final

from treeswarm.kernels.formats.graphs.graph import MAX_EDGES, MAX_VERTICES, Edge, Graph
from treeswarm.kernels.formats.graphs.rows import (
    MAX_TITLE_LINES,
    BadLineError,
    Line,
    Reading,
    Row,
    counted,
)

SURE_EDGES: Final = 10  # So many rows do not match a count in the first row by chance.

_WHOLE: Final = re.compile(r"\+?(\d{1,18})(?:[.,]0*)?")
_DIMACS_SIZE: Final = re.compile(r"\s*p\s+[a-z]+\s+\d+\s+\d+\s*", re.IGNORECASE)
_GRAPH6: Final = re.compile(r"(?:>>(?:di)?graph6<<)?(&?)(~[?-~]{3}|[?-}])([?-~]*)")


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


def doubt_about_nm(rows: Sequence[Row]) -> list[str]:
    """Why a first row of two numbers was not taken for `n m`."""
    size = _size(rows[0])
    if size is None or size[0] < 2:
        return []
    return [f"Line {rows[0].line} is taken for an edge, since as `n m` it does not fit the rest."]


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
    rest = (line for line in lines if line.text.split()[:1] not in (["c"], ["C"]))
    return any(
        _DIMACS_SIZE.fullmatch(line.text) for line in itertools.islice(rest, MAX_TITLE_LINES + 1)
    )


def read_dimacs(lines: Sequence[Line]) -> Reading:
    rows = [Row(line.number, line.text.lower().split()) for line in lines]
    rows = [row for row in rows if row.fields[:1] not in (["c"], ["n"])]  # `n` weighs a vertex.
    size = _size(Row(0, rows[0].fields[2:])) if rows and rows[0].fields[:1] == ["p"] else None
    if size is None:
        raise BadLineError(rows[0].line if rows else 1, "expected DIMACS's `p edge VERTICES EDGES`")
    if rows[0].fields[1] in ("cnf", "wcnf"):
        raise BadLineError(rows[0].line, "this is a formula, not a graph")
    edges = [Row(line, fields[fields[:1] in (["e"], ["a"]) :]) for line, fields in rows[1:]]
    return _read_sized("DIMACS", rows[0].line, size, edges)


def _read_sized(taken_for: str, line: int, size: tuple[int, int], rows: Sequence[Row]) -> Reading:
    vertices, edges = size
    if len(rows) != edges:
        verdict = "it seems to be cut off" if len(rows) < edges else "correct the count"
        promise = f"this line promises {counted(edges, 'edge')}, but the file has {len(rows):,}"
        raise BadLineError(line, f"{promise}: {verdict}")
    _check_size(line, vertices, edges)
    numbers = {field: whole(field) for field in {f for row in rows for f in row.fields[:2]}}
    first = 0 if 0 in numbers.values() and vertices not in numbers.values() else 1
    vertex = {
        field: number - first
        for field, number in numbers.items()
        if number is not None and 0 <= number - first < vertices
    }
    pairs = []
    for row in rows:
        if not 2 <= len(row.fields) <= 3 or not all(map(vertex.__contains__, row.fields[:2])):
            wanted = f"two vertices from {first} to {vertices - 1 + first}"
            raise BadLineError(row.line, f"expected {wanted}, not {' '.join(row.fields)!r:.40}")
        pairs.append((vertex[row.fields[0]], vertex[row.fields[1]]))
    remarks = ["Its vertices are numbered from 0."] * (first == 0)
    remarks += ["The third column is ignored."] * any(len(row.fields) > 2 for row in rows)
    return Reading(_numbered(vertices, first, pairs), [r.line for r in rows], taken_for, remarks)


def is_graph6(lines: Sequence[Line]) -> bool:
    """Whether the first line has graph6's letters, and just as many as its size calls for."""
    text = lines[0].text.strip()
    match = _GRAPH6.fullmatch(text)
    if match is None or not all(_GRAPH6.fullmatch(line.text.strip()) for line in lines[1:9]):
        return text.startswith((">>graph6<<", ">>digraph6<<"))
    return len(lines) == 1 or len(match[3]) == _graph6_size(match)[1]


def read_graph6(lines: Sequence[Line]) -> Reading:
    line = lines[0].number
    match = _GRAPH6.fullmatch(lines[0].text.strip())
    if match is None:
        raise BadLineError(line, "this is not graph6, which has only the characters from ? to ~")
    if len(lines) > 1:
        raise BadLineError(lines[1].number, "a graph6 file may hold only one graph")
    (vertices, length), directed, letters = _graph6_size(match), bool(match[1]), match[3]
    if len(letters) != length:
        raise BadLineError(
            line,
            f"as graph6, {counted(vertices, 'vertex', 'vertices')} need {length:,} characters "
            f"after the size, not {len(letters):,}. For a single vertex, give `--format edges`.",
        )
    bits = _bits(letters)
    _check_size(line, vertices, bits.count("1"))
    edges = list(_graph6_edges(bits, vertices, directed))
    remarks = ["Each edge runs from its lower vertex to its higher."] * (not directed)
    taken_for = "digraph6" if directed else "graph6"
    return Reading(_numbered(vertices, 0, edges), [line] * len(edges), taken_for, remarks)


def _bits(letters: str) -> str:
    return letters.translate({63 + value: f"{value:06b}" for value in range(64)})


def _graph6_size(match: re.Match[str]) -> tuple[int, int]:
    """The number of vertices, and of the characters that their matrix takes."""
    vertices = int(_bits(match[2].removeprefix("~")), 2)
    cells = vertices * vertices if match[1] else vertices * (vertices - 1) // 2
    return vertices, -(-cells // 6)


def _graph6_edges(bits: str, vertices: int, directed: bool) -> Iterator[Edge]:
    start = 0
    for vertex in range(vertices):
        end = start + (vertices if directed else vertex)
        for one in re.finditer("1", bits[start:end]):
            yield (vertex, one.start()) if directed else (one.start(), vertex)
        start = end


def _check_size(line: int, vertices: int, edges: int) -> None:
    if not 1 <= vertices <= MAX_VERTICES:
        raise BadLineError(line, f"a graph has 1 to {MAX_VERTICES:,} vertices, not {vertices:,}")
    if edges > MAX_EDGES:
        raise BadLineError(line, f"a graph has at most {MAX_EDGES:,} edges, not {edges:,}")


def _numbered(vertices: int, first: int, edges: Sequence[Edge]) -> Graph:
    return Graph(tuple(map(str, range(first, first + vertices))), tuple(edges))
