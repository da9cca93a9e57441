"""The linear programme of regularity: find x such that every row of a matrix times x is at least 1.

It is a dual simplex method with no objective. The same steps run compiled on floats, to propose,
and as Python on fractions, to decide.
"""

import math
from fractions import Fraction
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from treeswarm.kernels.engine.steps import Integers, routine, step
from treeswarm.kernels.families.triangulations.determinants import Matrix

FREE: Final = -1  # the label of a variable that is still one of x
SOLVED: Final = -1
GAVE_UP: Final = -2

Table = NDArray[Any]


@step
def violated(table: Table, rows: int, tolerance: float, is_careful: bool) -> int:
    """The worst row; or, by Bland's rule against cycling, the first."""
    constants, found, worst = table[len(table) - 1], SOLVED, -tolerance
    for row in range(rows):
        if constants[row] < worst:
            found, worst = row, constants[row]
            if is_careful:
                break
    return found


@step
def entering(table: Table, labels: Integers, row: int, tolerance: float, is_careful: bool) -> int:
    """A variable that can raise a row, or -1. Free ones come first, and then the strongest."""
    found, best = -1, tolerance
    for variable in range(len(labels)):
        label = labels[variable]
        size = abs(table[variable, row]) if label == FREE else table[variable, row]
        if size > tolerance:
            is_level = found >= 0 and (
                label == labels[found] or not (is_careful or min(label, labels[found]) == FREE)
            )
            if found < 0 or (size > best if is_level else label < labels[found]):
                found, best = variable, size
    return found


@step
def pivot(table: Table, variable: int, row: int, end: int) -> None:
    source, inverse = table[variable], 1 / table[variable, row]
    for at in range(end):
        source[at] *= inverse
    for other in range(len(table)):
        target, factor = table[other], table[other, row]
        if other != variable and factor != 0:
            for at in range(end):
                target[at] -= factor * source[at]
            target[row] -= target[row]


@routine
def solve(
    table: Table, labels: Integers, rows: int, tolerance: float, most_pivots: int
) -> tuple[int, float]:
    """The table has a line for each variable and a last for the constants. Its columns are the
    matrix's rows less 1, and then the entries of x.

    Returns SOLVED, GAVE_UP, or a row that the rows in `labels` contradict; and the size of their
    determinant, which makes the weights of that contradiction whole.
    """
    determinant, turn = 1.0, 0
    while turn != most_pivots:
        is_careful = turn > 4 * len(table)
        row = violated(table, rows, tolerance, is_careful)
        variable = -1 if row == SOLVED else entering(table, labels, row, tolerance, is_careful)
        if variable < 0:
            return row, determinant
        if tolerance:
            determinant *= abs(table[variable, row])
        pivot(table, variable, row, rows + len(labels))
        labels[variable], turn = row, turn + 1
    return GAVE_UP, determinant


def exact_heights(matrix: Matrix) -> list[int] | None:
    """Whole numbers that every row times them is positive, if there are any."""
    size = len(matrix[0])
    columns = [*([*row, -1] for row in matrix), *np.eye(size, size + 1, dtype=int).tolist()]
    table = np.array([list(map(Fraction, column)) for column in columns], object).T
    if solve(table, np.full(size, FREE), len(matrix), 0, -1)[0] != SOLVED:
        return None
    heights = table[size, len(matrix) :]
    scale = math.lcm(*(height.denominator for height in heights))
    return [int(height * scale) for height in heights]
