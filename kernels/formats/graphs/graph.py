"""A graph with named vertices: its form in a problem, and its names in a line of text."""

import json
from typing import Final, NamedTuple

from treeswarm.kernels.contract import InputError, Problem

MAX_VERTICES: Final = 100_000
MAX_EDGES: Final = 500_000  # The complete graph on 1,000 vertices fits.
MAX_NAME_CHARACTERS: Final = 200

Edge = tuple[int, int]


class Graph(NamedTuple):
    """Vertices are numbered from 0. Edges are in the file's order, with its repeats and loops."""

    names: tuple[str, ...]
    edges: tuple[Edge, ...]

    def as_problem(self) -> Problem:
        return {"names": self.names, "edges": self.edges}


def graph_of(problem: Problem) -> Graph:
    """The graph under a problem's keys "names" and "edges". Raises InputError."""
    if not isinstance(problem, dict):
        raise InputError("a graph has names and edges")
    names, edges = problem.get("names"), problem.get("edges")
    if type(names) is not tuple or not 1 <= len(names) <= MAX_VERTICES:
        raise InputError(f"a graph must have 1 to {MAX_VERTICES:,} named vertices")
    if not all(type(name) is str and 1 <= len(name) <= MAX_NAME_CHARACTERS for name in names):
        raise InputError(f"a vertex's name must be text of 1 to {MAX_NAME_CHARACTERS} characters")
    if len(set(names)) < len(names):
        raise InputError("two vertices have the same name")
    if type(edges) is not tuple or len(edges) > MAX_EDGES:
        raise InputError(f"a graph must have a list of at most {MAX_EDGES:,} edges")
    size = len(names)
    for edge in edges:
        if type(edge) is not tuple or len(edge) != 2:
            raise InputError(f"an edge must be a pair, not {edge!r:.40}")
        tail, head = edge
        if not (type(tail) is type(head) is int and 0 <= tail < size and 0 <= head < size):
            raise InputError(f"the edge {edge!r:.40} does not join two of the {size:,} vertices")
    return Graph(names, edges)


def shown_names(graph: Graph) -> tuple[str, ...]:
    """The names as they stand in a listing or a message."""
    return tuple(map(shown, graph.names))


def shown(name: str) -> str:
    """A name as it is; or, if it holds a space, a quote or a control code, as a JSON string."""
    if name.isprintable() and not any(mark in name for mark in " \"'"):
        return name
    return '"' + "".join(map(_escaped, name)) + '"'


def _escaped(character: str) -> str:
    return json.dumps(character, ensure_ascii=not character.isprintable())[1:-1]
