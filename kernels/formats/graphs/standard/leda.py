"""LEDA's native format: a header, and then counted lists of vertices and of edges."""

import re
from typing import Final

from treeswarm.kernels.formats.graphs.rows import Line
from treeswarm.kernels.formats.graphs.standard.builder import (
    GraphBuilder,
    check_edges,
    content_lines,
    expected,
    natural,
)

_VERTEX: Final = re.compile(r"\|\{(.*)\}\|")
_EDGE: Final = re.compile(r"(\d+)\s+(\d+)\s+(?:\d+\s+)?\|\{(.*)\}\|")


def parse(text: str, directed: bool) -> GraphBuilder:
    graph = GraphBuilder("LEDA", "A directed graph has -1, not -2, in its header.")
    lines, end = content_lines(text, "#"), Line(text.count("\n") + 1, "")
    line, content = next(lines, end)
    if content != "LEDA.GRAPH":
        raise expected(line, "`LEDA.GRAPH`", content)
    _vertex_type, _edge_type, (line, content) = (next(lines, end) for _ in range(3))
    is_arc = content != "-2"
    if content in ("-1", "-2"):  # Old files, which are directed, have no such line.
        line, content = next(lines, end)
    graph.add_numbered(line, natural(line, content, "the number of vertices"), 1)
    for id in graph.labels:
        line, content = next(lines, end)
        if not (vertex := _VERTEX.fullmatch(content)):
            raise expected(line, "a vertex, such as `|{a}|`", content)
        graph.labels[id] = vertex[1]
    line, content = next(lines, end)
    edges = natural(line, content, "the number of edges")
    check_edges(line, edges)
    for _ in range(edges):
        line, content = next(lines, end)
        if not (edge := _EDGE.fullmatch(content)):
            raise expected(line, "an edge, such as `1 2 0 |{}|`", content)
        graph.add_edge(line, edge[1], edge[2], is_arc)
        graph.weighted |= bool(edge[3])
    if extra := next(lines, None):
        raise expected(extra.number, f"nothing after the {edges:,} edges", extra.text)
    return graph
