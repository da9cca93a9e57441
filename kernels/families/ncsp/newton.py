"""One interval Newton step, by Hansen and Sengupta: precondition, then sweep as Gauss and Seidel.

It solves for the *unknowns*, and takes any other variables as parameters. If the image of every
unknown lies strictly inside the box, then for each value of the parameters the box holds exactly
one root (Neumaier, Interval Methods for Systems of Equations, chapter 5).
"""

from typing import Final, NamedTuple

import numpy as np

from treeswarm.kernels.engine.steps import Bytes, Integers, natural, routine, step
from treeswarm.kernels.families.ncsp.arithmetic.intervals import (
    ENTIRE,
    ULP,
    ZERO,
    Interval,
    add,
    factor,
    has_zero,
    is_empty,
    magnitude,
    meet,
    most,
    multiply,
    negate,
    subtract,
)
from treeswarm.kernels.families.ncsp.boxes import INTERVAL, Box, Floats, load, middle, store
from treeswarm.kernels.families.ncsp.graph import Graph
from treeswarm.kernels.families.ncsp.jacobian import Survey, evaluate

# What a step has shown.
NO_ROOT: Final = 0
UNCLEAR: Final = 1
REGULAR: Final = 2  # Every unknown has a bounded image, which holds its value at any root.

HUGE: Final = 1e100  # Products of three numbers below this do not overflow.
UNDERFLOW: Final = 2.0**-500  # Far more than underflow loses, and itself far from it.


class Newton(NamedTuple):
    columns: Integers  # for each variable: its place among the unknowns, or -1
    unknowns: Integers
    pivots: Integers  # for each equation: the unknown that it is solved for, or one of these:
    centre: Box  # the nodes' values at the box's middle
    is_sound: Bytes
    offsets: Box  # of the box from its middle; and then 1, for the constant term
    residuals: Box
    matrix: Floats  # rows of: the Jacobian's middle for the unknowns, then the preconditioner
    middles: Floats  # one row of the preconditioned system,
    radii: Floats  # as middles and radii
    image: Box
    is_dominant: Bytes  # for each variable: whether its pivot outweighs the rest of the unknowns


SPARE: Final = -1
UNUSABLE: Final = -2


def newton_for(graph: Graph, values: Box, unknowns: list[int]) -> Newton:
    count, equations = graph.variables, graph.equations
    columns = np.full(count, -1, np.int64)
    columns[unknowns] = range(len(unknowns))
    return Newton(
        columns=columns,
        unknowns=np.array(unknowns, np.int64),
        pivots=np.zeros(equations, np.int64),
        centre=values[: graph.size].copy(),
        is_sound=np.ones(graph.size, np.uint8),
        offsets=np.ones(count + 1, INTERVAL),
        residuals=np.zeros(equations, INTERVAL),
        matrix=np.zeros((equations, len(unknowns) + equations)),
        middles=np.zeros(count + 1),
        radii=np.zeros(count + 1),
        image=np.zeros(count, INTERVAL),
        is_dominant=np.zeros(count, np.uint8),
    )


@step
def is_moderate(x: Interval) -> bool:
    """Whether plain floats can reckon with it. It is false of NaN too."""
    return (x.lo >= -HUGE) & (x.lo <= x.hi) & (x.hi <= HUGE)


@step
def find_centre(graph: Graph, newton: Newton, box: Box) -> bool:
    for variable in range(graph.variables):
        side = load(box, variable)
        if not is_moderate(side):
            return False
        point = Interval(middle(side), middle(side))
        store(newton.centre, variable, point)
        store(newton.offsets, variable, subtract(side, point))
    evaluate(graph, newton.centre, newton.is_sound, graph.size)
    return True


@step
def set_up_row(graph: Graph, survey: Survey, newton: Newton, number: int) -> None:
    constraint, row = graph.constraints[number], newton.matrix[number]
    target = Interval(constraint["lo"], constraint["hi"])
    residual = subtract(load(newton.centre, constraint["node"]), target)
    store(newton.residuals, number, residual)
    size = 0.0
    for at in range(constraint["variables"], constraint["shared"]):
        size = most(size, magnitude(load(survey.gradients, at)))
    for column in range(len(row)):
        row[column] = 0.0
    if not survey.is_smooth[number] or not 1 / HUGE < size < HUGE or not is_moderate(residual):
        newton.pivots[number] = UNUSABLE
        return
    newton.pivots[number], row[len(newton.unknowns) + number] = SPARE, 1 / size
    for at in range(constraint["variables"], constraint["shared"]):
        column = newton.columns[graph.lists[at]]
        if column >= 0:
            row[column] = middle(load(survey.gradients, at)) / size


