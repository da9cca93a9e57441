"""Graphs and formulas as Python objects, against the same data in a file."""

import itertools
import logging
import os
import subprocess
import sys
from decimal import Decimal

import networkx as nx
import numpy as np
import pytest
from pysat.formula import CNF, WCNF, CNFPlus, WCNFPlus

from treeswarm.kernels.contract import InputError
from treeswarm.kernels.formats.graphs import objects
from treeswarm.kernels.registry import family_named
from treeswarm.node.api import problem_of

EDGES = [(5, 1), (1, 7), (7, 9), (5, 9)]
CLAUSES = [[1, -2], [2, 3], [-1, -3]]


@pytest.fixture(autouse=True)
def _hear_the_log(caplog):
    caplog.set_level(logging.INFO, "treeswarm")


def problem(family, given, **options):
    return problem_of(family_named(family), (given,), options)


def wcnf(*weighted, kind=WCNF):
    formula = kind()
    for weight, clause in weighted:
        formula.append(clause, weight=weight)
    return formula


@pytest.mark.parametrize("family", ["topsorts", "spanning-trees"])
@pytest.mark.parametrize(
    "form",
    [
        list,
        iter,
        np.array,
        lambda edges: np.array(edges, float),
        lambda edges: list(np.array(edges, np.uint8)),
        lambda edges: [(str(tail), str(head), {"weight": 2}) for tail, head in edges],
    ],
)
def test_edges_are_the_same_problem_as_their_file(tmp_path, family, form):
    file = tmp_path / "edges.txt"
    file.write_text("".join(f"{tail} {head}\n" for tail, head in EDGES))
    assert problem(family, form(EDGES)) == problem(family, str(file), format="edges")


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
def test_a_networkx_graph_is_the_same_problem_as_the_edge_list_it_writes(tmp_path, caplog, kind):
    graph, file = kind([*EDGES, (1, 7), (9, 9)]), tmp_path / "edges.txt"
    nx.write_edgelist(graph, file, data=False)
    expected = problem("spanning-trees", file, format="edges")
    assert problem("spanning-trees", graph) == problem("spanning-trees", graph.edges()) == expected
    assert f"a networkx {kind.__name__}: 4 vertices, {len(graph.edges)} edges" in caplog.text


def test_any_hashable_is_a_vertex_even_with_no_edge():
    graph = nx.DiGraph([((np.int64(0), "a"), frozenset("ba")), (np.str_("é b"), 2.5)])
    graph.add_node(Decimal(7))
    names = ("(0, 'a')", "{'a', 'b'}", "é b", "2.5", "7")
    assert problem("topsorts", graph) == {
        "names": names,
        "edges": ((0, 1), (2, 3)),
        "method": "enumerate",
    }


def test_a_set_is_read_in_one_order():
    assert problem("topsorts", set(EDGES)) == problem("topsorts", sorted(EDGES))
    assert problem("sat", [{8, -16, 1}]) == problem("sat", [[1, 8, -16]])


@pytest.mark.parametrize(
    ("given", "warning"),
    [
        (nx.cycle_graph(3).to_directed(), "both ways"),
        (np.array([[0, 1], [1, 0]]), "adjacency matrix"),
        (nx.MultiGraph([(0, 1), (1, 0)]), None),
        ([(0, 1), (1, 0), (1, 2)], None),
    ],
)
def test_a_graph_that_could_mean_another_gets_a_warning(caplog, given, warning):
    problem("spanning-trees", given)
    warnings = "".join(each.message for each in caplog.records if each.levelname == "WARNING")
    assert warning in warnings if warning else not warnings


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        *((each, "must be a file's name") for each in (None, 7, b"a b", {(1, 2): 3}, nx.DiGraph)),
        (nx.path_graph(3), "undirected Graph"),
        (nx.DiGraph(), "empty"),
        ([], "empty"),
        (["ab", "bc"], "index 0 must be a pair, not 'ab'"),
        ([(1, 2), {2, 3}], "index 1 must be a pair"),
        ([(1, 2, 0.5)], "3 items"),
        (np.ones((3, 3)), "adjacency matrix"),
        *(([(1, each)], "cannot be a vertex") for each in (None, np.nan, [2], (2, []))),
        ([(1, "1")], "both be named 1"),
        ([("", "a")], "1 to 200 characters"),
        ([("\ud800", "a")], "as text"),
        ([(1, 2), (2, 1)], "^the edge . → . closes a cycle"),
        (itertools.repeat((1, 2)), "at most 9 edges"),
        (nx.empty_graph(10, nx.DiGraph), "at most 9 vertices"),
    ],
    ids=lambda _: "",
)
def test_a_bad_graph_is_refused(monkeypatch, given, cause):
    monkeypatch.setattr(objects, "MAX_EDGES", 9)
    monkeypatch.setattr(objects, "MAX_VERTICES", 9)
    with pytest.raises(InputError, match=cause):
        problem("topsorts", given)


