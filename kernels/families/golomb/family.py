"""The Golomb family: its problems, its results, and the best ruler as shared knowledge."""

from typing import Annotated, Any

from treeswarm.kernels.contract import (
    Data,
    InputError,
    Kernel,
    Problem,
    whole_number,
)
from treeswarm.kernels.families.golomb.constructions import constructed_ruler
from treeswarm.kernels.families.golomb.rulers import MAX_MARKS, is_ruler, shortest_first, upright
from treeswarm.kernels.families.optimising import OptimumFamily


def ample_length(marks: int) -> int:
    """A length within which there is a ruler: the constructions give one for every size here."""
    return marks * marks


class Golomb(OptimumFamily):
    """Knowledge is the marks of the best ruler, and a ruler's value is its length."""

    name = "golomb"
    tree_version = 1
    is_repeatable = True
    example = "12 --all"

    @staticmethod
    def make_problem(
        marks: Annotated[int, "How many marks the ruler has."],
        *,
        limit: Annotated[int | None, "Consider only rulers of at most this length."] = None,
        all: Annotated[bool, "Count the shortest rulers, a ruler and its mirror once."] = False,
        first_ruler: Annotated[bool, "Start from a ruler constructed by algebra."] = True,
    ) -> Problem:
        """Find a shortest Golomb ruler, and prove that none is shorter."""
        whole_number(marks, "marks", 1, MAX_MARKS)
        enough = constructed_ruler(marks)[-1] if first_ruler else ample_length(marks)
        if limit is None or (type(limit) is int and limit > enough):
            limit = enough
        whole_number(limit, "limit", 0, enough)
        return {"marks": marks, "limit": limit, "all": all, "first_ruler": first_ruler}

    @classmethod
    def warmup_problems(cls) -> list[Problem]:
        return [cls.make_problem(13)]  # The least that needs the whole table.

    def __init__(self, problem: Problem) -> None:
        if set(problem) != {"marks", "limit", "all", "first_ruler"}:
            raise InputError("a Golomb problem has just marks, limit, all and first_ruler")
        self.marks = whole_number(problem["marks"], "marks", 1, MAX_MARKS)
        self.limit = whole_number(problem["limit"], "limit", 0, ample_length(self.marks))
        for switch in ("all", "first_ruler"):
            if type(problem[switch]) is not bool:
                raise InputError(f"{switch} must be true or false, not {problem[switch]!r:.40}")
        self.counting: bool = problem["all"]
        self.first_ruler: bool = problem["first_ruler"]

    def title(self) -> str:
        return f"G({self.marks})"

    def kernel(self) -> Kernel:
        from treeswarm.kernels.families.golomb.kernel import GolombKernel

        return GolombKernel(self.marks, self.limit, ties=self.counting)

    def why_not_listed(self) -> None:
        return None

    def lister(self) -> Kernel:
        from treeswarm.kernels.families.golomb.kernel import GolombLister

        return GolombLister(self.marks, self.limit, self.counting)

    def value_of(self, knowledge: Data) -> int | None:
        return knowledge[-1] if knowledge else None

    def is_result(self, result: Data) -> bool:
        return super().is_result(result) and (not result or result[0] <= self.limit)

    def answer(self, result: Data, knowledge: Data) -> dict[str, Any]:
        best = self.best(knowledge) or {"length": None, "marks": None}
        return best | self.counted(result, knowledge)

    def describe(self, answer: dict[str, Any]) -> str:
        if answer["length"] is None:
            return f"No Golomb ruler with {self.marks} marks has length {self.limit} or less."
        lines = [f"G({self.marks}) = {answer['length']}: {' '.join(map(str, answer['marks']))}"]
        if self.counting:
            lines.append(f"Rulers of that length, mirrors counted once: {answer['count']}")
        return "\n".join(lines)

    def prior(self) -> Data:
        ruler = constructed_ruler(self.marks) if self.first_ruler else None
        return ruler if self.accepts(ruler) else None

    def accepts(self, knowledge: Data) -> bool:
        return (
            type(knowledge) is tuple
            and len(knowledge) == self.marks
            and all(type(mark) is int for mark in knowledge)
            and knowledge[-1] <= self.limit
            and is_ruler(knowledge)
            and knowledge == upright(knowledge)
        )

    def merge(self, known: Data, other: Data) -> Data:
        return min(known, other, key=shortest_first)

    def best(self, knowledge: Data) -> dict[str, Any]:
        return {"length": knowledge[-1], "marks": list(knowledge)} if knowledge else {}
