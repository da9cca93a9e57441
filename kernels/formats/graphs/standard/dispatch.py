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
    "graphml": "xml_formats",
    "gexf": "xml_formats",
    "dot": "dot",
    "pajek": "pajek",
    "json": "json_formats",
    "mtx": "matrix_market",
    "sparse6": "sparse6",
    "tgf": "tgf",
    "lgl": "lgl",
    "leda": "leda",
}
FORMATS: Final[tuple[str, ...]] = tuple(_MODULES)

_BANNER: Final = r"%%MatrixMarket|(?i:%%?MatrixMarket[ \t]++matrix\s)"
_COMMENTS: Final = rf"(?:\s++|(?!{_BANNER})(?:#|%|//|```).*+|/\*(?s:.*?)\*/)*+"
_GML_HEADER: Final = r'(?:[A-Za-z]\w*+\s++(?:"[^"]*+"|[-+.\d]++)\s++){1,9}'
_XML_PROLOG: Final = r"(?:<[?!][^>]*+>\s*+)*+"
_DOT_NAME: Final = r'(?:"(?:[^"\\]|\\.)*+"|[^\s{/]++)'
_DOT_BRACE: Final = r"\{(?!'|\}\s*\w)"  # `Graph Tree {}` may be an edge with networkx's attributes.
_DIVIDER: Final = re.compile(r"\n[ \t]*+#[ \t]*+$", re.MULTILINE)
_OPENINGS: Final = {  # Each is matched below any comments.
    "gml": rf"graph\s*+\[(?!\S*\][ \t]*\n)|{_GML_HEADER}graph\s*+\[\s*+(?:#|\w+[\s\[])",
    "gexf": rf"{_XML_PROLOG}<gexf[\s>]",
    "graphml": r"<\?xml|<!--|<!DOCTYPE\s|<(?:\w+:)?graphml[\s>]|<(?:gxl|svg|graph)\s+[\w:]+=",
    "dot": rf"(?i:(?:strict\s++)?(?:di)?graph)(?:\s++{_DOT_NAME})?{_COMMENTS}{_DOT_BRACE}",
    "pajek": r"(?i:(?:\*network\b.*+\s++(?:%.*+\s++)*+)?\*vertices[ \t]++\d)",
    "json": r'(?:\[\s*+)?\{\s*+"[^"]*+"\s*+:',
    "mtx": _BANNER,
    "leda": r"LEDA\.GRAPH[ \t]*+\n",
    "sparse6": r">>sparse6<<|:[?-~]++(?:\s*\n[:;][?-~]++)*+\s*\Z",
}
# Below a title, or a damaged first line, these would otherwise be taken for rows of an edge list.
_LANDMARKS: Final = {
    "gml": r"node\s++\[\s++id\s++\S++\s",
    "dot": r"(?:strict )?(?:di)?graph\b[^\n{,;]*+\n?\{[ \t]*+\n",
    "pajek": r"\*[Vv]ertices[ \t]++\d",
    "mtx": r"%%MatrixMarket matrix ",
    "graphml": r"<(?:graphml|gexf)\s++xmlns",
}
_LANDMARK_CHARACTERS: Final = 2000


def detect(text: str, suffix: str) -> str | None:
    """One of FORMATS; or the name of a format that `read` refuses; or None, as for an edge list."""
    start = _end_of_comments(text)
    for format, opening in (_OPENINGS | foreign.TEXT_FORMATS).items():
        if re.compile(opening).match(text, start):
            return format
    for format, landmark in _LANDMARKS.items():
        if re.search(rf"\n[ \t]*+{landmark}", text[start : start + _LANDMARK_CHARACTERS]):
            return format
    if _DIVIDER.search(text, start) and (suffix.lower() == ".tgf" or _is_surely_tgf(text)):
        return "tgf"
    if re.match(r"\s*+#", text) and (suffix.lower() == ".lgl" or _is_surely_lgl(text)):
        return "lgl"
    return None


def doubts(text: str) -> list[str]:
    """Warnings for a text that was read as an edge list, but is TGF or LGL just as well."""
    if _DIVIDER.search(text, _end_of_comments(text)) and _tgf_labels(text):
        return [
            "It could also be TGF, with the vertices above the `#`. If so, give `--format tgf`."
        ]
    if re.match(r"\s*+# \S++\n", text) and text.count("\n# ") and _parsed(text, "lgl"):
        return ["It could also be LGL, in which `#` names a vertex. If so, give `--format lgl`."]
    return []


def read(text: str, format: str, directed: bool, simple: bool = False) -> Reading:
    """Raises BadLineError.

    `directed` says whether the family heeds the direction of an edge, and `simple` whether the
    caller will drop repeated edges, which then need no warning.
    """
    if format not in _MODULES:
        raise BadLineError(1, f"this looks like {format}, which is not read. {foreign.ADVICE}")
    return _parse(_unwrapped(text, format), format, directed).finish(directed, simple)


def _unwrapped(text: str, format: str) -> str:
    """Without Markdown's fences or the comments on top, and with every line in its place."""
    if format == "lgl":  # Its first vertex looks like a comment.
        return text
    start = _end_of_comments(text)
    body = text[start:].rstrip().removesuffix("\n```")
    return "\n" * text.count("\n", 0, start) + body


def _parse(text: str, format: str, directed: bool) -> GraphBuilder:
    parser = importlib.import_module(f"{__package__}.{_MODULES[format]}")
    graph: GraphBuilder = parser.parse(text, directed)
    return graph


def _parsed(text: str, format: str) -> GraphBuilder | None:
    """The graph, if the text is valid in this format and has an edge."""
    try:
        graph = _parse(text, format, False)
    except BadLineError:
        return None
    declared = all(tail in graph.labels and head in graph.labels for tail, head in graph.ends)
    return graph if graph.ends and declared else None


def _end_of_comments(text: str) -> int:
    comments = re.match(_COMMENTS, text)
    return comments.end() if comments else 0


def _tgf_labels(text: str) -> dict[str, str | None]:
    graph = _parsed(text, "tgf")
    return graph.labels if graph else {}


def _is_surely_tgf(text: str) -> bool:
    """Whether the vertices are 1, 2, 3, …, and their labels cannot be other such vertices."""
    labels = _tgf_labels(text)
    first = 0 if "0" in labels else 1
    return bool(labels) and all(
        id == str(number) and (label in (None, id) or not re.match(r"[-+.\d]+(\s|$)", label or ""))
        for number, (id, label) in enumerate(labels.items(), first)
    )


def _is_surely_lgl(text: str) -> bool:
    """Whether several `# name` lines have names under them, and no row could be an edge."""
    lists = re.fullmatch(r"(?:\s*+# \S++(?:\s*\n[^\s#,;|]++)*+)++\s*+", text)
    return bool(lists) and len(re.findall(r"(?m)^# \S++\n[^\s#]", text)) > 1
