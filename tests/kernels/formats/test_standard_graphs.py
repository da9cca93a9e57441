"""The standard graph formats, as networkx and other programs write them."""

import contextlib
import gzip
import io
import json
import pickle
import random
import re
import zipfile
from collections import Counter

import networkx as nx
import numpy as np
import pytest

from treeswarm.kernels.formats.graphs.graph import MAX_EDGES, graph_of
from treeswarm.kernels.formats.graphs.reader import read_graph
from treeswarm.kernels.formats.graphs.rows import BadLineError
from treeswarm.kernels.formats.graphs.standard import dispatch
from treeswarm.kernels.formats.graphs.standard.foreign import binary_cause


def read(text, directed=False, suffix=".txt"):
    return dispatch.read(text, dispatch.detect(text, suffix), directed)


def arrows(reading):
    names, edges = reading.graph
    return " ".join(f"{names[tail]}>{names[head]}" for tail, head in edges)


def said(reading):
    return " ".join([*reading.remarks, *reading.warnings])


def written(write):
    def text_of(graph):
        file = io.BytesIO()
        write(graph, file)
        return file.getvalue().decode()

    return text_of


WRITERS = {
    "gml": written(nx.write_gml),
    "graphml": written(nx.write_graphml_xml),
    "gexf": written(nx.write_gexf),
    "pajek": written(nx.write_pajek),
    "links": lambda graph: json.dumps(nx.node_link_data(graph)).replace('"edges"', '"links"'),
    "edges": lambda graph: json.dumps(nx.node_link_data(graph), indent=1).replace("links", "edges"),
    "adjacency": lambda graph: json.dumps(nx.adjacency_data(graph)),
    "cytoscape": lambda graph: json.dumps(nx.cytoscape_data(graph)),
}


def random_multigraph(rng, kind, names):
    graph = kind()
    graph.add_nodes_from(names)
    for _ in range(rng.randrange(14)):
        graph.add_edge(rng.choice(names), rng.choice(names), weight=rng.random())
    return graph


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize("writer", WRITERS)
def test_what_networkx_writes_keeps_its_loops_parallel_edges_and_lone_vertices(writer, kind):
    rng = random.Random(1)
    names = ["z", "Saint-Étienne", "lay table", "a&b<c>", "#1", "7", "edge"]
    for _ in range(5):
        graph = random_multigraph(rng, kind, names)
        ends = tuple if graph.is_directed() else frozenset

        found = read(WRITERS[writer](graph), graph.is_directed()).graph

        assert found.names == tuple(names)
        assert Counter(ends(names[end] for end in edge) for edge in found.edges) == Counter(
            map(ends, graph.edges())
        )


@pytest.mark.parametrize("vertices", [1, 2, 3, 4, 8, 16, 17, 63, 64, 70])
def test_sparse6_agrees_with_networkx_whatever_its_padding(vertices):
    rng = random.Random(vertices)
    for _ in range(20):
        graph = random_multigraph(rng, nx.MultiGraph, range(vertices))
        found = read(nx.to_sparse6_bytes(graph, header=rng.random() < 0.5).decode()).graph
        assert len(found.names) == vertices
        assert sorted(found.edges) == sorted(graph.edges())


def test_tuples_name_the_vertices_of_a_grid():
    reading = read(WRITERS["links"](nx.grid_2d_graph(1, 2)))
    assert arrows(reading) == "(0, 0)>(0, 1)"


def graphml(body, default="directed"):
    return f'<graphml>\n<graph edgedefault="{default}">\n{body}</graph></graphml>'


def market(kind, body):
    return f"%%MatrixMarket matrix {kind}\n% a comment\n{body}"


