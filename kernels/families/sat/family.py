"""The SAT family: its problems, its answers, and models and units as shared knowledge."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Final

from treeswarm.kernels.contract import TUNING, Data, Family, InputError, Kernel, Problem
from treeswarm.kernels.families.sat.knowledge import are_units, in_order
from treeswarm.kernels.families.sat.tuning import KEYS, tuning_from

LITERALS_PER_LINE: Final = 7  # So that a line is within 80 characters.
MAX_SHOWN: Final = 40


class Sat(Family):
    """A block's result is always 0. A model is knowledge, and travels with the block it is in."""

    name = "sat"
    tree_version = 1
    is_repeatable = True
    example = "formula.cnf --solver cadical"
    is_sampled = False
    tuning_keys = KEYS

    @staticmethod
    def make_problem(
        file: Annotated[Path, "A DIMACS CNF file, perhaps compressed; - is standard input."],
        *,
        solver: Annotated[str, "auto, lookahead, cadical, minisat or glucose."] = "auto",
        conflicts: Annotated[int | None, "Split a cube after this many conflicts."] = None,
        decisions: Annotated[int | None, "Split a cube after this many decisions."] = None,
        propagations: Annotated[int | None, "Split a cube after this many propagations."] = None,
        restarts: Annotated[bool, "Let CaDiCaL restart."] = True,
        preprocessing: Annotated[bool, "Let CaDiCaL simplify the formula."] = True,
    ) -> Problem:
        """Find an assignment that satisfies a formula, or prove that there is none."""
        from treeswarm.kernels.formats.cnf.formula import HARD
        from treeswarm.kernels.formats.cnf.objects import given_formula

        budgets = {"conflicts": conflicts, "decisions": decisions, "propagations": propagations}
        switches = {"restarts": restarts, "preprocessing": preprocessing}
        tuning = {"solver": solver}
        tuning |= {kind: str(budget) for kind, budget in budgets.items() if budget is not None}
        tuning |= {name: "off" for name, is_on in switches.items() if not is_on}
        tuning_from(tuning)
        formula = given_formula(file)
        if (formula.weights != HARD).any():
            place = f"{file}: " if isinstance(file, Path) else ""
            raise InputError(f"{place}the formula has soft clauses. Did you mean `maxsat`?")
        formula = dataclasses.replace(formula, weights=formula.weights[:0])
        return formula.as_problem() | {TUNING: tuning}

    @staticmethod
    def competition(is_done: bool, answer: dict[str, Any]) -> tuple[str, int]:
        if not is_done:
            return "s UNKNOWN", 0
        if not answer["satisfiable"]:
            return "s UNSATISFIABLE", 20
        words = [*map(str, answer["model"]), "0"]
        starts = range(0, len(words), LITERALS_PER_LINE)
        lines = (" ".join(["v", *words[at : at + LITERALS_PER_LINE]]) for at in starts)
        return "\n".join(["s SATISFIABLE", *lines]), 10

    @classmethod
    def warmup_problems(cls) -> list[Problem]:
        from treeswarm.kernels.formats.cnf.formula import SAMPLE

        return [SAMPLE.as_problem() | {TUNING: {"solver": each}} for each in ("auto", "lookahead")]

    def __init__(self, problem: Problem) -> None:
        from treeswarm.kernels.formats.cnf.formula import Formula

        if set(problem) - {TUNING} != {"variables", "literals", "weights"} or problem["weights"]:
            raise InputError("a SAT problem has just variables and literals, and empty weights")
        self.formula = Formula.from_problem(problem)
        self.tuning = tuning_from(problem.get(TUNING, {}))
        self.compiled = self.tuning.solver == "lookahead"  # PySAT holds the GIL.
        self._title = f"SAT, {self.formula.variables:,} variables, {self.formula.clauses:,} clauses"
        self._checked: bytes | None = None

    def title(self) -> str:
        return self._title

    def kernel(self) -> Kernel:
        if self.tuning.solver == "lookahead":
            from treeswarm.kernels.families.sat.kernel import LookAhead

            return LookAhead(self.formula)
        from treeswarm.kernels.families.sat.conquer import CubeAndConquer

        return CubeAndConquer(self.formula, self.tuning)

    def is_result(self, result: Data) -> bool:
        return type(result) is int and result == 0

    def answer(self, result: Data, knowledge: Data) -> dict[str, Any]:
        if isinstance(knowledge, bytes):
            return {"satisfiable": True, "model": self.formula.signed(knowledge)}
        return {"satisfiable": False, "model": None}

    def describe(self, answer: dict[str, Any]) -> str:
        if not answer["satisfiable"]:
            return "Unsatisfiable."
        words = ["Satisfiable:", *map(str, answer["model"][:MAX_SHOWN])]
        if len(answer["model"]) > MAX_SHOWN:
            words.append("… (--json or --competition prints the whole model)")
        return " ".join(words)

    def accepts(self, knowledge: Data) -> bool:
        if not isinstance(knowledge, bytes):
            return are_units(knowledge, self.formula.variables)
        # Every neighbour passes the model on, and a large formula is slow to check.
        if knowledge != self._checked and self.formula.cost_of(knowledge) is not None:
            self._checked = knowledge
        return knowledge == self._checked

    def merge(self, known: Data, other: Data) -> Data:
        models = [each for each in (known, other) if isinstance(each, bytes)]
        return min(models) if models else in_order(known + other)

    def witnessed(self, knowledge: Data) -> Data:
        return knowledge if isinstance(knowledge, bytes) else None

    def settle(self, knowledge: Data) -> Data:
        return 0 if isinstance(knowledge, bytes) else None

    def why_not_lent(self, tuning: Sequence[tuple[str, str]] = ()) -> str | None:
        if dict(tuning).get("solver") == "lookahead":
            return None
        return "a learning solver's work cannot be repeated to check it; `--solver lookahead` can"

    def seeks_witness(self) -> bool:
        return True

    def best(self, knowledge: Data) -> dict[str, Any]:
        return {"units": len(knowledge)} if isinstance(knowledge, tuple) else {}
