"""A graph that a script gives in place of a file: a networkx graph, or a list or array of edges."""

import itertools
import logging
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from pathlib import Path
from typing import Any, Final, NamedTuple

from treeswarm.kernels.contract import InputError
from treeswarm.kernels.formats.graphs.graph import (
    MAX_EDGES,
    MAX_NAME_CHARACTERS,
    MAX_VERTICES,
    Graph,
    shown,
)
from treeswarm.kernels.formats.graphs.reader import read_graph_file
from treeswarm.kernels.formats.objects import counted, described, items_of, plain

_NETWORKX: Final = ("is_directed", "is_multigraph", "nodes", "edges")
_FROM_MATRIX: Final = "for an adjacency matrix, give `networkx.from_numpy_array(matrix)`"

Pair = tuple[Hashable, Hashable]

log = logging.getLogger("treeswarm")


class GivenGraph(NamedTuple):
    graph: Graph
    file: Path | None = None
    lines: Sequence[int] = ()  # where each edge stands in its file

    def place(self, edge: int | None = None) -> str:
        """What a message about the graph, or about one edge, begins with."""
        if self.file is None:
            return ""
        line = f", line {self.lines[edge]}" if edge is not None and self.lines else ""
        return f"{self.file}{line}: "


def given_graph(given: object, format: str | None, *, directed: bool) -> GivenGraph:
    """The graph in a file or an object; `directed` if the family heeds that. Raises InputError."""
    if isinstance(given, Path):
        reading = read_graph_file(given, format, directed)
        return GivenGraph(reading.graph, given, reading.lines)
    if format is not None:
        raise InputError(f"format is for a file, and the graph is {described(given)}")
    graph = _from_networkx(given, directed) if _is_networkx(given) else _from_edges(given)
    if not directed:
        _warn_of_both_ways(graph)
    return GivenGraph(graph)


def _is_networkx(given: object) -> bool:
    return not isinstance(given, type) and all(hasattr(given, member) for member in _NETWORKX)


def _from_networkx(given: Any, directed: bool) -> Graph:
    if directed and not given.is_directed():
        raise InputError(
            f"the graph is an undirected {type(given).__name__}, so its edges put nothing in "
            "order. Give a DiGraph; or did you mean `spanning-trees`?"
        )
    edges = _at_most_max_edges(given.edges(data=True))
    graph = _named([edge[:2] for edge in edges], given.nodes)
    remarks = ["The edges' directions are ignored."] * (given.is_directed() and not directed)
    remarks += ["The edges' weights are ignored."] * any("weight" in edge[2] for edge in edges)
    _tell(f"a networkx {type(given).__name__}", graph, remarks)
    return graph


def _from_edges(given: object) -> Graph:
    items = items_of(given)
    if items is None:
        raise InputError(
            "a graph must be a file's name, a networkx graph, or a list or array of edges, "
            f"not {described(given)}"
        )
    rows = _at_most_max_edges(items)
    pairs = [_pair(row, at, len(rows)) for at, row in enumerate(rows)]
    if isinstance(given, set | frozenset):  # Its order, and so the job's id, would vary.
        pairs.sort(key=lambda pair: [*map(_name_of, pair)])
    graph = _named(pairs, ())
    _tell("a list of edges", graph, [])
    if _may_be_a_matrix(rows):
        log.warning("The graph's 2 by 2 numbers are read as two edges; %s.", _FROM_MATRIX)
    return graph


def _at_most_max_edges(edges: Iterable[Any]) -> list[Any]:
    taken = list(itertools.islice(edges, MAX_EDGES + 1))
    if len(taken) > MAX_EDGES:
        raise InputError(f"a graph has at most {MAX_EDGES:,} edges")
    return taken


