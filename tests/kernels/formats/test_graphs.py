"""Graph files, as programs write them and as people save them."""

import itertools
import logging
import random

import pytest

from tests.kernels.formats.saved_graphs import READ
from treeswarm.kernels.contract import InputError
from treeswarm.kernels.formats.graphs.graph import graph_of
from treeswarm.kernels.formats.graphs.reader import FORMATS, read_graph

NUMBERED = ["1>2", "3>4"]
NAMED = ["a>b", "b>c"]


@pytest.fixture
def read(tmp_path, caplog):
    caplog.set_level(logging.INFO, "treeswarm")

    def read(content, format=None):
        path = tmp_path / "graph.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_graph(path, format)

    return read


def arrows(graph):
    return [f"{graph.names[tail]}>{graph.names[head]}" for tail, head in graph.edges]


READABLE = [
    ("4 2\n1 2\n3 4\n", NUMBERED, "as an `n m` file: 4 vertices, 2 edges"),
    ("\ufeff# tasks\r\n4 2\r\n\r\n1\t2 # first\r\n3\t4", NUMBERED, "`n m`"),
    ("4;2;\n1;2;\n;;\n3.0;4.0;\n", NUMBERED, "`n m`"),
    ("4 2\n1 2 0.5\n3 4 7\n", NUMBERED, "third column is ignored"),
    ("3 2\n0 1\n1 2\n", ["0>1", "1>2"], "numbered from 0"),
    ("2 3\n1 2\n1 2\n2 2\n", ["1>2", "1>2", "2>2"], "3 edges"),
    ("1 2\n", ["1>2"], "an edge list"),
    ("1 2\n2 3\n3 4\n", ["1>2", "2>3", "3>4"], "an edge list"),
    ("3 1\n1 2\n2 3\n", ["3>1", "1>2", "2>3"], "as `n m` it does not fit"),
    ("c two edges\np edge 4 2\nn 1 5\ne 1 2\ne 3 4\n", NUMBERED, "DIMACS"),
    ("p sp 4 2\na 1 2 9\na 3 4 9\n", NUMBERED, "DIMACS"),
    ("DQc\n", ["0>2", "1>3", "0>4", "3>4"], "graph6"),  # The examples of nauty's formats.txt.
    (">>digraph6<<&DI?AO?\n", ["0>2", "0>4", "3>1", "3>4"], "digraph6"),
    ("a b\nb c\n", NAMED, "no header"),
    ("c p\np e\n", ["c>p", "p>e"], "an edge list"),
    ("a b\nb c\nd\n", NAMED, "1 vertex with no edge"),
    ("a b {'weight': 1}\nb c {}\n", NAMED, "weight is ignored"),
    ("a;b;1,5\nb;c;2,5\n", NAMED, "semicolons"),
    ("from to\na b\nb c\n", NAMED, "Line 1 is the header"),
    ("sep=;\nPlan\n\nID;Target;SOURCE\n1;b;a\n2;c;b\n", NAMED, "Line 4 is the header"),
    ("u,v\na,b\nb,c\n", NAMED, "header"),
    ("u v\nv w\n", ["u>v", "v>w"], "no header"),
    ("left,right\na,b\n", ["left>right", "a>b"], "no header"),
    ('"a, b", c\nTask #1,"say ""hi"""\n', ["a, b>c", 'Task #1>say "hi"'], "commas"),
    ('"mix dough" bake\n', ["mix dough>bake"], "an edge list"),
    ("mix dough\tbake\nbake\tserve\n", ["mix dough>bake", "bake>serve"], "tabs"),
    ("a \u00e9\ne\u0301 b\n", ["a>é", "é>b"], "3 vertices"),
    ("a b\nB c\n", ["a>b", "B>c"], "b and B are different vertices"),
    ("#1,#2\na,b\n", ["a>b"], "Line 1 is taken for a comment"),
    ("a,b\xa0c\nb c,d\n", ["a>b c", "b c>d"], "3 vertices"),
    ("a b\r\nb c\r\n".encode("utf-16"), NAMED, "an edge list"),
    ("Größe,café\n".encode("cp1252"), ["Größe>café"], "Windows-1252"),
]