AB = '<node id="a"/><node id="b"/>'
EDGE = '<edge id="e" source="a" target="b"/>'
YED = """<?xml version="1.0" encoding="ISO-8859-1"?>
<graphml xmlns:y="http://www.yworks.com/xml/graphml"><graph edgedefault="directed">
<node id="n0" yfiles.foldertype="group"><data key="d"><y:NodeLabel>Group</y:NodeLabel></data>
<graph id="n0:"><node id="n0::n0"><data key="d"><y:ShapeNode>
<y:NodeLabel>café<y:LabelModel/>
</y:NodeLabel></y:ShapeNode></data></node></graph></node>
<node id="n1"><data key="d"><y:NodeLabel>tea</y:NodeLabel></data></node>
<edge source="n1" target="n0::n0"/></graph></graphml>"""
GEPHI = """<gexf><graph defaultedgetype="directed"><nodes><node id="0" label="x"/>
<node id="1" label="x"/></nodes><edges><edge source="1" target="0" weight="2"/></edges></graph>
</gexf>"""
LEDA = "#header\nLEDA.GRAPH\nstring\nint\n-1\n#nodes\n2\n|{a}|\n|{b}|\n1\n2 1 0 |{4}|\n"
D3 = '{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 1, "target": 0}]}'

# The text, its edges, and what is said about it. Those marked True are read for a directed family.
READABLE = [
    ("digraph { a -> b -> c; a -> b }", True, "a>b b>c a>b", ""),
    ("/* x -> y */ digraph G {\n# 1\na -> {b c} -> d // e\n}", True, "a>b a>c b>d c>d", ""),
    ("digraph { {a -> b} -> c }", True, "a>b a>c b>c", ""),
    ("digraph { subgraph s {a} subgraph s {b} -> c }", True, "a>c b>c", ""),
    ("digraph { a:p:n -> b:s; a, b -> c }", True, "a>b a>c b>c", ""),
    ('DiGraph { rankdir=LR; node [x="}"] "a"+"b" -> "q\\"" [x=<<i>--</i>>] }', True, 'ab>q"', ""),
    ("graph{1--2 -1.5--nodes}", False, "1>2 -1.5>nodes", ""),
    ("strict graph { a -- b; b -- a }", False, "a>b", "counts once"),
    ("graph { a -- b [key=0]; b -- a [key=0]; a -- b [key=1] }", False, "a>b a>b", "counts once"),
    ("digraph { a -> b [dir=back] }", True, "a>b", "`dir` is ignored"),
    ("graph { edge [style=invis]; a -- b }", False, "a>b", "Invisible"),
    ("graph { a -- b [weight=2] }", False, "a>b", "weights are ignored"),
    ("digraph { a -> b; b -> a }", False, "a>b b>a", "both directions"),
    ("*Vertices 2\n*Edgeslist\n1 2\n2 1\n", False, "1>2 2>1", "both directions"),
    (graphml(EDGE + EDGE + AB), True, "a>b a>b", ""),
    (graphml(f'<node id="g"><graph>{AB}{EDGE}</graph></node>'), True, "a>b", "1 group"),
    (graphml(AB + EDGE.replace("id=", 'directed="true" id='), "undirected"), True, "a>b", ""),
    (YED, True, "tea>café", "1 group"),
    (GEPHI, True, "1>0", "named by their ids.*weights"),
    (
        'Creator "yFiles"\ngraph [ edge [ target 01 source 2 graphics [ id 5 ] ] # ]\n'
        'node [ id 1 label "a]" ] node [ id 2 label "&#233;" ]'
        " node [ id 3 isGroup 1 ] directed 1 ]",
        True,
        "é>a]",
        "1 group",
    ),
    ("*Vertices 3\n1 x\n2 x\n*Arcs\n1 2\n*Edges\n2 3 0.5\n", False, "1>2 2>3", "ids.*weights"),
    ("% c\n*Network n\n*vertices 3\n*arcslist\n1 2 3\n2\n", True, "1>2 1>3", ""),
    ("*Vertices 2\n*Matrix\n0 1\n1 0\n*Partition p\n*Vertices 2\n1\n1\n", False, "1>2", "one edge"),
    ("*Vertices 3 1\n*Matrix\n0 1\n", True, "1>3", ""),
    ('*Vertices 2\n*Arcs :1 "a"\n1 2\n*Arcs :2 "b"\n1 2\n', True, "1>2 1>2", "2 relations"),
    (f"// saved today\n```json\n{D3}\n```\n", True, "b>a", ""),
    (D3, True, "b>a", "from its source"),
    (D3.replace("1,", '"b",').replace("0}", '"a"}'), True, "b>a", "their names"),
    (D3.replace("name", "id"), True, "b>a", "their positions"),
    ('[{"from": "a", "to": "b", "id": 1}]', True, "a>b", ""),
    ('{"graph": {"nodes": {"a": {}, "b": {}}, "edges": [["b", "a"]]}}', True, "b>a", ""),
    (
        market("coordinate real symmetric", "3 3 3\n2 1 .5\n3 1 0e0\n3 3 1\n"),
        False,
        "2>1 3>3",
        "zero",
    ),
    (market("coordinate pattern general", "2 2 2\n1 2\n2 1\n"), False, "1>2", "are one edge"),
    (market("coordinate pattern general", "3 3 3\n1 2\n2 1\n2 3\n"), False, "1>2 2>3", "not symm"),
    (market("coordinate pattern symmetric", "2 2 2\n1 2\n2 1\n"), False, "1>2", "given again"),
    (market("coordinate complex hermitian", "2 2 1\n2 1 0 1\n"), False, "2>1", "weights"),
    (market("array integer general", "2 2\n0\n0\n1\n0\n"), True, "1>2", ""),
    (market("array real symmetric", "3 3\n0\n1\n0\n0\n1\n0\n"), False, "2>1 3>2", ""),
    (market("array real skew-symmetric", "3 3\n1\n0\n-1\n"), False, "2>1 3>2", ""),
    (":Fa@x^\n", False, "0>1 0>2 1>2 5>6", ""),  # the example in nauty's formats.txt
    ("1 First node\n2 Second\n#\n2 1 an edge\n", True, "Second>First node", "labels"),
    ("# a\nb\nc\n# b\nc\n# d\n", False, "a>b a>c b>c", ""),
    (LEDA, True, "b>a", "weights"),
]