@step
def eliminate(newton: Newton, column: int) -> None:
    """One column of Gauss and Jordan's inversion. No proof rests on its accuracy."""
    matrix, best, size = newton.matrix, -1, 1e-30
    for number in range(len(matrix)):
        if newton.pivots[number] == SPARE and abs(matrix[number, column]) > size:
            best, size = number, abs(matrix[number, column])
    if best < 0:
        return
    newton.pivots[best], source = column, matrix[best]
    inverse = 1 / source[column]
    for number in range(len(matrix)):
        row = matrix[number]
        if number != best and row[column] != 0:
            ratio = row[column] * inverse
            for at in range(column + 1, len(row)):
                row[natural(at)] -= ratio * source[natural(at)]


@step
def accumulate(newton: Newton, at: int, weight: float, x: Interval, rounding: float) -> None:
    centre = middle(x)
    newton.middles[natural(at)] += weight * centre
    radius = most(x.hi - centre, centre - x.lo) + rounding * abs(centre)
    newton.radii[natural(at)] += abs(weight) * radius


@step
def precondition(graph: Graph, survey: Survey, newton: Newton, number: int) -> bool:
    """Combine the equations as one row of the preconditioner says."""
    for at in range(graph.variables + 1):
        newton.middles[at] = newton.radii[at] = 0.0
    rounding = (graph.equations + 4) * ULP  # It bounds the error of a sum of so many products.
    for other in range(graph.equations):
        weight = newton.matrix[number, len(newton.unknowns) + other]
        if not abs(weight) < HUGE:
            return False
        if weight != 0:
            constraint = graph.constraints[other]
            for at in range(constraint["variables"], constraint["shared"]):
                slope = load(survey.gradients, at)
                accumulate(newton, graph.lists[natural(at)], weight, slope, rounding)
            accumulate(newton, graph.variables, weight, load(newton.residuals, other), rounding)
    for at in range(graph.variables + 1):
        newton.radii[at] += 2 * rounding * newton.radii[at] + UNDERFLOW
    return True


@step
def coefficient(newton: Newton, at: int) -> Interval:
    centre, radius = newton.middles[at], newton.radii[at]
    return add(Interval(centre, centre), Interval(-radius, radius))


@step
def solve_row(newton: Newton, box: Box, variable: int) -> int:
    """For a variable; or with -1 for none, to see whether the row can hold at all."""
    total, doubt = ZERO, 0.0
    for unknown in newton.unknowns:
        doubt += newton.radii[unknown] * magnitude(load(newton.offsets, unknown))
    for at in range(len(newton.offsets)):
        if at != variable:
            total = add(total, multiply(coefficient(newton, at), load(newton.offsets, at)))
    if variable < 0:
        return UNCLEAR if has_zero(total) else NO_ROOT
    pivot, offset = coefficient(newton, variable), load(newton.offsets, variable)
    newton.is_dominant[variable] = doubt < abs(newton.middles[variable]) * magnitude(offset)
    reach = factor(negate(total), pivot, offset if has_zero(pivot) else ENTIRE)
    if is_empty(reach):
        return NO_ROOT
    image = add(load(newton.centre, variable), reach)
    side, offset = meet(image, load(box, variable)), meet(offset, reach)
    store(newton.image, variable, image)
    store(newton.offsets, variable, offset)
    store(box, variable, side)
    return NO_ROOT if is_empty(side) | is_empty(offset) else UNCLEAR if has_zero(pivot) else REGULAR


@routine
def newton_step(graph: Graph, survey: Survey, newton: Newton, box: Box) -> int:
    """Narrow a box, given a survey of it."""
    if not graph.equations or not find_centre(graph, newton, box):
        return UNCLEAR
    for number in range(graph.equations):
        set_up_row(graph, survey, newton, number)
    for column in range(len(newton.unknowns)):
        eliminate(newton, column)
    regular = 0
    for number in range(graph.equations):
        pivot = newton.pivots[number]
        if pivot != UNUSABLE and precondition(graph, survey, newton, number):
            shown = solve_row(newton, box, newton.unknowns[pivot] if pivot >= 0 else -1)
            if shown == NO_ROOT:
                return NO_ROOT
            regular += shown == REGULAR
    return REGULAR if regular == graph.equations else UNCLEAR
