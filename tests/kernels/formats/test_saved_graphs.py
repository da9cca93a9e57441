"""However a graph was saved, it gives the same counts, or the user is asked."""

import logging

import numpy as np
import pytest

from tests.kernels.formats.saved_graphs import AMBIGUOUS, EDGES, READ
from treeswarm.kernels.contract import InputError
from treeswarm.kernels.families.topsorts.family import Topsorts
from treeswarm.kernels.formats.graphs.graph import Graph
from treeswarm.kernels.formats.graphs.reader import read_graph
from treeswarm.node.jobs.spec import spec_of

GRAPH = Graph(tuple("123456"), tuple((tail - 1, head - 1) for tail, head in EDGES))


@pytest.fixture
def read(tmp_path, caplog):
    caplog.set_level(logging.INFO, "treeswarm")

    def read(text, format=None, directed=False, suffix=".txt"):
        path = tmp_path / f"graph{suffix}"
        path.write_bytes(text.encode())
        return read_graph(path, format, directed)

    return read


def trees(graph):
    """By Kirchhoff's theorem."""
    laplacian = np.zeros((len(graph.names),) * 2)
    for a, b in graph.edges:
        np.add.at(laplacian, ([a, b, a, b], [a, b, b, a]), [1, 1, -1, -1])
    return round(np.linalg.det(laplacian[1:, 1:]))


def by_degrees(graph):
    """The edges, with each vertex named by its two degrees. No two of GRAPH's have the same."""
    tails, heads = zip(*graph.edges, strict=True)
    names = [(tails.count(vertex), heads.count(vertex)) for vertex in range(len(graph.names))]
    return sorted(names), sorted((names[tail], names[head]) for tail, head in graph.edges)


def is_the_graph(graph):
    return by_degrees(graph) == by_degrees(GRAPH)


def test_the_graph_differs_from_its_reverse_and_has_29_trees():
    assert not is_the_graph(GRAPH._replace(edges=[edge[::-1] for edge in GRAPH.edges]))
    assert trees(GRAPH) == 29


@pytest.mark.parametrize("way", READ)
def test_a_saved_graph_is_read_as_it_was_meant(read, way):
    assert is_the_graph(read(READ[way], directed=True))
    assert trees(read(READ[way])) == 29


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("way", AMBIGUOUS)
def test_an_ambiguous_file_is_refused_with_the_format_that_reads_it(read, way, directed):
    text, format = AMBIGUOUS[way]
    with pytest.raises(InputError, match=f"--format {format}"):
        read(text, directed=directed)
    assert is_the_graph(read(text, format, directed))


def warnings(caplog):
    return " ".join(r.getMessage() for r in caplog.records if r.levelno == logging.WARNING)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("edge(1,2).\nedge(2,3).\nedge(1,3).\n", "bracket is not closed"),
        ("0,1\n1,3\n2,3\n", "the header that pandas writes"),
    ],
    ids=["facts", "pandas"],
)
def test_what_may_be_no_vertex_is_pointed_out(read, caplog, text, warning):
    read(text, directed=True)
    assert warning in warnings(caplog)


def test_a_printed_sparse_matrix_is_refused_by_name(read):
    with pytest.raises(InputError, match="scipy's print"):
        read("  (1, 2)\t1.0\n  (2, 3)\t1.0\n  (1, 3)\t1.0\n")


BOTH_WAYS = [*EDGES, *((b, a) for a, b in EDGES)]
ARCS = "".join(f"e {a} {b}\n" for a, b in BOTH_WAYS)
NEIGHBOURS = {a: [b for tail, b in BOTH_WAYS if tail == a] for a in range(1, 7)}
SYMMETRIC = "".join(
    " ".join(str(int(b in row)) for b in NEIGHBOURS) + "\n" for row in NEIGHBOURS.values()
)


@pytest.mark.parametrize(
    "text", ["p edge 6 16\n" + ARCS, "p edge 6 8\n" + ARCS, str(NEIGHBOURS), SYMMETRIC]
)
def test_where_it_is_the_custom_two_directions_are_one_edge(read, caplog, text):
    assert trees(read(text)) == 29
    assert not warnings(caplog)
    assert len(read(text, directed=True).edges) == 16


def test_elsewhere_two_directions_are_two_edges_with_a_warning(read, caplog):
    text = ARCS.replace("e ", "")
    assert trees(read(text)) == 29 * 2**5
    assert "both ways" in warnings(caplog)
    assert "--format simple" in warnings(caplog)
    assert trees(read(text, "simple")) == 29


