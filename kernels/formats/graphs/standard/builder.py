"""What the readers of all standard formats share: ids, names, directions, groups and limits."""

import re
from collections.abc import Iterator
from typing import Final

from treeswarm.kernels.formats.graphs.graph import (
    MAX_EDGES,
    MAX_NAME_CHARACTERS,
    MAX_VERTICES,
    Edge,
    Graph,
    shown,
)
from treeswarm.kernels.formats.graphs.rows import BadLineError, Line, Reading, counted

MAX_DEPTH: Final = 100
MAX_LINES: Final = 2 * MAX_EDGES  # of a format with one vertex or edge on a line
MAX_LINE_CHARACTERS: Final = 2_000_000  # The largest graph fits on sparse6's one line.

_NAME: Final = re.compile(rf"[^\ud800-\udfff]{{1,{MAX_NAME_CHARACTERS}}}")

Ends = tuple[str, str]  # the ids of an edge's tail and head


class GraphBuilder:
    """Collects vertices and edges in the file's order. Only its id identifies a vertex."""

    def __init__(self, taken_for: str, how_to_direct: str) -> None:
        self.taken_for, self.how_to_direct = taken_for, how_to_direct
        self.labels: dict[str, str | None] = {}  # of each id
        self.groups: set[str] = set()  # the ids of nodes that hold other nodes
        self.ends: list[Ends] = []
        self.lines: list[int] = []
        self.is_arc: list[bool] = []
        self.weighted = False
        self.remarks: list[str] = []
        self.warnings: list[str] = []

    def add_vertex(self, line: int, id: str | None, label: str | None = None) -> None:
        if not id:
            raise BadLineError(line, "this vertex has no id")
        if not _NAME.fullmatch(id):
            raise BadLineError(line, f"a name is text of at most {MAX_NAME_CHARACTERS} characters")
        if id in self.labels:
            raise BadLineError(line, f"two vertices have the id {shown(id)}")
        check_vertices(line, len(self.labels) + 1)
        self.labels[id] = label

    def add_numbered(self, line: int, vertices: int, first: int) -> None:
        check_vertices(line, vertices)
        self.labels = dict.fromkeys(map(str, range(first, first + vertices)))

    def add_edge(self, line: int, tail: str | None, head: str | None, is_arc: bool) -> None:
        """Its ends may be declared later."""
        if tail is None or head is None:
            raise BadLineError(line, "an edge needs both a source and a target")
        if len(self.ends) == MAX_EDGES:
            check_edges(line, MAX_EDGES + 1)
        self.ends.append((tail, head))
        self.lines.append(line)
        self.is_arc.append(is_arc)

    def add_matrix(self, entries: dict[Ends, int], directed: bool) -> None:
        """Add the entries that are not zero, each with its line, in the file's order.

        A matrix holds an undirected edge twice, as (i, j) and (j, i).
        """
        edges = entries
        if not directed:
            edges = {}
            for ends, line in entries.items():
                if ends[::-1] not in edges:
                    edges[ends] = line
        for (tail, head), line in edges.items():
            self.add_edge(line, tail, head, len(edges) == len(entries))
        if len(edges) == len(entries):
            return
        if 2 * len(edges) == len(entries) + sum(tail == head for tail, head in edges):
            self.remarks.append("The entries (i, j) and (j, i) are one edge.")
        else:
            self.warnings.append(
                "The matrix is not symmetric. Vertices that it joins in both directions, like "
                "those that it joins in one, are taken to have one edge."
            )

    def finish(self, directed: bool, simple: bool) -> Reading:
        ids = [id for id in self.labels if id not in self.groups]
        if not ids:
            raise BadLineError(1, f"read as {self.taken_for}, the graph has no vertices")
        edges = self._edges(ids)
        if directed and not all(self.is_arc):
            raise BadLineError(
                self.lines[self.is_arc.index(False)],
                "this edge is undirected, but the problem needs a directed graph. "
                f"{self.how_to_direct} For an undirected graph, did you mean `spanning-trees`?",
            )
        graph = Graph(self._names(ids), edges)
        if groups := len(self.labels) - len(ids):
            self.warnings.append(
                f"It has {counted(groups, 'group')} of vertices. A group is not taken for a vertex."
            )
        if not directed:
            self.remarks += ["The edges' directions are ignored."] * any(self.is_arc)
        if not directed and not simple:
            self._warn_of_both_directions(graph)
        self.remarks += ["The edges' weights are ignored."] * self.weighted
        return Reading(graph, self.lines, self.taken_for, self.remarks, self.warnings)

    def _edges(self, ids: list[str]) -> tuple[Edge, ...]:
        vertex = {id: at for at, id in enumerate(ids)}
        try:
            return tuple([(vertex[tail], vertex[head]) for tail, head in self.ends])
        except KeyError as error:
            id = error.args[0]
        line = next(line for line, ends in zip(self.lines, self.ends, strict=True) if id in ends)
        cause = "which the file does not declare as a vertex"
        if id in self.groups and id in self.labels:
            cause = "a group that holds a nested graph. Join the edge to a vertex, or ungroup it"
        raise BadLineError(line, f"this edge ends at {shown(id[:60])}, {cause}")

    def _names(self, ids: list[str]) -> tuple[str, ...]:
        labels = [" ".join((self.labels[id] or "").split()) for id in ids]
        if len(set(labels)) == len(ids) and all(map(_NAME.fullmatch, labels)):
            return tuple(labels)
        if any(labels):
            self.remarks.append(
                "Vertices are named by their ids, since a label is missing, repeated or too long."
            )
        return tuple(ids)

    def _warn_of_both_directions(self, graph: Graph) -> None:
        edges = set(graph.edges)
        for line, (tail, head) in zip(self.lines, graph.edges, strict=True):
            if tail != head and (head, tail) in edges:
                self.warnings.append(
                    f"{shown(graph.names[tail])} and {shown(graph.names[head])} (line {line}) are "
                    "joined in both directions. Each such pair counts as two parallel edges; "
                    "if one is meant, give `--format simple`."
                )
                return


