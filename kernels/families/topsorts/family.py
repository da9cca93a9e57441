"""The topsorts family: its problems, and the check of an enumeration against the formula."""

import functools
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Final

from treeswarm.kernels.contract import Data, Family, InputError, Kernel, Problem, WrongResultError
from treeswarm.kernels.families.topsorts.formula import count_sorts
from treeswarm.kernels.families.topsorts.poset import Poset, find_cycle, poset_of
from treeswarm.kernels.formats.graphs.graph import Graph, graph_of, shown, shown_names
from treeswarm.kernels.formats.graphs.objects import given_graph
from treeswarm.kernels.formats.graphs.reader import FORMAT_HELP

METHODS: Final = ("enumerate", "formula")
MAX_VERTICES: Final = 5_000
MAX_STEPS: Final = 5_000_000  # of the formula
CHEAP_STEPS: Final = 30_000  # What the event loop can wait for, in steps or in edges.
LONG_ENUMERATION: Final = 10**10
SHOWN_OF_CYCLE: Final = 12

log = logging.getLogger("treeswarm")


class Topsorts(Family):
    name = "topsorts"
    tree_version = 1
    is_repeatable = True
    example = "tasks.txt"

    @staticmethod
    def make_problem(
        file: Annotated[Path, "A directed graph: the edge `a b` puts a before b."],
        *,
        method: Annotated[str, "enumerate builds every order; formula only counts."] = "enumerate",
        format: Annotated[str | None, FORMAT_HELP] = None,
    ) -> Problem:
        """Count or list the topological sorts of a graph: the linear extensions of a poset."""
        _check_method(method)
        given = given_graph(file, format, directed=True)
        if cycle := find_cycle(given.graph):
            raise InputError(
                f"{given.place(cycle[-1])}{_closing(given.graph, cycle)} "
                "For an undirected graph, did you mean `spanning-trees`?"
            )
        problem = given.graph.as_problem() | {"method": method}
        try:
            family = Topsorts(problem)
            if method == "formula":
                family._count_by_formula()
            elif (family._cheap_count or 0) >= LONG_ENUMERATION:
                log.info("This is a long enumeration. `--method formula` counts at once.")
        except InputError as error:
            raise InputError(f"{given.place()}{error}") from None
        return problem

    @classmethod
    def warmup_problems(cls) -> list[Problem]:
        return [{"names": ("a", "b", "c"), "edges": ((0, 1),), "method": "enumerate"}]

    def __init__(self, problem: Problem) -> None:
        if not isinstance(problem, dict) or set(problem) != {"names", "edges", "method"}:
            raise InputError("a topsorts problem has names, edges and method, and no more")
        self.method = _check_method(problem["method"])
        self.graph = graph_of(problem)
        if (size := len(self.graph.names)) > MAX_VERTICES:
            raise InputError(f"`topsorts` takes at most {MAX_VERTICES:,} vertices, not {size:,}")
        if cycle := find_cycle(self.graph):
            raise InputError(_closing(self.graph, cycle))

    def title(self) -> str:
        size = len(self.graph.names)
        return f"topological sorts of {size:,} {'vertex' if size == 1 else 'vertices'}"

    def kernel(self) -> Kernel:
        from treeswarm.kernels.families.topsorts.kernel import Enumerator
        from treeswarm.kernels.families.topsorts.plan import plan_for

        if self.method == "enumerate":
            return Enumerator(plan_for(self.graph, self._poset))
        point = Graph(("",), ())  # Its tree is one node, which stands for all the sorts.
        return Enumerator(plan_for(point, poset_of(point)), weight=self._count_by_formula())

    def why_not_listed(self) -> str | None:
        if self.method == "formula":
            return "the formula builds no orders; use `--method enumerate`"
        return None

    def why_not_lent(self, tuning: Sequence[tuple[str, str]] = ()) -> str | None:
        if self.method == "formula":
            return "the formula is a single step, which cannot be shared out"
        return None

    def lister(self) -> Kernel:
        from treeswarm.kernels.families.topsorts.lister import Lister
        from treeswarm.kernels.families.topsorts.plan import plan_for

        return Lister(plan_for(self.graph, self._poset), shown_names(self.graph))

    def answer(self, result: Data, knowledge: Data) -> dict[str, Any]:
        if self._cheap_count not in (None, result):
            raise WrongResultError(
                f"the search found {result:,} orders, but the formula gives "
                f"{self._cheap_count:,}: some block's result is wrong"
            )
        return {"count": result}

    @functools.cached_property
    def _poset(self) -> Poset:
        return poset_of(self.graph)

    @functools.cached_property
    def _cheap_count(self) -> int | None:
        if len(self.graph.edges) > CHEAP_STEPS:
            return None
        return count_sorts(self._poset, CHEAP_STEPS)

    def _count_by_formula(self) -> int:
        count = count_sorts(self._poset, MAX_STEPS)
        if count is None:
            raise InputError(
                f"the graph is too wide for the formula, whose limit is {MAX_STEPS:,} steps "
                "between down-sets. `--method enumerate` has no such limit, but may take very long."
            )
        return count


def _check_method(method: Data) -> str:
    if method not in METHODS:
        raise InputError(f"method must be enumerate or formula, not {method!r:.40}")
    return str(method)


def _closing(graph: Graph, cycle: list[int]) -> str:
    """Name a cycle by its last edge."""
    names = [shown(graph.names[graph.edges[edge][0]]) for edge in cycle]
    if len(names) > SHOWN_OF_CYCLE:
        names[SHOWN_OF_CYCLE - 2 : -1] = ["…"]
    path = " → ".join([*names, names[0]])
    return f"the edge {names[-1]} → {names[0]} closes a cycle ({path}), so no order exists."
