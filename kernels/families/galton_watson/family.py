"""The Galton-Watson family: a random tree of a given size, the same for a seed on every peer."""

from typing import Annotated, Any, Final

from treeswarm.kernels.contract import (
    Data,
    InputError,
    Kernel,
    Problem,
    WrongResultError,
    whole_number,
)
from treeswarm.kernels.families.galton_watson.laws import FULL_BINARY, law_named
from treeswarm.kernels.families.tree_statistics import NODES, ShapeFamily

MAX_NODES: Final = 10**9


class GaltonWatson(ShapeFamily):
    name = "galton-watson"
    tree_version = 1
    is_repeatable = True
    example = "1000000 --offspring poisson"
    is_sampled = False  # Probes see nothing of the few long branches that hold most of the tree.

    @staticmethod
    def make_problem(
        size: Annotated[int, "How many nodes the tree has."],
        *,
        offspring: Annotated[
            str, "catalan, full-binary, geometric, poisson, uniform, or 3-ary, 4-ary and so on."
        ] = "catalan",
        seed: Annotated[int, "Which of the trees."] = 0,
    ) -> Problem:
        """Measure a random Galton-Watson tree of exactly that size: its leaves and depth."""
        problem = {"size": size, "offspring": law_named(offspring).name, "seed": seed}
        GaltonWatson(problem)
        return problem

    @classmethod
    def warmup_problems(cls) -> list[Problem]:
        return [cls.make_problem(100)]

    def __init__(self, problem: Problem) -> None:
        if not isinstance(problem, dict) or set(problem) != {"size", "offspring", "seed"}:
            raise InputError("a Galton-Watson problem has size, offspring and seed, and no more")
        self.size = whole_number(problem["size"], "size", 1, MAX_NODES)
        self.law = law_named(problem["offspring"])
        self.seed = whole_number(problem["seed"], "seed", 0, 2**64 - 1)
        self.depth_limit = self.size - 1
        if self.law.kind == FULL_BINARY and self.size % 2 == 0:
            raise InputError(
                f"size must be odd for a full binary tree: try {self.size - 1} or {self.size + 1}"
            )

    def title(self) -> str:
        return f"{self.law.name} tree of {self.size:,}, seed {self.seed}"

    def kernel(self) -> Kernel:
        from treeswarm.kernels.families.galton_watson.kernel import TreeKernel

        return TreeKernel(self.size, self.law, self.seed)

    def lister(self) -> Kernel:
        from treeswarm.kernels.families.galton_watson.kernel import TreeLister

        return TreeLister(self.size, self.law, self.seed)

    def answer(self, result: Data, knowledge: Data) -> dict[str, Any]:
        if result[NODES] != self.size:
            raise WrongResultError(
                f"the search counted {result[NODES]:,} nodes in a tree of {self.size:,}: "
                "some block's result is wrong"
            )
        return super().answer(result, knowledge)