@pytest.mark.parametrize(("text", "directed", "edges", "remark"), READABLE)
def test_a_file_is_read_as_its_format_defines(text, directed, edges, remark):
    reading = read(text, directed)
    assert arrows(reading) == edges
    assert re.search(remark, said(reading))


@pytest.mark.parametrize("writer", ["gml", "graphml", "gexf", "pajek", "edges"])
def test_each_edge_knows_its_line(writer):
    text = WRITERS[writer](nx.path_graph(3, nx.DiGraph))
    start = re.compile(r'edge \[|<edge |"source"|^\d \d 1.0$')
    lines = [number for number, line in enumerate(text.split("\n"), 1) if start.search(line)]
    assert read(text).lines == lines


@pytest.mark.parametrize(
    "text",
    [
        *(write(nx.path_graph(2)) for write in WRITERS.values()),
        "graph { a -- b }",
        ":An\n",
        "# a\nb\n# b\nc\n",
        LEDA.replace("-1", "-2"),
        market("coordinate pattern symmetric", "2 2 1\n2 1\n"),
        "*Vertices 3\n*Arcs\n1 2\n*Edges\n2 3\n",
    ],
)
def test_an_undirected_edge_is_given_no_direction(text):
    with pytest.raises(BadLineError, match="this edge is undirected"):
        read(text, directed=True)