@pytest.mark.parametrize(("content", "edges", "note"), READABLE)
def test_a_file_is_read_and_the_reader_says_as_what(read, caplog, content, edges, note):
    assert arrows(read(content)) == edges
    assert note in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("source,target\n", "line 1: the graph is empty"),
        ("5 4\n1 2\n2 3\n", "line 1: this line promises 4 edges, but the file has 2"),
        ("3 2\n1 2\n2\n", "line 3: expected two vertices from 1 to 3"),
        ("3 10\n" + "1 2\n" * 9 + "1 4\n", "line 11: expected two vertices from 1 to 3"),
        ("My tasks\n4 2\n1 2\n3 4\n", "line 2: this looks like the `n m`"),
        ("999999999 0\n", "1 to 100,000 vertices"),
        ("p edge 4 3\ne 1 2\n", "cut off"),
        ("p cnf 2 1\n1 2 0\n", "a formula"),
        ("IheA@GU\n", "10 vertices need 8 characters"),
        ("DQc\nDQc\n", "line 2: a graph6 file may hold only one graph"),
        ("Tasks\na b\nb c\n", "line 1: Tasks could be a title"),
        ("My tasks\nfrom to\na b\n", "line 2: this looks like a header"),
        ("source target\nsource a\n", "line 1: this looks like a header"),
        ("a,b\nb c\nc,d\n", "line 2: .* or an edge with a separator"),
        ("a b\nb c d\n", "line 2: an edge is two names"),
        ('a,b\n"b,c\n', "line 2: a quote"),
        ("a,b\n,c\n", "line 2: a vertex's name is missing"),
        ("a,b\n#N/A,c\n", "line 2: #N/A is a spreadsheet's error"),
        ("from,to\n,a\n,b\n", "no row has two names"),
        pytest.param("a b\n" * 500_001, "at most 500,000 lines", id="too long"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "only text files are read"),
        (b"4 2\n1 2\n" + bytes(4), "line 3: this is not a text file"),
        ("é a\n".encode() + "é b\n".encode("cp1252"), "line 2: this is not UTF-8"),
    ],
)
def test_a_bad_or_ambiguous_file_is_refused_with_its_line(read, content, message):
    with pytest.raises(InputError, match=rf"graph\.txt.*{message}"):
        read(content)


def test_an_nm_file_cut_anywhere_before_its_last_vertex_is_refused(read):
    edges = list(itertools.combinations(range(8, 13), 2))
    text = f"12 {len(edges)}\n" + "".join(f"{tail} {head}\n" for tail, head in edges)
    for length in range(text.rindex(" ") + 2):
        with pytest.raises(InputError):
            read(text[:length])


@pytest.mark.parametrize(
    ("content", "format", "edges"),
    [
        ("5 4\n1 2\n", "edges", ["5>4", "1>2"]),
        ("2,1\n1,2\n", "csv", ["2>1", "1>2"]),
        ("from to\n", "edges", ["from>to"]),
        ("alone\n(0,1) (1,1)\n", "edges", ["(0,1)>(1,1)"]),
        ("1 1\n1 1\n", "nm", ["1>1"]),
    ],
)
def test_a_given_format_overrides_the_content(read, content, format, edges):
    assert arrows(read(content, format)) == edges


def test_graph6_has_room_for_a_thousand_vertices(read):
    graph = read("~?Ng" + "?" * (1000 * 999 // 12 - 1) + "@")
    assert (len(graph.names), graph.edges) == (1000, ((998, 999),))


def test_a_damaged_file_gives_a_valid_graph_or_one_message(read):
    rng = random.Random(0)
    samples = [content for content, _, _ in READABLE if isinstance(content, str)]
    samples += READ.values()
    for _ in range(500):
        text = list(rng.choice(samples))
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(text) + 1)
            text[at : at + rng.randint(0, 2)] = rng.choice('\n\t ,;|"#0129cep~&é\x1b\xa0')
        try:
            graph = read("".join(text), rng.choice([None, rng.choice(FORMATS)]))
        except InputError:
            continue
        assert graph_of(graph.as_problem()) == graph
