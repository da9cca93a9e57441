"""Telling the standard formats apart, and reading a text in one of them.

The parsers are our own, on top of expat, json and re. networkx's drop nested GraphML graphs, merge
Pajek vertices that share a label and GraphML edges that share an id, forget the order and the
lines of edges, and take 25 to 90 µs for each. The tests use networkx as a writer and a reference.
"""

import importlib
import re
from typing import Final

from treeswarm.kernels.formats.graphs.rows import BadLineError, Reading
from treeswarm.kernels.formats.graphs.standard import foreign
from treeswarm.kernels.formats.graphs.standard.builder import GraphBuilder

_MODULES: Final = {
    "gml": "gml",
    "sparse6": "sparse6",
}
FORMATS: Final[tuple[str, ...]] = tuple(_MODULES)

_COMMENTS: Final = r"(?:\s++|(?:#|%(?!%?(?i:MatrixMarket))|//).*+|/\*(?s:.*?)\*/)*+"
_GML_HEADER: Final = r'(?:[A-Za-z]\w*+\s++(?:"[^"]*+"|[-+.\d]++)\s++){1,9}'
_OPENINGS: Final = {  # Each is matched below any comments.
    "gml": rf"graph\s*+\[(?!\S*\][ \t]*\n)|{_GML_HEADER}graph\s*+\[\s*+(?:#|\w+[\s\[])",
    "sparse6": r">>sparse6<<|:[?-~]++(?:\s*\n[:;][?-~]++)*+\s*\Z",
}


def detect(text: str, suffix: str) -> str | None:
    """One of FORMATS; or the name of a format that `read` refuses; or None, as for an edge list."""
    comments = re.match(_COMMENTS, text)
    start = comments.end() if comments else 0
    for format, opening in (_OPENINGS | foreign.TEXT_FORMATS).items():
        if re.compile(opening).match(text, start):
            return format
    return None


def read(text: str, format: str, directed: bool) -> Reading:
    """`directed` says whether the family heeds the direction of an edge. Raises BadLineError."""
    if format not in _MODULES:
        raise BadLineError(1, f"this looks like {format}, which is not read. {foreign.ADVICE}")
    parser = importlib.import_module(f"{__package__}.{_MODULES[format]}")
    graph: GraphBuilder = parser.parse(text, directed)
    return graph.finish(directed)