REFUSED = [
    ('<?xml version="1.0"?>\n<!DOCTYPE g [<!ENTITY a "b">]><graphml/>', "line 2: a DOCTYPE"),
    ("<graphml>" + "<a>" * 200, "nested more than"),
    ("graph [" + " a [" * 200, "nested more than"),
    ("graph " + "{" * 200, "nested more than"),
    ('{"a":' + "[" * 100_000, "nested too deeply"),
    (graphml(AB + "<hyperedge/>"), "line 3: hyperedges"),
    (graphml(f'<node id="a"><graph><node id="b"/></graph></node>{EDGE}'), "ends at a, a group"),
    (graphml(AB + "</graph><graph>"), "second graph"),
    (graphml(AB + AB), "two vertices have the id a"),
    (graphml(EDGE), "no vertices"),
    (graphml(AB + EDGE.replace("edge", "Edge")), "misspelt"),
    (graphml(AB + EDGE.replace('"b"', '"c"')), "line 3: this edge ends at c"),
    (graphml(AB)[:-10], "cut off"),
    ("graph [ node [ id 1 ]", "cut off"),
    ("graph [ node [ id 1 graph [ ] ] ]", "nested graphs"),
    ("graph [ node [ id 1 ] ]\ngraph [ ]", "line 2: a second graph"),
    ("graph [ node [ id 1 ] edge [ source 1 target 1 target 2 ] ]", "`target` is given twice"),
    ("My network\ngraph [\nnode [\nid 1\n]\n]\n]", "line 7: expected a key"),
    ("My network\ngraph G {\na -- b\n}", "line 1: expected `graph`"),
    ("My network\n*Vertices 2\n*Edges\n1 2\n", "line 1: expected `.Vertices`"),
    ("Roads\n" + market("coordinate real general", "2 2 1\n1 2 1\n"), "line 1: expected the size"),
    ("graph { a -- b", "cut off"),
    ("graph {\na -> b }", "line 2: a `graph` has edges"),
    ("graph { 1st -- b }", "needs quotes"),
    ("graph { a }\ngraph { b }", "line 2: a second graph"),
    ('graph {\n"a -- b }', "line 2: .* never closed"),
    ('{"nodes": [], "links": [], "edges": []}', "just one of"),
    ('{"nodes": [1], "links": [], "links": []}', "twice"),
    ('{"nodes": [1, 2], "links": [[0, 1]]}', "ends at 0"),
    ('{"nodes": ["\\ud800"], "links": []}', "a name is text"),
    ('{"nodes":\n[1,', "line 2: this is not valid JSON"),
    ("*Vertices 2\n*Edges\n1 3\n", "line 3: this edge ends at 3"),
    ("*Vertices 2\n*Matrix\n0 1\n", "needs 4 entries"),
    ("*Vertices 999999999\n", "at most 100,000 vertices"),
    (market("coordinate real general", "2 3 0\n"), "square"),
    (market("coordinate pattern general", "2 2 2\n1 2\n"), "line 3: .* cut off"),
    (market("coordinate pattern general", "2 2 1\n0 1\n"), "line 4: .* from 1 to 2"),
    (market("coordinate pattern general", f"9 9 {3 * MAX_EDGES}\n"), "at most 500,000 edges"),
    (":An\n:An\n", "line 2: a second graph"),
    (LEDA[:-12], "cut off"),
    ('<?xml version="1.0"?><gxl/>', "GXL"),
    ("graph TD\n  a --> b\n", "Mermaid"),
    ("DL n=3\ndata:\n", "UCINET"),
    ("nodedef>name VARCHAR\n", "GDF"),
]