def test_a_format_is_only_for_a_file():
    with pytest.raises(InputError, match="format is for a file"):
        problem("topsorts", EDGES, format="csv")


@pytest.mark.parametrize("family", ["sat", "maxsat"])
@pytest.mark.parametrize(
    "form",
    [
        list,
        np.array,
        lambda clauses: map(iter, clauses),
        lambda clauses: [tuple(np.array(clause, np.int8)) for clause in clauses],
        lambda clauses: CNF(from_clauses=clauses),
    ],
)
def test_clauses_are_the_same_problem_as_their_file(tmp_path, family, form):
    (tmp_path / "a.cnf").write_text("p cnf 3 3\n1 -2 0\n2 3 0\n-1 -3 0\n")
    (entry,) = os.scandir(tmp_path)  # A path, though not pathlib's.
    assert problem(family, form(CLAUSES)) == problem(family, entry)


def test_a_wcnf_is_the_same_problem_as_the_file_it_writes(tmp_path, caplog):
    formula = wcnf((None, [1, 2]), (3, [-1]), (2**60, [-2, 4]), (None, [-4]))
    formula.to_file(tmp_path / "a.wcnf")
    assert problem("maxsat", formula) == problem("maxsat", tmp_path / "a.wcnf")
    assert "4 variables and 4 clauses (2 hard), from PySAT's WCNF" in caplog.text


def test_pysat_may_declare_variables_that_no_clause_has():
    formula = CNF(from_clauses=CLAUSES)
    formula.nv = 9
    assert problem("maxsat", formula)["variables"] == 9


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        *((each, "must be a file's name") for each in (None, 7, b"1 0", {1: [2]})),
        ([1, 2, 0], "index 0 must be a list of literals"),
        (["1 2"], "index 0 must be a list of literals"),
        ([[1], [1, 2, 0]], "index 1 has a 0"),
        *(([[each]], "must be an integer") for each in (1.0, True, np.True_, "1", None, [1])),
        *(([[each]], "past the limit") for each in (2**24 + 1, -(2**70), np.int32(-(2**31)))),
        (wcnf((1, [1])), "^the formula has soft clauses"),
        *((wcnf((each, [1])), "integer from 0 up") for each in (0.5, Decimal("1.5"), -1)),
        (wcnf((2**62, [1]), (2**62, [2])), "less than 2\\^63"),
        (CNFPlus(from_string="p cnf+ 2 1\n1 2 <= 1\n"), "cardinality"),
        (WCNFPlus(from_string="p wcnf+ 2 1 9\n9 1 2 <= 1\n"), "cardinality"),
    ],
    ids=lambda _: "",
)
def test_a_bad_formula_is_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        problem("sat", given)


def test_run_takes_an_object_and_says_how_it_read_it(tmp_path):
    script = f"""
import sys, treeswarm
triangle = [(1, 2), (2, 3), (3, 1), (2, 1), (3, 2), (1, 3)]
print(treeswarm.run("spanning-trees", triangle, workers=1, state={str(tmp_path)!r})["count"])
print("networkx" in sys.modules)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=600, check=False
    )
    assert done.stdout.split() == ["12", "False"], done.stderr  # 3 trees, and 2 * 2 copies of each
    assert "Read a list of edges: 3 vertices, 6 edges." in done.stderr
    assert "warning: The graph gives every edge both ways" in done.stderr
