"""A problem of this family, and what is computed from it once."""

import functools
import math
from typing import Annotated, Literal, NamedTuple

import msgspec

from treeswarm.kernels.contract import InputError, Problem
from treeswarm.kernels.families.triangulations.determinants import Matrix, echelon, spanning
from treeswarm.kernels.families.triangulations.group import Group, Permutations, affine
from treeswarm.kernels.families.triangulations.limits import (
    MAX_CELLS,
    MAX_COORDINATES,
    MAX_GENERATORS,
    MAX_POINTS,
    TOO_MANY_CELLS,
)
from treeswarm.kernels.families.triangulations.matroid import Matroid, check_size

Row = Annotated[tuple[int, ...], msgspec.Meta(min_length=1, max_length=MAX_COORDINATES)]


class Task(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    points: Annotated[tuple[Row, ...], msgspec.Meta(min_length=1, max_length=MAX_POINTS)]
    generators: Annotated[tuple[Row, ...], msgspec.Meta(max_length=MAX_GENERATORS)]
    method: Literal["all", "flips", "regular"]
    fine: bool


class Configuration(NamedTuple):
    matroid: Matroid
    group: Group
    symmetries: Permutations  # those of the group that the method can use


def task_from(problem: Problem) -> Task:
    """It checks the form alone, which is quick. Raises InputError."""
    try:
        task = msgspec.convert(problem, Task)
    except msgspec.ValidationError as error:
        raise InputError(f"the problem is malformed: {error}") from None
    if len(set(map(len, task.points))) > 1:
        raise InputError("the problem is malformed: its points differ in length")
    if any(sorted(each) != list(range(len(task.points))) for each in task.generators):
        raise InputError("the problem is malformed: a symmetry is no permutation")
    return task


@functools.lru_cache(maxsize=1)
def configuration_of(task: Task) -> Configuration:
    """Raises InputError."""
    check_size(task.points, is_regular=task.method == "regular")
    matroid = Matroid(task.points if task.method == "all" else _levelled(task.points))
    group = Group(matroid, task.generators)
    if task.method == "all":
        return Configuration(matroid, group, group.elements)
    if len(matroid.pulled) > MAX_CELLS:
        raise InputError(TOO_MANY_CELLS)
    return Configuration(matroid, group, affine(matroid, group))


def _levelled(vectors: Matrix) -> Matrix:
    """Scaled onto one hyperplane, so that determinants are volumes."""
    if len(echelon([(*vector, 1) for vector in vectors])) == len(echelon(vectors)):
        return vectors
    levels = [vector[-1] for vector in vectors]
    if min(levels) <= 0:
        from treeswarm.kernels.families.triangulations.programme import exact_heights

        vectors = spanning(vectors)
        if (normal := exact_heights(vectors)) is None:
            raise InputError(
                "the vectors lie in no open half-space, so they are no points, and have no GKZ "
                "vectors; leave --regular and --flips out"
            )
        levels = [sum(map(int.__mul__, normal, vector)) for vector in vectors]
    common = math.lcm(*levels)
    return [
        [x * (common // level) for x in vector]
        for vector, level in zip(vectors, levels, strict=True)
    ]
