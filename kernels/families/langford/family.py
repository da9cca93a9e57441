"""The Langford family: its problems, and the answer from a finished search."""

from typing import Annotated, Any, ClassVar, Final

from treeswarm.kernels.contract import (
    Data,
    Family,
    InputError,
    Kernel,
    Problem,
    WrongResultError,
    whole_number,
)
from treeswarm.kernels.families.langford.puzzle import Puzzle

METHODS: Final = ("godfrey", "miller")
MAX_NUMBERS: Final = 32  # Godfrey's tiles are proved not to overflow up to here.
MAX_CELLS: Final = 1024


class Langford(Family):
    name = "langford"
    tree_version = 1
    is_repeatable = True
    example = "16"
    listing_defaults: ClassVar = {"method": "miller"}

    @staticmethod
    def make_problem(
        n: Annotated[int, "The largest number in the sequence."],
        *,
        copies: Annotated[int, "How many times each number appears."] = 2,
        skolem: Annotated[bool, "Put k - 1 numbers between the copies of k, not k."] = False,
        method: Annotated[str | None, "godfrey (the default for pairs) or miller."] = None,
    ) -> Problem:
        """Count Langford or Skolem sequences. A sequence and its mirror count once."""
        if method is None:
            method = "godfrey" if copies == 2 else "miller"
        problem = {"n": n, "copies": copies, "skolem": skolem, "method": method}
        Langford(problem)
        return problem

    @classmethod
    def warmup_problems(cls) -> list[Problem]:
        return [cls.make_problem(8, method=method) for method in METHODS]

    def __init__(self, problem: Problem) -> None:
        if not isinstance(problem, dict) or set(problem) != {"n", "copies", "skolem", "method"}:
            raise InputError("a Langford problem has n, copies, skolem and method, and no more")
        n = whole_number(problem["n"], "n", 1, MAX_NUMBERS)
        copies = whole_number(problem["copies"], f"copies (for n = {n})", 2, MAX_CELLS // n)
        skolem, method = problem["skolem"], problem["method"]
        if type(skolem) is not bool:
            raise InputError(f"skolem must be true or false, not {skolem!r:.40}")
        if method not in METHODS:
            raise InputError(f"method must be godfrey or miller, not {method!r:.40}")
        if method == "godfrey" and copies != 2:
            raise InputError(
                f"Godfrey's method counts pairs only. For {copies} copies, use `--method miller`."
            )
        self.puzzle = Puzzle(n, copies, skolem)
        self.method = method

    def title(self) -> str:
        return f"{'Skolem' if self.puzzle.skolem else 'L'}({self.puzzle.copies},{self.puzzle.n})"

    def kernel(self) -> Kernel:
        if self.method == "miller":
            from treeswarm.kernels.families.langford.miller import Miller

            return Miller(self.puzzle)
        from treeswarm.kernels.families.langford.godfrey import Godfrey

        return Godfrey(self.puzzle)

    def why_not_listed(self) -> str | None:
        if self.method == "godfrey":
            return "Godfrey's method counts without building a sequence; use `--method miller`"
        return None

    def lister(self) -> Kernel:
        from treeswarm.kernels.families.langford.miller import MillerLister

        return MillerLister(self.puzzle)

    def is_result(self, result: Data) -> bool:
        # A part of Godfrey's sum may be negative.
        return type(result) is int and (result >= 0 or self.method == "godfrey")

    def answer(self, result: Data, knowledge: Data) -> dict[str, Any]:
        return {"count": result if self.method == "miller" else self._count_from_sum(result)}

    def _count_from_sum(self, total: int) -> int:
        # Each sequence, and its mirror, adds 1 to each of the 4^n terms, and the tree's weights
        # cover a term 16 times (see `symmetry`).
        per_sequence = 16 << 2 * self.puzzle.n
        count, remainder = divmod(total + self.puzzle.palindromes * per_sequence, 2 * per_sequence)
        if remainder or total < 0:
            raise WrongResultError(
                f"Godfrey's sum for {self.title()} is {total}, which no count of sequences gives: "
                "some block's result is wrong"
            )
        return count
