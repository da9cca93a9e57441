"""The family of triangulations: its options and its answers."""

import logging
from pathlib import Path
from typing import Annotated, Any, Final

from treeswarm.kernels.contract import Data, Family, InputError, Kernel, Problem
from treeswarm.kernels.families.triangulations.limits import (
    MAX_COORDINATES,
    MAX_GENERATORS,
    MAX_POINTS,
)
from treeswarm.kernels.formats.points.rows import Choices, Limits

READING_LIMITS: Final = Limits(MAX_POINTS, MAX_COORDINATES, MAX_GENERATORS)

log = logging.getLogger("treeswarm")


class Triangulations(Family):
    """A block's result is its number of orbits, and the number of triangulations in those."""

    name = "triangulations"
    tree_version = 1
    is_repeatable = True
    depth_tells_size = False
    example = "cube.dat --regular"

    @staticmethod
    def make_problem(
        file: Annotated[Path, "Points, as a table or as lists, and perhaps TOPCOM's symmetries."],
        *,
        regular: Annotated[bool, "Only the regular ones, by flips."] = False,
        flips: Annotated[
            bool, "The search of --regular, without its test. It may miss some."
        ] = False,
        fine: Annotated[bool, "Only those that use every point."] = False,
        symmetry: Annotated[bool, "Use the file's symmetries."] = True,
        homogeneous: Annotated[
            bool | None, "Whether the rows are homogeneous. By default, only TOPCOM's lists are."
        ] = None,
        header: Annotated[
            bool | None,
            "Whether a table's first row of numbers is a header or a size, not a point.",
        ] = None,
        columns: Annotated[
            str | None, "The columns that are coordinates, such as x,y or 2,3."
        ] = None,
    ) -> Problem:
        """Count or list the triangulations of a set of points, up to symmetry."""
        from treeswarm.kernels.families.triangulations.configuration import (
            configuration_of,
            task_from,
        )
        from treeswarm.kernels.families.triangulations.group import FalseSymmetryError
        from treeswarm.kernels.formats.points.reader import read_points

        reading = read_points(file, READING_LIMITS, Choices(homogeneous, header, columns))
        problem = {
            "points": reading.points,
            "generators": reading.generators if symmetry else (),
            "method": "regular" if regular else "flips" if flips else "all",
            "fine": fine,
        }
        try:
            _, group, used = configuration_of(task_from(problem))
        except FalseSymmetryError as error:
            raise InputError(f"{reading.source}, {reading.places[error.number]}: {error}") from None
        except InputError as error:
            raise InputError(f"{reading.source}: {error}") from None
        if len(used) < len(group.elements):
            log.info(
                "Only affine symmetries keep regularity, so %d of the %d are used.",
                *(len(used), len(group.elements)),
            )
        if flips and not regular:
            log.info("--flips may miss some triangulations, so its count is a lower bound.")
        return problem

    @classmethod
    def warmup_problems(cls) -> list[Problem]:
        square = {"points": ((0, 0, 1), (0, 1, 1), (1, 0, 1), (1, 1, 1)), "generators": ()}
        return [{**square, "method": method, "fine": False} for method in ("all", "regular")]

    def __init__(self, problem: Problem) -> None:
        from treeswarm.kernels.families.triangulations.configuration import task_from

        self.task = task_from(problem)

    def title(self) -> str:
        kind = "regular " * (self.task.method == "regular") + "fine " * self.task.fine
        count, way = len(self.task.points), " by flips" * (self.task.method == "flips")
        return f"{kind}triangulations of {count} point{'s' * (count != 1)}{way}"

    def kernel(self) -> Kernel:
        return self._kernel(is_listing=False)

    def why_not_listed(self) -> None:
        return None

    def lister(self) -> Kernel:
        return self._kernel(is_listing=True)

    def is_result(self, result: Data) -> bool:
        return (
            isinstance(result, tuple) and len(result) == 2 and all(map(super().is_result, result))
        )

    def combine(self, left: Data, right: Data) -> Data:
        return left[0] + right[0], left[1] + right[1]

    def answer(self, result: Data, knowledge: Data) -> dict[str, Any]:
        return {"count": result[1], "orbits": result[0]}

    def describe(self, answer: dict[str, Any]) -> str:
        orbits = answer["orbits"]
        classes = f", in {orbits:,} orbit{'s' * (orbits != 1)}" * bool(self.task.generators)
        return super().describe(answer) + classes

    def _kernel(self, is_listing: bool) -> Kernel:
        if self.task.method == "all":
            from treeswarm.kernels.families.triangulations.orderly import Orderly

            return Orderly(self.task, is_listing)
        from treeswarm.kernels.families.triangulations.reverse import Reverse

        return Reverse(self.task, is_listing)
