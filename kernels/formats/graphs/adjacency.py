"""Lists of each vertex's neighbours: networkx's adjacency lists, and METIS."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Final

from treeswarm.kernels.formats.graphs.both_ways import fold, is_both_ways
from treeswarm.kernels.formats.graphs.context import Context
from treeswarm.kernels.formats.graphs.graph import MAX_EDGES, Edge
from treeswarm.kernels.formats.graphs.names import read_pairs
from treeswarm.kernels.formats.graphs.numbered import check_size, numbered_graph, whole
from treeswarm.kernels.formats.graphs.rows import BadLineError, Line, Reading, Row, is_number

METIS_SUFFIXES: Final = (".graph", ".metis")


def is_adjlist(rows: Sequence[Row], comments: Sequence[Line], context: Context) -> bool:
    """Whether each vertex has one row, and they cannot well be edges with their weights."""
    if all(len(row.fields) <= 2 for row in rows):
        return False
    vertices = {row.fields[0] for row in rows}
    if len(vertices) < len(rows):
        return False
    if context.suffix in (".adjlist", ".adj") or _is_from_networkx(comments):
        return True
    if not all(vertices.issuperset(row.fields) for row in rows):
        return False
    if any(row.fields[0] in row.fields[1:] for row in rows):
        return False
    if any(len(row.fields) == 1 for row in rows) or not any(map(is_number, vertices)):
        return True
    neighbours = {fields[0]: set(fields[1:]) for _, fields in rows}
    return all(name in neighbours[other] for name in neighbours for other in neighbours[name])


def _is_from_networkx(comments: Sequence[Line]) -> bool:
    return any(line.text.startswith("# GMT") for line in comments[:3])


def read_adjlist(rows: Sequence[Row], context: Context) -> Reading:
    if sum(len(row.fields) - 1 for row in rows) > MAX_EDGES:
        raise BadLineError(rows[-1].line, f"a graph has at most {MAX_EDGES:,} edges")
    return fold(read_pairs(_pairs(rows), "adjacency lists", context), context)


def _pairs(rows: Sequence[Row]) -> Iterator[Row]:
    for line, (vertex, *neighbours) in rows:
        if "{}" in neighbours:
            raise BadLineError(line, "a list of neighbours cannot have attributes")
        yield Row(line, [vertex])
        yield from (Row(line, [vertex, neighbour]) for neighbour in neighbours if neighbour)


def is_multiline_adjlist(rows: Sequence[Row], comments: Sequence[Line]) -> bool:
    return _is_from_networkx(comments) and any(row.fields[1:] == ["{}"] for row in rows)


def read_multiline_adjlist(rows: Sequence[Row], context: Context) -> Reading:
    """networkx's other form: a vertex and its degree, and then a line for each neighbour."""
    pairs, rest = [], iter(rows)
    for line, fields in rest:
        degree = whole(fields[1]) if len(fields) == 2 else None
        neighbours = list(itertools.islice(rest, degree or 0))
        if len(neighbours) != degree:
            raise BadLineError(line, "expected a vertex and how many neighbours follow it")
        pairs.append(Row(line, fields[:1]))
        pairs += [Row(row.line, [fields[0], row.fields[0]]) for row in neighbours]
    return read_pairs(pairs, "multiline adjacency lists", context)


def read_metis(lines: Sequence[Line], comments: Sequence[Line]) -> Reading:
    """`n m`, and then a line of neighbours for each vertex, which is blank if it has none."""
    top = lines[0].number
    size = [whole(field) for field in lines[0].text.split()]
    if not 2 <= len(size) <= 4 or None in size:
        raise BadLineError(top, "expected METIS's `n m`, the numbers of vertices and of edges")
    vertices, edges, code, weights = [*(number or 0 for number in size), 0, 0][:4]
    check_size(top, vertices, edges)
    start = bool(code // 100) + bool(code // 10 % 10) * (weights or 1)
    texts, skipped = dict(lines[1:]), {line.number for line in comments}
    places = (number for number in itertools.count(top + 1) if number not in skipped)
    arcs: list[Edge] = []
    where: list[int] = []
    for vertex, number in zip(range(vertices), places, strict=False):
        for field in texts.pop(number, "").split()[start :: 1 + bool(code % 10)]:
            neighbour = int(field) if field.isdecimal() and len(field) < 10 else 0
            if not 1 <= neighbour <= vertices or neighbour == vertex + 1 or len(arcs) > 2 * edges:
                raise BadLineError(
                    number, f"in METIS, {field!r:.40} is no neighbour, or one too many"
                )
            arcs.append((vertex, neighbour - 1))
            where.append(number)
    if texts or len(arcs) != 2 * edges or (arcs and not is_both_ways(arcs)):
        raise BadLineError(
            top, f"METIS needs {vertices:,} lines that give each of {edges:,} edges both ways"
        )
    kept = [at for at, (tail, head) in enumerate(arcs) if tail < head]
    graph = numbered_graph(vertices, 1, [arcs[at] for at in kept])
    remarks = ["Each edge runs from its lower vertex to its higher."]
    return Reading(graph, [where[at] for at in kept], "METIS", remarks)


def metis_if_it_fits(lines: Sequence[Line], comments: Sequence[Line]) -> Reading | None:
    size = lines[0].text.split()
    if len(size) < 2 or not 1 < len(lines) - 1 <= (whole(size[0]) or 0):
        return None
    try:
        return read_metis(lines, comments)
    except BadLineError:
        return None


def choose_nm_or_metis(nm: Reading, metis: Reading, line: int, context: Context) -> Reading:
    """A file in which every vertex has two neighbours is valid in both formats."""
    edges = sorted((min(edge), max(edge)) for edge in nm.graph.edges)
    if edges == sorted(metis.graph.edges):
        return nm
    if context.suffix in METIS_SUFFIXES:
        return metis
    context.doubt(
        line,
        "this could be `n m` above edges (`--format nm`), or above METIS's lists of neighbours "
        "(`--format metis`).",
        likely_wrong=len(set(edges)) < len(edges),
    )
    return nm
