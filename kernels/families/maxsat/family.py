"""The MAXSAT family: its problems, its results, and the best assignment as shared knowledge."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Final, Literal, get_args

from treeswarm.kernels.contract import TUNING, Data, InputError, Kernel, Problem
from treeswarm.kernels.families.maxsat.knowledge import NO_MODEL, better
from treeswarm.kernels.families.optimising import OptimumFamily

Solver = Literal["auto", "branch", "rc2"]

MAX_SAMPLED_LITERALS: Final = 20_000  # A probe reads the formula once at each level.
MAX_COUNTED_VARIABLES: Final = 10_000  # Python will not print a count of over 4,300 digits.
MAX_SHOWN_LITERALS: Final = 100


class Maxsat(OptimumFamily):
    """Knowledge is described in `knowledge.py`. An assignment's value is its cost."""

    name = "maxsat"
    tree_version = 1
    is_repeatable = True
    example = "formula.wcnf --count"
    tuning_keys = ("solver",)

    @staticmethod
    def make_problem(
        file: Annotated[Path, "A formula in DIMACS CNF or WCNF; - is standard input."],
        *,
        count: Annotated[bool, "Also count the optimal assignments."] = False,
        solver: Annotated[
            Solver, "Branch and bound alone, mostly RC2, or a share for each."
        ] = "auto",
    ) -> Problem:
        """Satisfy every hard clause, and as much weight of soft clauses as can be."""
        from treeswarm.kernels.formats.cnf.objects import given_formula

        return given_formula(file).as_problem() | {"count": count, TUNING: {"solver": solver}}

    @classmethod
    def warmup_problems(cls) -> list[Problem]:
        from treeswarm.kernels.formats.cnf.formula import SAMPLE

        return [SAMPLE.as_problem() | {"count": True}]

    def __init__(self, problem: Problem) -> None:
        import numpy as np

        from treeswarm.kernels.formats.cnf.formula import Formula

        if set(problem) - {TUNING} != {"variables", "literals", "weights", "count"}:
            raise InputError("a MAXSAT problem has just variables, literals, weights and count")
        if type(problem["count"]) is not bool:
            raise InputError(f"count must be true or false, not {problem['count']!r:.40}")
        tuning, solvers = problem.get(TUNING, {}), get_args(Solver)
        if not isinstance(tuning, dict) or tuning.get("solver", "auto") not in solvers:
            raise InputError(f"solver must be one of {', '.join(solvers)}")
        formula = Formula.from_problem(problem)
        if not len(formula.weights):
            formula = dataclasses.replace(formula, weights=np.ones(formula.clauses, np.int64))
        if problem["count"] and formula.variables > MAX_COUNTED_VARIABLES:
            raise InputError(
                f"--count takes at most {MAX_COUNTED_VARIABLES:,} variables, "
                f"and this formula has {formula.variables:,}"
            )
        self.formula, self._soft_weight = formula, formula.soft_weight()
        self.counting: bool = problem["count"]
        self.solver: str = tuning.get("solver", "auto")
        self.is_sampled = len(formula.literals) <= MAX_SAMPLED_LITERALS

    def title(self) -> str:
        return (
            f"MAXSAT({self.formula.variables:,} variables, {len(self.formula.weights):,} clauses)"
        )

    def kernel(self) -> Kernel:
        from treeswarm.kernels.families.maxsat.kernel import MaxsatKernel

        return MaxsatKernel(self.formula, self.counting, self.solver)

    def value_of(self, knowledge: Data) -> int | None:
        return knowledge[0] if knowledge else None

    def is_result(self, result: Data) -> bool:
        return super().is_result(result) and (
            not result or result[1] <= 1 << self.formula.variables
        )

    def answer(self, result: Data, knowledge: Data) -> dict[str, Any]:
        best = self.provisional(knowledge) or {"cost": None, "satisfied": None, "model": None}
        return best | self.counted(result, knowledge)

    def describe(self, answer: dict[str, Any]) -> str:
        if answer["cost"] is None:
            return "The hard clauses cannot all hold."
        model = answer["model"]
        shown = " ".join(map(str, model[:MAX_SHOWN_LITERALS]))
        rest = " … (--json or --competition prints it all)" * (len(model) > MAX_SHOWN_LITERALS)
        lines = [f"Least cost: {answer['cost']:,} (soft weight satisfied: {answer['satisfied']:,})"]
        if self.counting:
            lines.append(f"Optimal assignments: {answer['count']:,}")
        return "\n".join([*lines, f"Model: {shown}{rest}"])

    @staticmethod
    def competition(is_done: bool, answer: dict[str, Any]) -> tuple[str, int]:
        """The output and exit status of the MaxSAT Evaluation."""
        if answer.get("cost") is None:
            return ("s UNSATISFIABLE", 20) if is_done else ("s UNKNOWN", 0)
        verdict, status = ("OPTIMUM FOUND", 30) if is_done else ("SATISFIABLE", 10)
        values = "".join("01"[literal > 0] for literal in answer["model"])
        count = f"c optimal assignments: {answer['count']}\n" if "count" in answer else ""
        return f"{count}o {answer['cost']}\ns {verdict}\nv {values}", status

    def accepts(self, knowledge: Data) -> bool:
        match knowledge:
            case tuple((None, _, bool())):
                return bool(knowledge == NO_MODEL and (self.formula.weights < 0).any())
            case tuple((cost, model, bool())) if type(cost) is int:
                return self.formula.cost_of(model) == cost
        return False

    def merge(self, known: Data, other: Data) -> Data:
        return better(known, other)

    def witnessed(self, knowledge: Data) -> Data:
        cost, model, _ = knowledge
        return None if cost is None else (cost, model, False)

    def is_verdict(self, knowledge: Data) -> bool:
        cost, _, is_proved = knowledge
        return cost is None or (is_proved and cost > 0 and not self.counting)

    def settle(self, knowledge: Data) -> Data:
        if knowledge is None:
            return None
        cost, _, is_proved = knowledge
        return () if cost is None or (not self.counting and (is_proved or cost == 0)) else None

    def why_not_lent(self, tuning: Sequence[tuple[str, str]] = ()) -> str | None:
        if dict(tuning).get("solver") == "branch":
            return None
        return "RC2's work cannot be repeated to check it; `--solver branch` can"

    def best(self, knowledge: Data) -> dict[str, Any]:
        cost = self.value_of(knowledge)
        return {} if cost is None else {"cost": cost, "satisfied": self._soft_weight - cost}

    def provisional(self, knowledge: Data) -> dict[str, Any]:
        best = self.best(knowledge)
        return best and best | {"model": self.formula.signed(knowledge[1])}
