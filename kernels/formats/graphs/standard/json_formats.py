"""Graphs in JSON: node-link (networkx, D3, graphology), adjacency, Cytoscape and JGF."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, Final

from treeswarm.kernels.formats.graphs.rows import BadLineError
from treeswarm.kernels.formats.graphs.standard.builder import (
    GraphBuilder,
    LineCounter,
    check_edges,
    check_vertices,
)

MAX_CONTAINERS: Final = 2_000_000  # Each takes about 100 bytes, and two characters of the file.

_EDGE_LISTS: Final = ("links", "edges", "adjacency")
_ID_KEYS: Final = ("id", "key")

Object = dict[str, Any]


def parse(text: str, directed: bool) -> GraphBuilder:
    sources = [match.start() for match in re.finditer(r'"(?:source|from)"\s*:', text)]
    check_edges(1, len(sources) // 2)
    document = _graph_object(_load(text))
    graph = GraphBuilder(
        "node-link JSON", 'If each edge runs from source to target, write `"directed": true`.'
    )
    stated = _direction(document)
    if stated is None and directed:
        graph.remarks.append("Each edge is taken to run from its source to its target.")
    is_arc = stated is not False
    keys = [key for key in _EDGE_LISTS if key in document]
    if document.get("hyperedges"):
        raise BadLineError(1, "hyperedges are not read; an edge must join two vertices")
    if len(keys) != 1:
        raise BadLineError(
            1,
            'a graph in JSON needs "nodes", and just one of "links", "edges" and "adjacency", '
            "as `networkx.node_link_data` writes",
        )
    edges = _list(document[keys[0]], keys[0])
    _add_nodes(graph, document.get("nodes", []))
    if keys == ["adjacency"]:
        _add_adjacency(graph, edges, is_arc)
        return graph
    check_edges(1, len(edges))
    # json keeps no positions, but these are the edges' if there is just one for each.
    lines = list(map(LineCounter(text).at, sources)) if len(sources) == len(edges) else None
    _add_edges(graph, edges, lines or [1] * len(edges), is_arc)
    if "nodes" not in document:
        _declare_ends(graph)
    else:
        _resolve_positions(graph)
    if document.get("multigraph") is False and _has_repeats(graph):
        graph.warnings.append('Repeated edges count separately, despite `"multigraph": false`.')
    return graph


def _load(text: str) -> Any:
    if text.count("[") + text.count("{") > MAX_CONTAINERS:
        raise BadLineError(1, f"a JSON file has at most {MAX_CONTAINERS:,} lists and objects")
    try:
        return json.loads(text, object_pairs_hook=_object)
    except json.JSONDecodeError as error:
        raise BadLineError(error.lineno, f"this is not valid JSON: {error.msg}") from None
    except RecursionError:
        raise BadLineError(1, "this JSON is nested too deeply") from None
    except ValueError:
        raise BadLineError(1, "a number in this JSON has too many digits") from None


def _object(pairs: list[tuple[str, Any]]) -> Object:
    members = dict(pairs)
    if len(members) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise BadLineError(1, f"an object in this JSON has the key {key!a:.40} twice")
    return members


def _graph_object(document: Any) -> Object:
    """The object with the nodes and edges, out of whatever wraps it."""
    if isinstance(document, dict) and "nodes" not in document:
        if "graphs" in document:
            graphs = _list(document["graphs"], "graphs")
            if len(graphs) != 1:
                raise BadLineError(1, "save each of the graphs in a file of its own")
            document = graphs[0]
        elif isinstance(elements := document.get("elements"), dict | list):
            wrapped = elements if isinstance(elements, dict) else _sorted_elements(elements)
            document = {"edges": [], **document, **wrapped}
        elif isinstance(document.get("graph"), dict) and "nodes" in document["graph"]:
            document = document["graph"]
    return document if isinstance(document, dict) else _sorted_elements(_list(document, "edges"))


def _sorted_elements(elements: list[Any]) -> Object:
    """Cytoscape's one list of nodes and edges, or a table of edges alone."""
    nodes: list[Any] = []
    edges: list[Any] = []
    for element in elements:
        fields = _fields(element)
        is_node = "id" in fields and not fields.keys() & {"source", "target", "from", "to"}
        (nodes if is_node else edges).append(element)
    return {"nodes": nodes, "edges": edges} if nodes else {"edges": edges}


def _direction(document: Object) -> bool | None:
    options = document.get("options")
    if isinstance(options, dict) and options.get("type") in ("directed", "undirected"):
        return bool(options["type"] == "directed")  # graphology's
    flag = document.get("directed")
    if flag not in (None, False, True):
        raise BadLineError(1, '"directed" must be true or false')
    return None if flag is None else bool(flag)


