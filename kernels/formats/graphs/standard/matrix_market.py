"""Matrix Market: a square matrix, whose entry (i, j) is an edge from i to j unless it is zero."""

from collections.abc import Iterator
from typing import Final

from treeswarm.kernels.formats.graphs.rows import BadLineError, Line, counted
from treeswarm.kernels.formats.graphs.standard.builder import (
    Ends,
    GraphBuilder,
    check_edges,
    content_lines,
    expected,
    natural,
    real,
)

_NUMBERS_IN_VALUE: Final = {
    "pattern": 0,
    **dict.fromkeys(("integer", "unsigned-integer", "real", "double"), 1),
    "complex": 2,
}
_SYMMETRIES: Final = ("general", "symmetric", "skew-symmetric", "hermitian")

Entry = tuple[int, Ends, list[str]]  # its line, its row and column, and its value


def parse(text: str, directed: bool) -> GraphBuilder:
    graph = GraphBuilder("Matrix Market", "Only a `general` matrix has directions.")
    layout, numbers, symmetry = _banner(text)
    lines = content_lines(text, ("%", "#"))
    line, size = next(lines, (1, ""))
    fields = size.split()
    if len(fields) != 2 + (layout == "coordinate"):
        raise expected(line, "the size of the matrix", size)
    vertices, columns, *promised = (natural(line, field, "a size") for field in fields)
    if vertices != columns:
        raise BadLineError(
            line, f"an adjacency matrix is square, but this is {vertices:,} by {columns:,}"
        )
    graph.add_numbered(line, vertices, 1)
    if promised:
        check_edges(line, (promised[0] + 1) // 2 if symmetry == "general" else promised[0])
        entries = _coordinate_entries(lines, vertices)
    else:
        side = vertices - (symmetry == "skew-symmetric")
        promised = [vertices**2 if symmetry == "general" else side * (side + 1) // 2]
        entries = _array_entries(lines, vertices, symmetry)
    found = _nonzero(graph, entries, numbers, symmetry, line, promised[0])
    if symmetry == "general":
        graph.add_matrix(found, directed)
    else:
        for (row, column), line in found.items():
            graph.add_edge(line, row, column, False)
    return graph


def _banner(text: str) -> tuple[str, int, str]:
    for line, banner in content_lines(text[:100_000], "#"):
        match banner.lower().lstrip("%").split():
            case ["matrixmarket", "matrix", "coordinate" | "array" as layout, field, symmetry] if (
                field in _NUMBERS_IN_VALUE
                and symmetry in _SYMMETRIES
                and (layout, field) != ("array", "pattern")
            ):
                return layout, _NUMBERS_IN_VALUE[field], symmetry
            case ["matrixmarket", *_]:
                raise expected(line, "`%%MatrixMarket matrix LAYOUT FIELD SYMMETRY`", banner)
    raise BadLineError(1, "Matrix Market starts with `%%MatrixMarket matrix`")


def _coordinate_entries(lines: Iterator[Line], vertices: int) -> Iterator[Entry]:
    index = {id: id for id in map(str, range(1, vertices + 1))}  # one string for all uses
    for line, text in lines:
        fields = text.split()
        try:
            place = index[fields[0]], index[fields[1]]
        except LookupError:
            raise expected(line, f"a row and a column from 1 to {vertices:,}", text) from None
        yield line, place, fields[2:]


def _array_entries(lines: Iterator[Line], vertices: int, symmetry: str) -> Iterator[Entry]:
    """Column by column, and of a matrix with symmetry only the lower triangle."""
    ids = list(map(str, range(1, vertices + 1)))
    for column in range(vertices):
        first = 0 if symmetry == "general" else column + (symmetry == "skew-symmetric")
        for row, (line, text) in zip(range(first, vertices), lines, strict=False):
            yield line, (ids[row], ids[column]), text.split()
    if extra := next(lines, None):
        raise BadLineError(extra.number, "the matrix is complete before this line")


def _nonzero(
    graph: GraphBuilder,
    entries: Iterator[Entry],
    numbers: int,
    symmetry: str,
    size_line: int,
    promised: int,
) -> dict[Ends, int]:
    """The line of each entry that is not zero."""
    found: dict[Ends, int] = {}
    count = zeros = repeat = 0
    for line, place, value in entries:
        count += 1
        if len(value) != numbers:
            raise BadLineError(line, f"by the banner, a value is {counted(numbers, 'number')}")
        if value:
            weight = (
                real(line, value[0]) if numbers == 1 else complex(*(real(line, v) for v in value))
            )
            if not weight:
                zeros += 1
                continue
            graph.weighted |= weight != 1
        if place in found or (symmetry != "general" and place[::-1] in found):
            repeat = repeat or line
        else:
            found[place] = line
    if count != promised:
        verdict = "it seems to be cut off" if count < promised else "correct the count"
        promise = f"this line promises {counted(promised, 'entry', 'entries')}"
        raise BadLineError(size_line, f"{promise}, but the file has {count:,}: {verdict}")
    if zeros:
        graph.remarks.append(f"It has {counted(zeros, 'zero')}. A zero is no edge.")
    if repeat:
        graph.warnings.append(f"An entry that is given again is still one edge (line {repeat}).")
    return found
