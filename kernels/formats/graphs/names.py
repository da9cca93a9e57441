"""The graph of rows that hold an edge's two names, or a vertex's one."""

import itertools
import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Final

from treeswarm.kernels.formats.graphs.context import Context
from treeswarm.kernels.formats.graphs.graph import (
    MAX_EDGES,
    MAX_NAME_CHARACTERS,
    MAX_VERTICES,
    Graph,
    shown,
)
from treeswarm.kernels.formats.graphs.rows import BadLineError, Reading, Row, is_number

MISSING: Final = frozenset({"na", "n/a", "nan", "null", "none", "-", "–", "—"})

_WHOLE: Final = re.compile(r"(-?\d+)(?:[.,]0+)?")
_EXPONENT: Final = re.compile(r"-?\d(?:\.\d+[eE][-+]?|[eE][-+])\d\d?")


def read_pairs(rows: Iterable[Row], taken_for: str, context: Context) -> Reading:
    """Vertices are numbered as they first appear."""
    vertices: dict[str, int] = {}
    by_field: dict[str, int] = {}
    edges, lines = [], []
    for line, fields in rows:
        for field in fields or [""]:
            if field not in by_field:
                by_field[field] = _add_vertex(vertices, field, line)
        if len(fields) == 2:
            edges.append((by_field[fields[0]], by_field[fields[1]]))
            lines.append(line)
            if len(edges) > MAX_EDGES:
                raise BadLineError(line, f"a graph has at most {MAX_EDGES:,} edges")
    if not vertices:
        raise BadLineError(1, "the graph is empty")
    graph = _merge_numbers(Graph(tuple(vertices), tuple(edges)), context)
    _note_doubts(graph.names, context)
    return Reading(graph, lines, taken_for)


def _add_vertex(vertices: dict[str, int], field: str, line: int) -> int:
    # One spelling for what looks the same: any kind of space, an accent in or after its letter.
    name = unicodedata.normalize("NFC", " ".join(field.split()))
    if not name:
        raise BadLineError(line, "a vertex's name is missing")
    if len(name) > MAX_NAME_CHARACTERS:
        raise BadLineError(line, f"a name has at most {MAX_NAME_CHARACTERS} characters")
    vertex = vertices.setdefault(name, len(vertices))
    if vertex == MAX_VERTICES:
        raise BadLineError(line, f"a graph has at most {MAX_VERTICES:,} vertices")
    return vertex


def _merge_numbers(graph: Graph, context: Context) -> Graph:
    """Take 2 and 2.0 for one vertex: pandas writes a column with a gap in it as floats."""
    bare = list(itertools.takewhile(bool, map(_whole, graph.names)))
    vertices = {name: vertex for vertex, name in enumerate(dict.fromkeys(bare))}
    if len(bare) < len(graph.names) or len(vertices) == len(bare):
        return graph
    context.remark("A number is the same vertex however it is written, as 2 or 2.0.")
    edges = tuple((vertices[bare[tail]], vertices[bare[head]]) for tail, head in graph.edges)
    return Graph(tuple(vertices), edges)


def _whole(name: str) -> str:
    """The digits of a whole number; for any other name, none."""
    name = unicodedata.normalize("NFKC", name)
    match = _WHOLE.fullmatch(f"{Decimal(name):f}" if _EXPONENT.fullmatch(name) else name)
    return match[1] if match else ""


def _note_doubts(names: Sequence[str], context: Context) -> None:
    """Point out a name that may stand for no name, and the first two that may be meant as one."""
    if missing := next((name for name in names if name.casefold() in MISSING), None):
        context.warn(f"{missing} is taken for a vertex. If it means none, leave its cell empty.")
    words = list(itertools.islice((name for name in names if not is_number(name)), 3))
    if not missing and 1 <= len(words) <= 2 and len(names) > 5 and len(words[0]) > 1:
        context.warn(f"{shown(words[0])} is taken for a vertex, though most others are numbers.")
    if halved := next((name for name in names if name.count("(") > name.count(")")), None):
        context.warn(
            f"{shown(halved)} is taken for a vertex, though its bracket is not closed. Put a name "
            "in double quotes if it holds a separator, and write an edge as its two names alone."
        )
    seen: dict[str, str] = {}
    for name in names:
        bare = unicodedata.normalize("NFKC", name).casefold().removesuffix(".0").rstrip(".,;")
        bare = bare.strip("'“”\u200b\ufeff").lstrip("0")
        if (other := seen.setdefault(bare, name)) != name:
            # Short names often differ only in case on purpose.
            tell = context.remark if len(name) == len(other) <= 2 else context.warn
            tell(f"{shown(other)} and {shown(name)} are different vertices.")
            return
