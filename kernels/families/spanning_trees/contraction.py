"""Winter's tree of contractions, for a graph of any size. Each leaf is a spanning tree.

The node at depth d contracts vertex d. Its children are the edges that the vertex has by then:
one is chosen, those to lower vertices than its target are deleted, and those to higher ones pass
to the target. So the chosen edge is the tree's only way from d to the lowest vertex that the tree
joins it to, and no tree is reached twice. A vertex never loses its own edges before its turn, so
what is left stays connected: there is no dead end, and no test for bridges.

Edges are never moved. What passes on is always a tail of some vertex's own edges, called a *run*,
so a node costs time in the number of vertices, however many edges they have.
"""

from typing import Any, Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from treeswarm.kernels.engine.steps import Integers, routine, step
from treeswarm.kernels.families.spanning_trees.ranking import Ranked
from treeswarm.kernels.jit.simd import keep_compact

NOBODY: Final = -1

RUN: Final = np.dtype([("start", np.int32), ("stop", np.int32), ("first_child", np.int32)])


class Path(NamedTuple):
    """The contractions made so far. A vertex's *donors* are those contracted into it."""

    chosen: Integers  # for each depth: the edge
    last_donor: Integers  # for each vertex
    earlier_donor: Integers  # for each depth: the donor before it, to the same vertex
    first_run: Integers  # for each vertex, and one more
    runs: NDArray[Any]


def empty_path(graph: Ranked) -> Path:
    # A vertex's edges are a run at most once at each depth, up to its highest neighbour.
    most_runs = (graph.upper - graph.lower)[np.diff(graph.lower, append=graph.top) > 0].sum()
    return Path(
        chosen=np.zeros(graph.top, np.int64),
        last_donor=np.full(graph.top + 1, NOBODY, np.int64),
        earlier_donor=np.zeros(graph.top, np.int64),
        first_run=np.zeros(graph.top + 1, np.int64),
        runs=np.empty(most_runs + 1, RUN),
    )


@routine
def gather(graph: Ranked, path: Path, vertex: int) -> int:
    """Write down a vertex's runs, after those of the vertex below. Returns how many edges."""
    keep_compact()
    end, own = path.first_run[vertex], path.runs[path.first_run[vertex]]
    own["start"], own["stop"], own["first_child"] = graph.first[vertex], graph.first[vertex + 1], 0
    edges: int = graph.first[vertex + 1] - graph.first[vertex]
    donor = path.last_donor[vertex]
    while donor != NOBODY:
        for given in range(path.first_run[donor], path.first_run[donor + 1]):
            start, stop = path.runs[given]["start"], path.runs[given]["stop"]
            if graph.upper[stop - 1] > vertex:
                start = first_above(graph.upper, start, stop, vertex)
                end += 1
                run = path.runs[end]
                run["start"], run["stop"], run["first_child"] = start, stop, edges
                edges += stop - start
        donor = path.earlier_donor[donor]
    path.first_run[vertex + 1] = end + 1
    return edges


@step
def first_above(upper: Integers, low: int, high: int, vertex: int) -> int:
    while low < high:
        middle = (low + high) >> 1
        low, high = (low, middle) if upper[middle] > vertex else (middle + 1, high)
    return low


@step
def contract(graph: Ranked, path: Path, vertex: int, child: int) -> None:
    low, high = path.first_run[vertex], path.first_run[vertex + 1]
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (low, middle) if path.runs[middle]["first_child"] > child else (middle, high)
    edge = path.runs[low]["start"] + child - path.runs[low]["first_child"]
    target = graph.upper[edge]
    path.chosen[vertex] = edge
    path.earlier_donor[vertex], path.last_donor[target] = path.last_donor[target], vertex


@step
def uncontract(graph: Ranked, path: Path, vertex: int) -> None:
    path.last_donor[graph.upper[path.chosen[vertex]]] = path.earlier_donor[vertex]
