"""The family of numerical constraint problems: its options, its results and its answers."""

import logging
import math
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Final

import msgspec

from treeswarm.kernels.contract import Data, Family, Kernel, Problem
from treeswarm.kernels.families.ncsp import results
from treeswarm.kernels.families.ncsp.projection import projected
from treeswarm.kernels.families.ncsp.results import SHOWN, Result
from treeswarm.kernels.families.ncsp.table import table_of
from treeswarm.kernels.families.ncsp.tape import (
    SQUARE,
    Branching,
    Constraint,
    Operation,
    Pruning,
    Tape,
    Task,
    Variable,
    task_from,
)

POINT_EPS: Final = 1e-8
PAVING_EPS: Final = 0.01

log = logging.getLogger("treeswarm")


class Ncsp(Family):
    """A block's result is a `Result`, as a plain tuple."""

    name = "ncsp"
    tree_version = 1
    is_repeatable = True
    example = "model.mbx --eps 1e-8"

    @staticmethod
    def make_problem(
        file: Annotated[Path, "A model in Minibex, the language of IBEX."],
        *,
        eps: Annotated[
            float | None, "Split no box narrower than this. [default: 1e-8; for a paving, 0.01]"
        ] = None,
        prune: Annotated[
            Pruning | None,
            "HC4; with Newton; or with shaving too. [default: shave; paving: newton]",
        ] = None,
        branch: Annotated[Branching, "Which side of a box to split."] = "smear",
        split: Annotated[float, "Where to split it; 0.5 is the middle."] = 0.45,
        project: Annotated[
            str | None, "The variables to project a paving on, such as x,y. [default: the first]"
        ] = None,
        horizon: Annotated[
            float | None,
            "Split only a few boxes farther out than this. [default: only if the search needs one]",
        ] = None,
    ) -> Problem:
        """Enclose every solution of equations and inequalities, and prove what can be proved."""
        from treeswarm.kernels.families.ncsp.minibex.reader import read_model

        model = read_model(file)
        if eps is None:
            eps = PAVING_EPS if model.freedom else POINT_EPS
        prune = prune or ("newton" if model.freedom else "shave")
        task = Task(model, projected(model, project), float(eps), prune, branch, float(split))
        task = task_from(task.as_problem())
        task = msgspec.structs.replace(task, horizon=_horizon(task, horizon))
        return task_from(task.as_problem()).as_problem()

    @classmethod
    def warmup_problems(cls) -> list[Problem]:
        x = Variable("x", 0.0, 2.0, 0.0, 2.0)
        model = Tape((x,), (), (Operation(SQUARE, 0, 0),), (Constraint(1, "=", 2.0, 2.0),))
        return [Task(model, (), POINT_EPS, "shave", "smear", 0.45).as_problem()]

    def __init__(self, problem: Problem) -> None:
        self.task = task_from(problem)
        self._names = [variable.name for variable in self.task.tape.variables]

    def title(self) -> str:
        return (
            f"NCSP({len(self._names)} variables, {len(self.task.tape.constraints):,} constraints)"
        )

    def kernel(self) -> Kernel:
        from treeswarm.kernels.families.ncsp.kernel import NcspKernel

        return NcspKernel(self.task, is_listing=False)

    def why_not_listed(self) -> None:
        return None

    def lister(self) -> Kernel:
        from treeswarm.kernels.families.ncsp.kernel import NcspKernel

        return NcspKernel(self.task, is_listing=True)

    def last_lines(self, result: Data) -> bytes:
        roots, doubtful = results.told_apart(Result(*result).shared)
        kinds = ["solution"] * len(roots) + ["undecided"] * len(doubtful)
        return results.lines_of(kinds, roots + doubtful)

    def plotter(self, axes: str | None) -> Callable[[Path, Path], None]:
        from treeswarm.kernels.families.ncsp.picture import Picture

        return Picture(self.task, axes).draw

    def is_result(self, result: Data) -> bool:
        return results.is_result(result, len(self._names))

    def combine(self, left: Data, right: Data) -> Data:
        return results.combined(left, right)

    def answer(self, result: Data, knowledge: Data) -> dict[str, Any]:
        found = Result(*result)
        roots, doubtful = results.told_apart(found.shared)
        outer_volume = results.volume_from(found.outer_volume, upward=True)
        return {
            "solutions": found.solutions + len(roots),
            "inner": found.inner,
            "undecided": found.undecided + len(doubtful),
            "inner_volume": results.volume_from(found.inner_volume, upward=False),
            "outer_volume": None if found.unbounded else outer_volume,
            "branches": found.branches,
            "variables": self._names,
            "projected": [self._names[number] for number in self.task.projected],
            "first_solutions": sorted([*map(results.sides_of, found.first), *roots][:SHOWN]),
        }

    def describe(self, answer: dict[str, Any]) -> str:
        return table_of(answer, has_equations=bool(self.task.tape.equations))


def _horizon(task: Task, given: float | None) -> float | None:
    from treeswarm.kernels.families.ncsp.endless import horizon_for, is_vast

    if given is not None:
        return None if given == math.inf else float(given)
    if horizon := horizon_for(task.tape, task.eps):
        log.info(
            "Floats cannot decide this model all the way to infinity, so some boxes will stay "
            "undecided. The search is thorough within ±%g; --horizon changes that.",
            horizon,
        )
    elif is_vast(task.tape):
        log.info("If the search does not end, give each variable a domain, or set a --horizon.")
    return horizon
