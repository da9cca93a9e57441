"""However a graph was saved, it gives the same counts, or the user is asked."""

import logging

import numpy as np
import pytest

from tests.kernels.formats.saved_graphs import AMBIGUOUS, EDGES, READ
from treeswarm.kernels.contract import InputError
from treeswarm.kernels.formats.graphs.graph import Graph
from treeswarm.kernels.formats.graphs.reader import read_graph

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
