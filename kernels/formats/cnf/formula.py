"""A formula as flat arrays, and the check of an assignment against it."""

from dataclasses import dataclass
from typing import Final

import numpy as np
from numpy.typing import NDArray

from treeswarm.kernels.contract import InputError, Problem, whole_number
from treeswarm.kernels.formats.objects import counted

MAX_VARIABLES: Final = 1 << 24
MAX_CLAUSES: Final = 1 << 26
MAX_WEIGHT: Final = (1 << 63) - 1  # of all soft clauses together
HARD: Final = -1  # in place of a weight


@dataclass(frozen=True, eq=False)
class Formula:
    """The clauses just as the input has them: empty ones, repeated literals and all.

    A *model* is an assignment as bytes: variable v is bit (v - 1) % 8 of byte (v - 1) // 8.
    """

    variables: int
    literals: NDArray[np.int32]  # DIMACS's numbers, with a 0 after each clause
    weights: NDArray[np.int64]  # for each clause; empty for a plain CNF

    @classmethod
    def from_problem(cls, problem: Problem) -> "Formula":
        """Raises InputError."""
        variables = whole_number(problem.get("variables"), "variables", 0, MAX_VARIABLES)
        parts = problem.get("literals"), problem.get("weights")
        if not (isinstance(parts[0], bytes) and isinstance(parts[1], bytes)):
            raise InputError("a formula needs its literals and weights as bytes")
        if len(parts[0]) % 4 or len(parts[1]) % 8:
            raise InputError("the formula is cut off")
        formula = cls(variables, np.frombuffer(parts[0], "<i4"), np.frombuffer(parts[1], "<i8"))
        formula._check()
        return formula

    def as_problem(self) -> Problem:
        return {
            "variables": self.variables,
            "literals": self.literals.astype("<i4", copy=False).tobytes(),
            "weights": self.weights.astype("<i8", copy=False).tobytes(),
        }

    @property
    def clauses(self) -> int:
        return len(self.literals) - int(np.count_nonzero(self.literals))

    def size(self) -> str:
        """In words."""
        size = f"{counted(self.variables, 'variable')} and {counted(self.clauses, 'clause')}"
        hard = np.count_nonzero(self.weights == HARD)
        return f"{size} ({hard:,} hard)" if len(self.weights) else size

    def starts(self) -> NDArray[np.int64]:
        """Where each clause starts in `literals`, and where one more would."""
        return np.concatenate([[0], np.flatnonzero(self.literals == 0) + 1])

    def soft_weight(self) -> int:
        """Exactly, even past 64 bits."""
        return exact_sum(self.weights[self.weights > 0].astype(np.uint64))

    def satisfied(self, model: bytes) -> NDArray[np.bool_]:
        """For each clause, whether it holds."""
        values = self.values_in(model)
        truth = np.concatenate([[False], values, ~values[::-1]])  # A literal -v counts backwards.
        starts = self.starts()[:-1]
        held = truth[self.literals]
        return np.logical_or.reduceat(held, starts) if len(starts) else held

    def cost_of(self, model: object) -> int | None:
        """The weight that it leaves unsatisfied; None if it is no model, or fails a hard clause."""
        if not isinstance(model, bytes) or model != model_of(self._bits(model)[: self.variables]):
            return None
        if len(model) != (self.variables + 7) // 8:
            return None
        failed = ~self.satisfied(model)
        if not len(self.weights):
            return None if failed.any() else 0
        lost = self.weights[failed]
        return None if (lost == HARD).any() else int(lost.sum())

    def values_in(self, model: bytes) -> NDArray[np.bool_]:
        return self._bits(model)[: self.variables]

    def signed(self, model: bytes) -> list[int]:
        """A literal for every variable."""
        numbers = np.arange(1, self.variables + 1)
        literals: list[int] = np.where(self.values_in(model), numbers, -numbers).tolist()
        return literals

    @staticmethod
    def _bits(model: bytes) -> NDArray[np.bool_]:
        return np.unpackbits(np.frombuffer(model, np.uint8), bitorder="little").view(np.bool_)

    def _check(self) -> None:
        literals, most = self.literals, self.variables
        if len(literals) and (literals[-1] or literals.min() < -most or literals.max() > most):
            raise InputError("a clause is cut off, or has a variable that the formula lacks")
        if self.clauses > MAX_CLAUSES:
            raise InputError(f"a formula may have at most {MAX_CLAUSES:,} clauses")
        if len(self.weights) and (len(self.weights) != self.clauses or self.weights.min() < HARD):
            raise InputError("every clause needs a weight that is not negative")
        if self.soft_weight() > MAX_WEIGHT:
            raise InputError("the weights of the soft clauses must total less than 2^63")


def model_of(values: NDArray[np.bool_]) -> bytes:
    """From the values of variables 1, 2 and so on."""
    return np.packbits(values, bitorder="little").tobytes()


def exact_sum(weights: NDArray[np.uint64]) -> int:
    """By halves, since numpy's own sum wraps at 64 bits."""
    return (int((weights >> 32).sum()) << 32) + int((weights & 0xFFFFFFFF).sum())


SAMPLE: Final = Formula(2, np.array([1, 2, 0, -1, 2, 0], np.int32), np.zeros(0, np.int64))