def _add_nodes(graph: GraphBuilder, nodes: Any) -> None:
    if isinstance(nodes, dict):  # JGF's, by id
        nodes = [{**_fields(node), "id": id} for id, node in nodes.items()]
    check_vertices(1, len(_list(nodes, "nodes")))
    for position, node in enumerate(nodes):
        fields = _fields(node) if isinstance(node, dict) else {"id": node}
        label = fields.get("label", fields.get("name"))
        label = str(label) if isinstance(label, str | int) else None
        id = next((fields[key] for key in _ID_KEYS if key in fields), position)
        graph.add_vertex(1, _id(id), label)
        if fields is not node and isinstance(fields.get("parent"), str | int):  # Cytoscape's
            graph.groups.add(str(fields["parent"]))


def _add_edges(graph: GraphBuilder, edges: list[Any], lines: list[int], is_arc: bool) -> None:
    for line, edge in zip(lines, edges, strict=True):
        if isinstance(edge, list) and len(edge) == 2:
            graph.add_edge(line, _id(edge[0]), _id(edge[1]), is_arc)
            continue
        fields = _fields(edge)
        tail, head = ("source", "target") if "source" in fields else ("from", "to")
        undirected = fields.get("directed") is False or fields.get("undirected") is True
        graph.add_edge(line, _id(fields.get(tail)), _id(fields.get(head)), is_arc > undirected)
        graph.weighted |= "weight" in fields or "value" in fields


def _declare_ends(graph: GraphBuilder) -> None:
    for line, ends in zip(graph.lines, graph.ends, strict=True):
        for id in ends:
            if id not in graph.labels:
                graph.add_vertex(line, id)


def _resolve_positions(graph: GraphBuilder) -> None:
    """Edges may give nodes by position (D3 3, networkx 1), or by name if nodes have no id."""
    used = {id for ends in graph.ends for id in ends}
    if used <= graph.labels.keys():
        return
    by_position = {str(position): id for position, id in enumerate(graph.labels)}
    by_name = {label: id for id, label in graph.labels.items() if label}
    # Among numeric ids, one that is missing is more likely a mistake than a position.
    if used <= by_position.keys() and used.isdisjoint(graph.labels):
        ids, how = by_position, "their positions in the list of nodes, from 0"
    elif used <= by_name.keys() and len(by_name) == len(graph.labels):
        ids, how = by_name, "their names"
    else:
        return
    graph.ends = [(ids[tail], ids[head]) for tail, head in graph.ends]
    graph.remarks.append(f"Edges give their ends by {how}.")


def _add_adjacency(graph: GraphBuilder, rows: list[Any], is_arc: bool) -> None:
    """An undirected edge is listed at both its ends, and a loop once."""
    graph.taken_for = "adjacency JSON"
    if len(rows) != len(graph.labels):
        raise BadLineError(1, '"adjacency" needs one list for each node')
    unmatched: Counter[tuple[str | None, str | None]] = Counter()
    for tail, fields in _neighbours(list(graph.labels), rows):
        head = _id(fields.get("id"))
        graph.weighted |= "weight" in fields
        if unmatched[head, tail]:
            unmatched[head, tail] -= 1
            continue
        graph.add_edge(1, tail, head, is_arc)
        if not is_arc and tail != head:
            unmatched[tail, head] += 1


def _neighbours(ids: list[str], rows: list[Any]) -> Iterator[tuple[str, Object]]:
    for id, row in zip(ids, rows, strict=True):
        for neighbour in _list(row, "adjacency"):
            yield id, _fields(neighbour)


def _has_repeats(graph: GraphBuilder) -> bool:
    pairs = zip(graph.ends, graph.is_arc, strict=True)
    distinct = {ends if is_arc or ends[0] < ends[1] else ends[::-1] for ends, is_arc in pairs}
    return len(distinct) < len(graph.ends)


def _list(value: Any, key: str) -> list[Any]:
    if not isinstance(value, list):
        raise BadLineError(1, f'"{key}" must be a list')
    return value


def _fields(element: Any) -> Object:
    if not isinstance(element, dict):
        raise BadLineError(1, 'each node and edge must be an object, such as {"id": "a"}')
    if "data" in element and not element.keys() & {"id", "key", "source", "from"}:
        return element["data"] if isinstance(element["data"], dict) else element
    return element


def _id(value: Any, depth: int = 0) -> str | None:
    """networkx writes a tuple as a list, and D3 puts the nodes themselves at an edge's ends."""
    if value is None or type(value) is str:
        return value
    if not isinstance(value, list | dict):
        return str(value)
    if depth > 5:
        raise BadLineError(1, "a vertex's id is nested too deeply")
    if isinstance(value, dict):
        return _id(value.get("id", value.get("index")), depth + 1)
    return "(" + ", ".join(str(_id(part, depth + 1)) for part in value) + ")"