def _pair(row: object, at: int, rows: int) -> Pair:
    """From `(a, b)`, or from networkx's `(a, b, attributes)`."""
    ends = plain(row)
    if not isinstance(ends, list | tuple):
        raise InputError(f"the edge at index {at:,} must be a pair, not {described(row)}")
    if len(ends) != 2 and not (len(ends) == 3 and isinstance(ends[2], Mapping)):
        hint = _FROM_MATRIX if len(ends) == rows > 2 else "give each edge's two vertices alone"
        raise InputError(
            f"the edge at index {at:,} must be a pair, but has {counted(len(ends), 'item')}; {hint}"
        )
    for end in ends[:2]:
        if not _is_vertex(end):
            raise InputError(f"the edge at index {at:,} has {end!r:.40}, which cannot be a vertex")
    return ends[0], ends[1]


def _is_vertex(end: object) -> bool:
    """None and NaN stand for an empty cell, and pandas's NA cannot even be compared."""
    try:
        hash(end)
        return end is not None and bool(end == end)
    except TypeError:
        return False


def _may_be_a_matrix(rows: Sequence[Any]) -> bool:
    """A zero diagonal is the sign of one. A tuple is how an edge is written, and not a row."""
    is_square = len(rows) == 2 and all(type(row) is list and len(row) == 2 for row in rows)
    return is_square and rows[0][0] == rows[1][1] == 0


def _named(pairs: Sequence[Pair], nodes: Iterable[Hashable]) -> Graph:
    """Numbered in the order of first mention, as in an edge list, so that the job is the same."""
    numbers: dict[Hashable, int] = {}
    for vertex in itertools.chain(itertools.chain.from_iterable(pairs), nodes):
        if numbers.setdefault(vertex, len(numbers)) >= MAX_VERTICES:
            raise InputError(f"a graph has at most {MAX_VERTICES:,} vertices")
    if not numbers:
        raise InputError("the graph is empty")
    named: dict[str, Hashable] = {}
    for vertex in numbers:
        name = _name_of(vertex)
        if not 1 <= len(name) <= MAX_NAME_CHARACTERS:
            raise InputError(
                f"a vertex's name has 1 to {MAX_NAME_CHARACTERS} characters, "
                f"and {name!r:.40} has {len(name):,}"
            )
        if name in named:
            raise InputError(
                f"the vertices {named[name]!r:.40} and {vertex!r:.40} would both be named "
                f"{shown(name)}; rename one"
            )
        named[name] = vertex
    return Graph(tuple(named), tuple((numbers[tail], numbers[head]) for tail, head in pairs))


def _name_of(vertex: object) -> str:
    vertex = plain(vertex)
    try:
        name = _literal(vertex) if type(vertex) in (tuple, frozenset, float) else f"{vertex!s}"
        return name.encode().decode()
    except ValueError as error:  # Half a surrogate pair, or a number of thousands of digits.
        raise InputError(f"a vertex's name cannot be written as text: {error}") from None


def _literal(part: object) -> str:
    """As `repr`, but the same for numpy's numbers as for Python's, and in every process."""
    part = plain(part)
    if type(part) is tuple:
        return "(" + ", ".join(map(_literal, part)) + "," * (len(part) == 1) + ")"
    if isinstance(part, Set):
        return "{" + ", ".join(sorted(map(_literal, part))) + "}"
    # `numpy.loadtxt` gives floats for the whole numbers of a file.
    return repr(int(part) if isinstance(part, float) and part.is_integer() else part)


def _tell(taken_for: str, graph: Graph, remarks: Sequence[str]) -> None:
    vertices = counted(len(graph.names), "vertex", "vertices")
    summary = f"Read {taken_for}: {vertices}, {counted(len(graph.edges), 'edge')}."
    log.info("%s", " ".join([summary, *remarks]))


def _warn_of_both_ways(graph: Graph) -> None:
    arcs = Counter((tail, head) for tail, head in graph.edges if tail != head)
    if arcs and all(arcs[head, tail] == count for (tail, head), count in arcs.items()):
        log.warning(
            "The graph gives every edge both ways, and each way counts as an edge of its own. "
            "For a simple graph, give `networkx.Graph(graph)`."
        )
