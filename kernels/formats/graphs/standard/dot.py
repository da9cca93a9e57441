"""Graphviz's DOT, by recursive descent over the grammar at graphviz.org/doc/info/lang.html."""

import itertools
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Final

from treeswarm.kernels.formats.graphs.rows import BadLineError
from treeswarm.kernels.formats.graphs.standard.builder import (
    GraphBuilder,
    check_depth,
    check_edges,
    second_graph,
)
from treeswarm.kernels.formats.graphs.standard.dot_scanner import Attributes, Scanner

MAX_SUBGRAPHS: Final = 100_000


@dataclass
class Subgraph:
    """A subgraph with a name may be opened again, and then keeps what it had."""

    vertices: dict[str, None] = field(default_factory=dict)
    children: dict[str, "Subgraph"] = field(default_factory=dict)


def parse(text: str, directed: bool) -> GraphBuilder:
    check_edges(1, text.count("->") + text.count("--") - 2 * text.count("---"))
    parser = Parser(text)
    parser.read_graph()
    graph = parser.graph
    if parser.repeats:
        graph.remarks.append(
            f"As in Graphviz, an edge that is repeated in a strict graph, or with the same key, "
            f"counts once (line {parser.repeats})."
        )
    if parser.invisible:
        graph.warnings.append(f"Invisible edges count like any other (line {parser.invisible}).")
    if parser.redrawn and directed:
        graph.warnings.append(
            f"`dir` is ignored (line {parser.redrawn}): `a -> b` runs from a to b, however its "
            "arrow is drawn."
        )
    return graph


class Parser:
    def __init__(self, text: str) -> None:
        self.graph = GraphBuilder("DOT", "Write `digraph`, and `a -> b` for each edge.")
        self.scanner = Scanner(text)
        self.strict = self.is_digraph = False
        self.subgraphs = 0
        self.seen: set[tuple[str, str, str | None]] = set()
        self.repeats = self.invisible = self.redrawn = 0  # the first line with each, if any

    def read_graph(self) -> None:
        scanner = self.scanner
        self.strict = scanner.accept("strict")
        self.is_digraph = scanner.accept("digraph")
        if not self.is_digraph:
            scanner.expect("graph")
        if scanner.kind == "name":
            scanner.name()
        self._body(Subgraph(), 0)
        scanner.accept(";")
        if scanner.kind in ("strict", "graph", "digraph"):
            raise second_graph(scanner.line)
        if scanner.kind:
            raise scanner.unexpected("nothing after the graph's last }")

    def _body(self, subgraph: Subgraph, depth: int) -> dict[str, None]:
        """Read from { to }, and return the vertices named between them."""
        scanner = self.scanner
        check_depth(scanner.line, depth)
        scanner.expect("{")
        named: dict[str, None] = {}
        while True:
            for line, tail, operator, head, attributes in scanner.plain_statements():
                self._mention(line, tail, named)
                if operator:
                    self._check_operator(line, operator)
                    self._mention(line, head, named)
                    self._note(line, attributes)
                    self._add_edge(line, tail, head, attributes.get("key"))
            if scanner.accept("}"):
                subgraph.vertices.update(named)
                return named
            if not scanner.accept(";"):
                self._statement(subgraph, named, depth)

    def _statement(self, subgraph: Subgraph, named: dict[str, None], depth: int) -> None:
        scanner = self.scanner
        kind, line = scanner.kind, scanner.line
        if kind in ("graph", "node", "edge"):
            scanner.advance()
            if scanner.kind != "[":
                raise scanner.unexpected(f"[ after `{kind}`, which as a name needs quotes")
            attributes = scanner.attributes()
            if kind == "edge":
                self._note(line, attributes)
            return
        ends, lines = [self._end(subgraph, named, depth)], []
        while scanner.kind in ("--", "->"):
            self._check_operator(scanner.line, scanner.kind)
            lines.append(scanner.line)
            scanner.advance()
            ends.append(self._end(subgraph, named, depth, may_assign=False))
        attributes = scanner.attributes()
        for line, (tails, heads) in zip(lines, itertools.pairwise(ends), strict=True):
            self._note(line, attributes)
            check_edges(line, len(tails) * len(heads))
            for tail in tails if heads else ():
                for head in heads:
                    self._add_edge(line, tail, head, attributes.get("key"))

    def _end(
        self, parent: Subgraph, named: dict[str, None], depth: int, may_assign: bool = True
    ) -> Collection[str]:
        """The vertices at one end of an edge: a subgraph's, or a list such as `a, b:port`."""
        scanner = self.scanner
        if scanner.accept("subgraph") or scanner.kind == "{":
            self.subgraphs += 1
            if self.subgraphs > MAX_SUBGRAPHS:
                raise BadLineError(scanner.line, f"DOT has at most {MAX_SUBGRAPHS:,} subgraphs")
            subgraph = Subgraph()
            if scanner.kind == "name":
                subgraph = parent.children.setdefault(scanner.name(), subgraph)
            named.update(self._body(subgraph, depth + 1))
            return subgraph.vertices
        names: list[str] = []
        while not names or scanner.accept(","):
            line, name = scanner.line, scanner.name()
            if may_assign and not names and scanner.accept("="):
                scanner.name()
                if scanner.kind in ("--", "->"):
                    raise scanner.unexpected("a new statement")
                break
            while scanner.accept(":"):
                scanner.name()
            self._mention(line, name, named)
            names.append(name)
        return names

    def _mention(self, line: int, name: str, named: dict[str, None]) -> None:
        if name not in self.graph.labels:
            self.graph.add_vertex(line, name)
        named[name] = None

    def _check_operator(self, line: int, operator: str) -> None:
        if (operator == "->") != self.is_digraph:
            raise BadLineError(line, "a `graph` has edges `a -- b`, and a `digraph` has `a -> b`")

    def _note(self, line: int, attributes: Attributes) -> None:
        if not attributes:
            return
        self.graph.weighted |= "weight" in attributes
        if "invis" in attributes.get("style", ""):
            self.invisible = self.invisible or line
        if attributes.get("dir", "forward") != "forward":
            self.redrawn = self.redrawn or line

    def _add_edge(self, line: int, tail: str, head: str, key: str | None) -> None:
        if self.strict or key is not None:
            first, second = (tail, head) if self.is_digraph or tail < head else (head, tail)
            identity = (first, second, None if self.strict else key)
            if identity in self.seen:
                self.repeats = self.repeats or line
                self.scanner.count_steps(1)
                return
            self.seen.add(identity)
        self.graph.add_edge(line, tail, head, self.is_digraph)