@pytest.mark.parametrize(("text", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_a_refusal_names_its_cause(text, message):
    with pytest.raises(BadLineError, match=message):
        read(text)


def test_empty_subgraphs_have_a_limit(monkeypatch):
    monkeypatch.setattr("treeswarm.kernels.formats.graphs.standard.dot.MAX_SUBGRAPHS", 9)
    with pytest.raises(BadLineError, match="at most 9 subgraphs"):
        read("graph { a -- b " + "{}" * 10 + "}")


def test_two_subgraphs_cannot_multiply_past_the_limit():
    side = "{" + " ".join(map(str, range(1000))) + "}"
    with pytest.raises(BadLineError, match="at most 500,000 edges"):
        read(f"graph {{ {side} -- {side} }}")


@pytest.mark.parametrize(
    "text",
    [
        "graph tree\ntree digraph\n",
        "Graph Tree {}\nTree Leaf {}\n",
        "Graph Tree {'weight': 1}\n",
        "graph TD\nTD x\n",
        ":a :b\n:b :c\n",
        "<a> <b>\n",
        "{1} {1,2}\n",
        "[a] [b]\n",
        "*a *b\n",
        "Creator x\ngraph y\n",
        "1 2\n2 3\n#\n1 3\n",
        "a x\nb y\n#\na b\n",
        "# first\na 1\n# second\nb 2\n",
        "# first\na,b\n# second\nb,c\n",
        "# petersen\nIheA@GUAo\n",
        "% MatrixMarket matrix, converted\n1 2\n",
        "[[CGGC@?G?_@?@??_?G?@??C??G??G??C??@???G???_??@???@????_???I???@\n",
    ],
)
def test_an_edge_list_is_not_claimed(text):
    assert dispatch.detect(text, ".txt") is None


@pytest.mark.parametrize(
    ("text", "format", "edges"),
    [("a x\nb y\n#\na b\n", "tgf", "x>y"), ("# a\nb 1\n# b\nc 2\n", "lgl", "a>b b>c")],
)
def test_the_suffix_decides_what_could_be_an_edge_list_and_else_a_warning_says_so(
    text, format, edges
):
    assert arrows(read(text, suffix=f".{format}")) == edges
    assert f"--format {format}" in dispatch.doubts(text)[0]


@pytest.mark.parametrize(("format", "edges", "warnings"), [(None, 2, 1), ("simple", 1, 0)])
def test_both_directions_get_a_warning_unless_they_are_merged(
    tmp_path, caplog, format, edges, warnings
):
    caplog.set_level("WARNING", "treeswarm")
    path = tmp_path / "graph.dot"
    path.write_text("digraph { a -> b -> a }")
    assert len(read_graph(path, format, directed=False).edges) == edges
    assert len(caplog.records) == warnings


def test_binary_files_are_refused_by_name():
    array, sheet = io.BytesIO(), io.BytesIO()
    np.save(array, np.eye(2))
    with zipfile.ZipFile(sheet, "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    assert "savetxt" in binary_cause(array.getvalue())
    assert "as CSV" in binary_cause(sheet.getvalue())
    assert "pickle" in binary_cause(pickle.dumps(nx.path_graph(2)))
    assert "gzip" in binary_cause(gzip.compress(b"a b\n"))
    assert binary_cause(b"PK BZh\n") is None


def mutated(rng, text):
    pieces = re.findall(r"\w+|.", text, re.DOTALL)
    odd = ["", "²", "9" * 5000, "null", "[]", "{}", '""', "\n", "-1", "nan", "\xa0", "true"]
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(pieces))
        pieces[at] = rng.choice(rng.choice([odd, pieces])) + rng.choice(["", pieces[at]])
    return "".join(pieces)


@pytest.mark.parametrize("rounds", [40, pytest.param(500, marks=pytest.mark.slow)])
def test_a_damaged_file_gives_a_valid_graph_or_a_refusal(rounds):
    rng = random.Random(1)
    samples = [text for text, *_ in READABLE]
    samples += [write(nx.path_graph(2, nx.MultiGraph)) for write in WRITERS.values()]
    for sample in samples:
        format = dispatch.detect(sample, "")
        for _ in range(rounds):
            text = mutated(rng, sample)
            with contextlib.suppress(BadLineError):
                reading = dispatch.read(
                    text, dispatch.detect(text, "") or format, rng.random() < 0.5
                )
                assert graph_of(reading.graph.as_problem()) == reading.graph
                assert len(reading.lines) == len(reading.graph.edges)