@pytest.mark.parametrize(
    ("text", "message", "counts"),
    [
        ("0 2 1\n2 0 1\n1 1 0\n", "weights", {"matrix": 3, "multimatrix": 5}),
        ("4 4\n2 4\n1 3\n2 4\n1 3\n", "METIS", {"metis": 4, "nm": 0}),
        ("foo,bar\nann,bob\nbob,cy\ncy,ann\n", "header", {"header": 3, "no-header": 0}),
    ],
)
def test_each_reading_that_a_refusal_names_can_be_chosen(read, text, message, counts):
    with pytest.raises(InputError, match=message) as refusal:
        read(text)
    for format, count in counts.items():
        assert f"--format {format}" in str(refusal.value)
        assert trees(read(text, format)) == count


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("a,b\n#x,b\nb,c\n", "Line 2 is taken for a comment"),
        ("hub,bay # north\nhub,bay # south\n", "What follows # is taken for a comment"),
        ("wash dry\nsweep sweep\n", "--format tsort"),
        ("foo,bar\nann,bob\nbob,cy\n", "--format header"),
        ("from,to\na,b\nb,NA\n", "NA is taken for a vertex"),
        ('from,to\na,"b, c"\nb,c\n', '"b, c" is one vertex'),
        ("from,to\na,b\nExported on Monday\n", "If that is a note"),
        ("task,depends_on\n", "the only edge"),
        ("p edge 3 4\ne 1 2\ne 2 3\n", "cut off"),
        ("3 3\n1 2\n2 3\n1 3\n1 2\n", "correct m"),
        ("% sym unweighted\n% 3 3 3\n1 2\n2 3\n", "promises 3 vertices and 3 edges"),
    ],
)
def test_a_reading_that_may_not_be_meant_gets_a_warning(read, caplog, text, warning):
    read(text, directed=True)
    assert warning in warnings(caplog)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[[1 2]\n [2 3]\n ...\n [8 9]]\n", "line 3: `...` stands for rows"),
        ("[(1, 2),\n (2, 3),\n", "line 1: this bracket is not closed"),
        ("[" * 50 + "1" + "]" * 50, "too deep"),
        ("2 -1 -1\n-1 2 -1\n-1 -1 2\n", "negative"),
        ("1 0 0 1\n1 1 0 0\n0 1 1 1\n", "4 fields"),
        ("0 0 1 2\n1 2 2 3\n", "4 fields"),
        ("task,dep1,dep2\nc,a,b\nd,b,c\ne,a,d\na\nb\n", "which two columns"),
        ("New York Boston\nBoston Salem\nSalem New York\n", "3 fields"),
        (",a,b,c\na,0,1,?\nb,1,0,1\nc,0,1,0\n", "line 2: .* not a number"),
        (",a,b,c\na,0,1,0\nb,1,0,1\nc,0,1,0\nsum,1,2,1\n", "line 5: .* no column is 'sum'"),
        ("4 3\n1 2\n3 4\n* cut short\n", "promises 3 edges"),
    ],
)
def test_what_is_not_a_whole_graph_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_the_summary_counts_every_skipped_line(read, caplog):
    read("# made today\nPlan\n\nfrom,to\na,b\nfrom,to\nb,c\nTotal,2\n")
    assert caplog.messages[0].endswith(
        "3 vertices, 2 edges. Line 4 is the header. Skipped 5 lines: 1 of comment (line 1), "
        "1 blank (line 3), 1 with a total (line 8), 1 of title (line 2), 1 repeating the header "
        "(line 6)."
    )


@pytest.mark.parametrize(
    ("text", "format", "suffix", "vertices", "edges"),
    [
        ("[[" + "?" * 62 + "\n", None, ".g6", 28, 3),
        ("% bip unweighted\n1 1\n1 2\n2 1\n", None, ".txt", 4, 3),
        ("4 4\n2 4\n1 3\n2 4\n1 3\n", None, ".graph", 4, 4),
        ("4 2\n3\n\n1 4\n3\n", None, ".txt", 4, 2),
        ("a b c\nb d\n", None, ".adjlist", 4, 3),
        ("#\n# GMT\n#\na 2\nb {}\nc {}\nb 0\nc 0\nd 0\n", None, ".txt", 4, 2),
        ("a b b\nc d d\n", "tsort", ".txt", 4, 2),
        ('"lay table"\nbake\n', "edges", ".txt", 2, 0),
    ],
)
def test_each_format_has_its_own_vertices(read, text, format, suffix, vertices, edges):
    graph = read(text, format, suffix=suffix)
    assert (len(graph.names), len(graph.edges)) == (vertices, edges)


# The first release gave these ids for `topsorts`.
RELEASED_IDS = {
    "9a8c1ad528b6c9e3": [
        "numbers",
        "code fence",
        "gephi",
        "to_csv",
        "to_csv twice",
        "write_edgelist",
        "one attribute",
        "write_weighted_edgelist",
        "snap",
    ],
    "fa9952cbcc1ea279": [
        "words",
        "aligned",
        "end comments",
        "csv with end comments",
        "an edge switched off",
        "csv",
        "source and target",
        "target and source",
        "a mark and CRLF",
        "padding",
        "write.csv",
    ],
    "578be96dbd0e4913": ["tabs", "comma and space", "double quotes", "attributes after commas"],
    "e0383fc32082f71e": ["colons in names"],
    "4dbc520616750a11": ["a count first"],
    "c2085863eb6385e6": ["savetxt"],
    "7777019b4b335d62": ["n m", "dimacs"],
}


@pytest.mark.parametrize(("job", "ways"), RELEASED_IDS.items())
def test_a_file_that_the_release_read_rightly_keeps_its_job_id(tmp_path, job, ways):
    path = tmp_path / "graph.txt"
    for way in ways:
        path.write_bytes(READ[way].encode())
        assert spec_of(Topsorts, Topsorts.make_problem(path)).id == job, way
