"""GML: nested lists of keys and values, with `node [ … ]` and `edge [ … ]` in a `graph [ … ]`."""

import html
import re
from typing import Final

from treeswarm.kernels.formats.graphs.graph import MAX_NAME_CHARACTERS
from treeswarm.kernels.formats.graphs.rows import BadLineError
from treeswarm.kernels.formats.graphs.standard.builder import (
    GraphBuilder,
    LineCounter,
    check_depth,
    check_edges,
    expected,
    second_graph,
)

MAX_KEYS: Final = 1_000_000  # A plain edge, which is matched whole, counts as one.

_GAP: Final = r"\s*+(?:\#.*+\s*+)*+"
_VALUE: Final = r'"[^"]*+"|[^\s\[\]"\#]++'
_DETAILS: Final = rf"(?:\s++(?!(?i:source|target))[a-zA-Z]\w*+\s++(?:{_VALUE})){{0,9}}+"
_ENDS: Final = r"\s++source\s++(?P<source>0|[1-9][0-9]*+)\s++target\s++(?P<target>0|[1-9][0-9]*+)"
_WEIGHT: Final = re.compile(r"\s(?i:weight|value)\s")
_ITEM: Final = re.compile(
    rf"""{_GAP}(?:
        (?P<plain>edge\s*+\[{_DETAILS}{_ENDS}{_DETAILS}\s*+\])
        | (?P<key>[^\W\d][\w.-]*+){_GAP}(?:(?P<open>\[)|(?P<value>{_VALUE}))
        | (?P<close>\]) | (?P<other>\S++|\Z))""",
    re.VERBOSE,
)
_INTEGER: Final = re.compile(r"[-+]?[0-9]{1,18}")
_SINGLE_KEYS: Final = ("id", "source", "target", "directed")
_TRUTH: Final = {"0": False, "1": True, "false": False, "true": True}

Values = dict[str, str]


def parse(text: str, directed: bool) -> GraphBuilder:
    graph = GraphBuilder("GML", "If each edge runs from source to target, write `directed 1`.")
    check_edges(1, len(re.findall(r"edge\s*\[", text)))
    lines = LineCounter(text)
    lists: list[tuple[str, int, Values]] = [("", 1, {})]  # those open, with their first lines
    graphs = 0
    for keys, item in enumerate(_ITEM.finditer(text)):
        kind = item.lastgroup or "other"
        if keys > MAX_KEYS:
            raise BadLineError(lines.at(item.end()), f"a GML file has at most {MAX_KEYS:,} keys")
        if kind == "value":
            key, values = item["key"].lower(), lists[-1][2]
            if key in values and key in _SINGLE_KEYS and len(lists) <= 3:
                raise BadLineError(lines.at(item.end()), f"`{key}` is given twice")
            values[key] = item["value"]
            continue
        line = lines.at(item.start(kind))
        if kind == "plain" and len(lists) == 2 and lists[1][0] == "graph":
            graph.add_edge(line, item["source"], item["target"], False)
            graph.weighted = graph.weighted or bool(_WEIGHT.search(item[kind]))
        elif kind == "plain":
            _check_place(line, "edge", lists)
        elif kind == "open":
            key = item["key"].lower()
            _check_place(line, key, lists)
            graphs += key == "graph" and len(lists) == 1
            if graphs > 1:
                raise second_graph(line)
            lists.append((key, line, {}))
        elif kind == "close" and len(lists) > 1:
            closed = lists.pop()
            if (lists[1] if len(lists) > 1 else closed)[0] == "graph" and len(lists) <= 2:
                _add(graph, *closed)
        elif item[kind] or len(lists) > 1:
            raise expected(line, "a key with its value" + ", or ]" * (len(lists) > 1), item[kind])
    return graph


def _check_place(line: int, key: str, lists: list[tuple[str, int, Values]]) -> None:
    check_depth(line, len(lists))
    if key == "hyperedge":
        raise BadLineError(line, "hyperedges are not read; an edge must join two vertices")
    nested = key == "graph" and len(lists) > 1
    if nested or (key in ("node", "edge") and (len(lists) != 2 or lists[1][0] != "graph")):
        raise BadLineError(
            line, "nodes and edges belong directly in one `graph [ ]`; nested graphs are not read"
        )


def _add(graph: GraphBuilder, key: str, line: int, values: Values) -> None:
    if key == "node":
        id, label = _id(values.get("id")), values.get("label", values.get("name"))
        graph.add_vertex(line, id, label and _text(label))
        if id and values.get("isgroup") == "1":  # yEd's
            graph.groups.add(id)
    elif key == "edge":
        graph.add_edge(line, _id(values.get("source")), _id(values.get("target")), False)
        graph.weighted |= "weight" in values or "value" in values
    elif key == "graph":
        flag = _text(values.get("directed", "0")).lower()
        if flag not in _TRUTH:
            raise expected(line, "0 or 1 after this graph's `directed`", flag or '""')
        graph.is_arc = [_TRUTH[flag]] * len(graph.ends)


def _id(value: str | None) -> str | None:
    if value is None:
        return None
    return str(int(value)) if _INTEGER.fullmatch(value) else _text(value)


def _text(value: str) -> str:
    # Cut short, it is still too long for a name, and holds no number that `int` refuses.
    return html.unescape(value.strip('"')[: 20 * MAX_NAME_CHARACTERS])
