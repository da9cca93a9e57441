"""GraphML and GEXF, which both list `<node id>` and `<edge source target>` in a `<graph>`."""

import re
from typing import Final
from xml.parsers import expat

from treeswarm.kernels.formats.graphs.rows import BadLineError, line_at
from treeswarm.kernels.formats.graphs.standard.builder import (
    MAX_DEPTH,
    GraphBuilder,
    check_depth,
    check_edges,
    expected,
    second_graph,
)
from treeswarm.kernels.formats.graphs.standard.foreign import ADVICE

MAX_TAGS: Final = 1_500_000
MAX_TAG_CHARACTERS: Final = 100_000  # expat holds all of a tag's attributes at once.

_IS_ARC: Final = {
    **dict.fromkeys(("directed", "true", "1"), True),
    **dict.fromkeys(("undirected", "mutual", "false", "0"), False),
}
_OTHER_ROOTS: Final = {"graph": "XGMML", "gxl": "GXL", "svg": "an SVG drawing", "html": "HTML"}
_STRUCTURE: Final = ("graphml", "gexf", "graph", "nodes", "edges", "node", "edge")
_DATA: Final = "data"  # stands for any other element, and for all that is inside it

Attributes = dict[str, str]


def parse(text: str, directed: bool) -> GraphBuilder:
    check_edges(1, text.count("<edge "))
    if text.count("<") > MAX_TAGS:
        raise BadLineError(1, f"an XML file has at most {MAX_TAGS:,} tags")
    if tag := re.search(rf"<\w[^<>]{{{MAX_TAG_CHARACTERS}}}", text):
        raise BadLineError(
            line_at(text, tag.start()), f"a tag has at most {MAX_TAG_CHARACTERS:,} characters"
        )
    content = text.lstrip()  # expat allows nothing before `<?xml`.
    handler = Handler(text.count("\n", 0, len(text) - len(content)))
    try:
        handler.parser.Parse(content.encode(errors="surrogatepass"), True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        if cause == expat.errors.XML_ERROR_NO_ELEMENTS:
            cause = "it seems to be cut off"
        cause = cause.removeprefix("not well-formed (").removesuffix(")")
        raise BadLineError(handler.line, f"this is not well-formed XML: {cause}") from None
    return handler.graph


class Handler:
    def __init__(self, lines_above: int) -> None:
        self.graph = GraphBuilder("XML", "")
        self.parser = expat.ParserCreate("utf-8")  # The text is decoded, whatever it declares.
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.StartDoctypeDeclHandler = self._refuse_doctype
        self.parser.buffer_text = True
        self._lines_above = lines_above
        self._elements: list[str] = []  # These three are stacks of what is open.
        self._nodes: list[str] = []
        self._has_arcs: list[bool] = []
        self._has_graph = False
        self._label_keys: set[str | None] = set()
        self._label: list[str] = []
        self._label_depth = 0  # of the element whose text is being collected, if any

    @property
    def line(self) -> int:
        return self.parser.CurrentLineNumber + self._lines_above

    def _refuse_doctype(self, *_: object) -> None:
        raise BadLineError(
            self.line, "a DOCTYPE is not read, since it may define XML entities; delete it"
        )

    def _start(self, name: str, attributes: Attributes) -> None:
        name, elements = name.rpartition(":")[2], self._elements
        if not elements:
            self._start_root(name)
        elif elements[-1] == _DATA or name not in _STRUCTURE:
            self._start_data(name, attributes)
            name = _DATA
        elif name == "graph":
            self._start_graph(attributes)
        elif not self._has_arcs:
            raise BadLineError(self.line, f"<{name}> belongs inside <graph>")
        elif name == "edge":
            self._start_edge(attributes)
        elif name == "node":
            self._start_node(attributes)
        elements.append(name)
        if len(elements) > MAX_DEPTH:
            check_depth(self.line, len(elements))

    def _end(self, _: str) -> None:
        if len(self._elements) == self._label_depth:
            self.parser.CharacterDataHandler, self._label_depth = None, 0
            self.graph.labels[self._nodes[-1]] = "".join(self._label)
        name = self._elements.pop()
        if name == "node":
            self._nodes.pop()
        elif name == "graph":
            self._has_arcs.pop()

    def _start_root(self, name: str) -> None:
        if name not in ("graphml", "gexf"):
            kind = _OTHER_ROOTS.get(name, f"XML that starts with <{name:.40}>")
            raise BadLineError(self.line, f"this looks like {kind}, which is not read. {ADVICE}")
        is_gexf = name == "gexf"
        self.graph.taken_for = "GEXF" if is_gexf else "GraphML"
        default = "defaultedgetype" if is_gexf else "edgedefault"
        self.graph.how_to_direct = (
            f'If each edge runs from source to target, write `<graph {default}="directed">`.'
        )

    def _start_graph(self, attributes: Attributes) -> None:
        if self._has_graph and not self._has_arcs:
            raise second_graph(self.line)
        self._has_graph = True
        self.graph.groups.update(self._nodes[-1:])
        default = attributes.get("edgedefault", attributes.get("defaultedgetype"))
        inherited = any(self._has_arcs[-1:])
        self._has_arcs.append(inherited if default is None else self._is_arc(default))
        if attributes.get("mode") == "dynamic" and len(self._has_arcs) == 1:
            self.graph.warnings.append("The graph changes with time. All its times are merged.")

    def _start_node(self, attributes: Attributes) -> None:
        id = attributes.get("id", "")
        self.graph.add_vertex(self.line, id, attributes.get("label"))
        self.graph.groups.update(self._nodes[-1:])
        if "pid" in attributes:
            self.graph.groups.add(attributes["pid"])
        self._nodes.append(id)

    def _start_edge(self, attributes: Attributes) -> None:
        own = attributes.get("directed", attributes.get("type"))
        is_arc = self._has_arcs[-1] if own is None else self._is_arc(own)
        self.graph.add_edge(self.line, attributes.get("source"), attributes.get("target"), is_arc)
        self.graph.weighted |= "weight" in attributes

    def _start_data(self, name: str, attributes: Attributes) -> None:
        if name == "data" and self._elements[-1] == "node":
            if attributes.get("key") in self._label_keys:
                self._collect_label()
        elif name == "NodeLabel" and self._nodes:  # yEd's
            self._collect_label()
        elif name == "parent" and "for" in attributes:  # GEXF's
            self.graph.groups.add(attributes["for"])
        elif name == "key":
            title, owner = attributes.get("attr.name", "").lower(), attributes.get("for", "all")
            if title in ("label", "name") and owner in ("node", "all"):
                self._label_keys.add(attributes.get("id"))
            self.graph.weighted |= title == "weight" and owner != "node"
        elif name == "hyperedge":
            raise BadLineError(self.line, "hyperedges are not read; an edge must join two vertices")
        elif name in ("locator", "include") and self._elements[-1] != _DATA:
            raise BadLineError(self.line, f"<{name}> refers to another file, which is not read")
        elif name.lower() in ("node", "edge") and attributes.keys() & {"id", "source"}:
            raise BadLineError(self.line, f"this <{name}> is misspelt, or not part of the graph")

    def _collect_label(self) -> None:
        if not self._label_depth and not self.graph.labels[self._nodes[-1]]:
            self._label, self._label_depth = [], len(self._elements) + 1
            self.parser.CharacterDataHandler = self._label.append

    def _is_arc(self, word: str) -> bool:
        if word.lower() not in _IS_ARC:
            raise expected(self.line, "a direction, such as `directed`", word or '""')
        return _IS_ARC[word.lower()]