class LineCounter:
    """The lines of offsets that never decrease, in linear time overall."""

    def __init__(self, text: str) -> None:
        self._text, self._offset, self._line = text, 0, 1

    def at(self, offset: int) -> int:
        self._line += self._text.count("\n", self._offset, offset)
        self._offset = offset
        return self._line


def check_vertices(line: int, vertices: int) -> None:
    if vertices > MAX_VERTICES:
        raise BadLineError(line, f"a graph has at most {MAX_VERTICES:,} vertices")


def check_edges(line: int, edges: int) -> None:
    if edges > MAX_EDGES:
        raise BadLineError(line, f"a graph has at most {MAX_EDGES:,} edges")


def check_depth(line: int, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise BadLineError(line, f"this is nested more than {MAX_DEPTH} levels deep")


def second_graph(line: int) -> BadLineError:
    return BadLineError(line, "a second graph starts here; save each graph in a file of its own")


def expected(line: int, wanted: str, found: str) -> BadLineError:
    if not found:
        return BadLineError(line, f"expected {wanted}, but the file ends: it seems to be cut off")
    return BadLineError(line, f"expected {wanted}, not {found[:40]!r}")


def content_lines(text: str, comment: str | tuple[str, ...] = ()) -> Iterator[Line]:
    """The lines, stripped, that are not blank and do not start with `comment`."""
    if text.count("\n") > MAX_LINES:
        raise BadLineError(MAX_LINES + 1, f"a file in this format has at most {MAX_LINES:,} lines")
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if len(line) > MAX_LINE_CHARACTERS:
            raise BadLineError(number, f"a line has at most {MAX_LINE_CHARACTERS:,} characters")
        if line and not line.startswith(comment):
            yield Line(number, line)


def natural(line: int, field: str, wanted: str) -> int:
    if not (field.isdecimal() and len(field) < 19):
        raise expected(line, wanted, field)
    return int(field)


def real(line: int, field: str) -> float:
    try:
        value = float(field)
    except ValueError:
        raise expected(line, "a number", field) from None
    if value != value:
        raise expected(line, "a number", field)
    return value
