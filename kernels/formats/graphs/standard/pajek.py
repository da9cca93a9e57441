"""Pajek's .net: `*Vertices`, then any of `*Edges`, `*Arcs`, their lists, and `*Matrix`."""

import itertools
import re
from collections.abc import Iterator
from typing import Final

from treeswarm.kernels.formats.graphs.rows import BadLineError, Line
from treeswarm.kernels.formats.graphs.standard.builder import (
    GraphBuilder,
    check_edges,
    content_lines,
    expected,
    natural,
    real,
    second_graph,
)

MAX_CELLS: Final = 4_000_000  # of a matrix

_VERTEX: Final = re.compile(r'(\S+)\s*(?:"((?:[^"\\]|\\.)*+)"|"([^"]*)"|(\S*))')
_VERTEX_DATA: Final = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")


def parse(text: str, directed: bool) -> GraphBuilder:
    graph = GraphBuilder("Pajek", "Directed edges stand under `*Arcs`.")
    first_mode = relations = 0
    is_vertex_data = has_vertex_data = False
    for (line, heading), body in _sections(text):
        keyword, *sizes = heading.split()
        keyword = keyword.lower()
        if keyword == "*network":
            if graph.labels:
                raise second_graph(line)
            is_vertex_data = False
        elif keyword in _VERTEX_DATA or (is_vertex_data and keyword == "*vertices"):
            is_vertex_data = has_vertex_data = True
            continue
        elif keyword == "*vertices":
            first_mode = _read_vertices(graph, line, sizes, body)
        elif not graph.labels:
            raise expected(line, "`*Vertices`", heading)
        elif keyword in ("*edges", "*arcs", "*edgeslist", "*arcslist"):
            _read_edges(graph, keyword, body)
        elif keyword == "*matrix":
            _read_matrix(graph, line, first_mode, body, directed)
        else:
            raise expected(line, "`*Edges`, `*Arcs`, their lists, or `*Matrix`", heading)
        if stray := next(body, None):
            raise expected(stray.number, "`*Vertices`", stray.text)
        relations += "".join(sizes).startswith(":")
    graph.remarks += ["Its partitions and vectors are skipped."] * has_vertex_data
    if relations > 1:
        graph.warnings.append(f"The edges of all its {relations:,} relations are taken together.")
    return graph


def _sections(text: str) -> Iterator[tuple[Line, Iterator[Line]]]:
    heading = None

    def heading_of(line: Line) -> Line:
        nonlocal heading
        if line.text.startswith("*"):
            heading = line
        if heading is None:
            raise expected(line.number, "`*Vertices`", line.text)
        return heading

    for start, lines in itertools.groupby(content_lines(text, ("%", "#")), heading_of):
        next(lines)
        yield start, lines  # noqa: B031 (the rest of the group)


def _read_vertices(graph: GraphBuilder, line: int, sizes: list[str], body: Iterator[Line]) -> int:
    """Returns the size of a two-mode network's first part, or else 0."""
    if graph.labels:
        raise second_graph(line)
    wanted = "the number of vertices"
    vertices, first_mode = (natural(line, size, wanted) for size in [*(sizes or ["?"]), "0"][:2])
    graph.add_numbered(line, vertices, 1)
    for line, text in body:
        vertex = _VERTEX.match(text)
        if vertex is None or vertex[1] not in graph.labels:
            raise expected(line, f"a vertex from 1 to {vertices:,}", text)
        if graph.labels[vertex[1]] is not None:
            raise BadLineError(line, f"vertex {vertex[1]} is listed twice; is `*Edges` missing?")
        graph.labels[vertex[1]] = vertex[vertex.lastindex or 0].replace('\\"', '"')
    return first_mode


def _read_edges(graph: GraphBuilder, keyword: str, body: Iterator[Line]) -> None:
    is_arc, is_list = keyword.startswith("*arcs"), keyword.endswith("list")
    for line, text in body:
        tail, *rest = text.split()
        if is_list:
            check_edges(line, len(rest))
            for head in rest:
                graph.add_edge(line, tail, head, is_arc)
        else:
            graph.add_edge(line, tail, rest[0] if rest else None, is_arc)
            graph.weighted |= len(rest) > 1 and rest[1] not in ("1", "1.0")


def _read_matrix(
    graph: GraphBuilder, start: int, first_mode: int, body: Iterator[Line], directed: bool
) -> None:
    """A two-mode matrix joins the first part, in rows, to the second, in columns."""
    ids = list(graph.labels)
    tails, heads = ids[: first_mode or None], ids[first_mode:]
    cells = len(tails) * len(heads)
    if cells > MAX_CELLS:
        raise BadLineError(start, f"a matrix has at most {MAX_CELLS:,} entries; list the edges")
    found: dict[tuple[str, str], int] = {}
    count = 0
    for line, text in body:
        for field in text.split():
            if count < cells and field != "0" and (weight := real(line, field)):
                found[tails[count // len(heads)], heads[count % len(heads)]] = line
                graph.weighted |= weight != 1
            count += 1
        check_edges(line, len(found) // 2)
    if count != cells:
        raise BadLineError(start, f"this matrix needs {cells:,} entries, but has {count:,}")
    graph.add_matrix(found, directed)
