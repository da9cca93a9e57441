"""Building every spanning tree, as steps for the driver."""

from collections.abc import Callable
from typing import Any, Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from treeswarm.kernels.contract import Kernel, Steps
from treeswarm.kernels.engine.steps import Tally, step
from treeswarm.kernels.families.spanning_trees.building import Yard, builder, empty_yard
from treeswarm.kernels.families.spanning_trees.contraction import (
    Path,
    contract,
    empty_path,
    gather,
    uncontract,
)
from treeswarm.kernels.families.spanning_trees.minor import (
    Minor,
    empty_minor,
    forecast,
    load,
    tail_start,
)
from treeswarm.kernels.families.spanning_trees.orders import narrowest_first
from treeswarm.kernels.families.spanning_trees.ranking import Ranked, ranked
from treeswarm.kernels.formats.graphs.graph import Graph

TREES_PER_NODE: Final = 128  # In a batch, about so many trees take as long as one contraction.
LOADING_NODES: Final = 32  # Loading a minor takes about as long as so many contractions.
TAIL_TREES: Final = 100.0  # A longer tail has too many minors to fill their bins.


class SpanningTreeState(NamedTuple):
    graph: Ranked
    path: Path
    minor: Minor
    yard: Yard
    lately: NDArray[np.float64]  # the trees that `finish` has built, and its work; older ones fade
    most_trees: float  # for one call of `finish`
    page: Any  # what a listing needs


@step
def children(search: SpanningTreeState, depth: int) -> int:
    return gather(search.graph, search.path, depth) if depth < search.graph.top else 0


@step
def descend(search: SpanningTreeState, depth: int, child: int) -> bool:
    contract(search.graph, search.path, depth, child)
    return True


@step
def ascend(search: SpanningTreeState, depth: int, child: int) -> None:
    uncontract(search.graph, search.path, depth)


@step
def visit(search: SpanningTreeState, depth: int, tally: Tally) -> int:
    if depth == search.graph.top:
        tally.counts[0] += 1
        return 0
    runs: int = search.path.first_run[depth + 1] - search.path.first_run[depth]
    return runs


@step
def discard(search: SpanningTreeState, depth: int, tally: Tally, size: int) -> int:
    return size // TREES_PER_NODE


def finisher(deliver: Callable[..., int]) -> Callable[..., tuple[bool, int]]:
    """Make a `finish` that hands each batch of trees to `deliver`; see `builder`."""
    build = builder(deliver)

    @step
    def finish(
        search: SpanningTreeState, depth: int, tally: Tally, allowance: int
    ) -> tuple[bool, int]:
        top, lately = search.graph.top - depth, search.lately
        if top == 0 or not load(search.minor, search.graph, search.path, depth):
            return False, 0
        # Giving up wastes the work, so start only on what should fit. A tree's cost varies a
        # thousandfold between graphs, and is taken from the last few calls.
        expected = forecast(search.minor, top)
        if expected > search.most_trees or expected * lately[1] > allowance * lately[0]:
            return False, LOADING_NODES
        cut = tail_start(search.minor, top, TAIL_TREES)
        finished, trees, work = build(search, depth, tally, cut, 2 * allowance)
        lately[0], lately[1] = lately[0] / 2 + trees, lately[1] / 2 + work
        tally.counts[0] += trees
        return finished, LOADING_NODES + work

    return finish


class Enumeration(Kernel):
    """A block's result is the number of trees in it."""

    steps = Steps(children, descend, visit, ascend, finisher(discard))

    def __init__(self, graph: Graph) -> None:
        self.graph = ranked(graph, narrowest_first(graph))

    def root(self) -> SpanningTreeState:
        path = empty_path(self.graph)
        return SpanningTreeState(
            self.graph, path, empty_minor(), empty_yard(), np.ones(2), np.inf, 0
        )
