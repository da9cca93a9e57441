"""The spanning-trees family: its problems, and the answer from a finished search."""

import functools
import logging
import math
from pathlib import Path
from typing import Annotated, Any, Final

from treeswarm.kernels.contract import Data, Family, InputError, Kernel, Problem, WrongResultError
from treeswarm.kernels.families.spanning_trees.residues import (
    RESIDUE,
    primes_needed,
    reconstruct,
    upper_bound,
)
from treeswarm.kernels.families.spanning_trees.star_mesh import count_if_cheap
from treeswarm.kernels.formats.graphs.graph import graph_of
from treeswarm.kernels.formats.graphs.objects import given_graph
from treeswarm.kernels.formats.graphs.reader import FORMAT_HELP

METHODS: Final = ("enumerate", "formula")
MAX_VERTICES: Final = 10_000  # Sums in `kirchhoff` are proved not to overflow up to 2^14.
MANY_TREES: Final = 10**10

log = logging.getLogger("treeswarm")


class SpanningTrees(Family):
    name = "spanning-trees"
    tree_version = 1
    is_repeatable = True
    example = "graph.txt --method formula"

    @staticmethod
    def make_problem(
        file: Annotated[Path, "The graph. Parallel edges are distinct, and loops are ignored."],
        *,
        method: Annotated[str, "enumerate builds every tree; formula only counts."] = "enumerate",
        format: Annotated[str | None, FORMAT_HELP] = None,
    ) -> Problem:
        """Count or list the spanning trees of a graph."""
        _check_method(method)
        given = given_graph(file, format, directed=False)
        problem = {**given.graph.as_problem(), "method": method}
        try:
            family = SpanningTrees(problem)
        except InputError as error:
            raise InputError(f"{given.place()}{error}") from None
        if method == "enumerate":
            _mention_formula(family._expected)
        return problem

    @classmethod
    def warmup_problems(cls) -> list[Problem]:
        triangle = {"names": ("a", "b", "c"), "edges": ((0, 1), (1, 2), (0, 2))}
        return [triangle | {"method": method} for method in METHODS]

    def __init__(self, problem: Problem) -> None:
        if not isinstance(problem, dict) or set(problem) != {"names", "edges", "method"}:
            raise InputError("a spanning-trees problem has names, edges and method, and no more")
        self.method = _check_method(problem["method"])
        self.graph = graph_of(problem)
        if len(self.graph.names) > MAX_VERTICES:
            raise InputError(
                f"the graph has {len(self.graph.names):,} vertices, and spanning trees are "
                f"limited to {MAX_VERTICES:,}"
            )
        self._reconstruct = functools.lru_cache(maxsize=1)(reconstruct)

    @functools.cached_property
    def _expected(self) -> int | None:
        return count_if_cheap(self.graph)

    @functools.cached_property
    def _bound(self) -> int:
        return upper_bound(self.graph)

    def title(self) -> str:
        return f"spanning trees (n = {len(self.graph.names):,}, m = {len(self.graph.edges):,})"

    def kernel(self) -> Kernel:
        if self.method == "formula":
            from treeswarm.kernels.families.spanning_trees.kirchhoff import Kirchhoff

            return Kirchhoff(self.graph, primes_needed(self._bound))
        from treeswarm.kernels.families.spanning_trees.enumeration import Enumeration

        return Enumeration(self.graph)

    def why_not_listed(self) -> str | None:
        if self.method == "formula":
            return "`--method formula` builds no trees; use `--method enumerate`"
        return None

    def lister(self) -> Kernel:
        from treeswarm.kernels.families.spanning_trees.listing import Listing

        return Listing(self.graph)

    def is_result(self, result: Data) -> bool:
        if self.method == "formula":
            return type(result) is bytes and len(result) % RESIDUE.size == 0
        return super().is_result(result)

    def answer(self, result: Data, knowledge: Data) -> dict[str, Any]:
        if self.method == "formula":
            return {"count": self._reconstruct(result, self._bound)}
        if self._expected not in (None, result):
            raise WrongResultError(
                f"the search built {result:,} trees, which is not the number that Kirchhoff's "
                "theorem gives: some block's result is wrong"
            )
        return {"count": result}


def _check_method(method: object) -> str:
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"method must be enumerate or formula, not {method!r:.40}")
    return method


def _mention_formula(count: int | None) -> None:
    if count is None:
        log.info("Building every tree of a graph this large may never end. Try `--method formula`.")
    elif count >= MANY_TREES:
        log.info(
            "There are over 10^%d trees to build. `--method formula` counts them without that.",
            math.log10(count - 1),
        )
