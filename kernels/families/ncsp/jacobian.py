"""The constraints' values and gradients over a whole box, and where they can be trusted.

HC4's values hold only at solutions, so this evaluates the graph afresh.
"""

from typing import NamedTuple

import numpy as np

from treeswarm.kernels.engine.steps import Bytes, natural, routine, step
from treeswarm.kernels.families.ncsp.arithmetic.intervals import (
    ENTIRE,
    ONE,
    ZERO,
    add,
    is_empty,
    multiply,
)
from treeswarm.kernels.families.ncsp.arithmetic.operations import forward, is_defined
from treeswarm.kernels.families.ncsp.boxes import INTERVAL, Box, load, store
from treeswarm.kernels.families.ncsp.graph import Graph
from treeswarm.kernels.families.ncsp.slopes import CONSTANT
from treeswarm.kernels.families.ncsp.tape import DIVIDE


class Survey(NamedTuple):
    values: Box  # for each node and slope; the box comes first
    is_sound: Bytes  # for each: whether it is surely defined all over the box
    adjoints: Box
    gradients: Box  # laid out as the constraints' variables are in `Graph.lists`
    is_smooth: Bytes  # for each constraint: whether the mean value theorem holds for its gradient


def survey_for(graph: Graph, values: Box) -> Survey:
    return Survey(
        values=values.copy(),
        is_sound=np.ones(len(values), np.uint8),
        adjoints=np.zeros(graph.size, INTERVAL),
        gradients=np.zeros(len(graph.lists), INTERVAL),
        is_smooth=np.zeros(len(graph.constraints), np.uint8),
    )


@routine
def evaluate(graph: Graph, values: Box, is_sound: Bytes, end: int) -> None:
    """The nodes before `end`, from the variables."""
    for node in range(graph.first_operation, end):
        item = graph.nodes[natural(node)]
        op, left, right = item["op"], natural(item["left"]), natural(item["right"])
        if op != CONSTANT:
            x, y = load(values, left), load(values, right)
            z = forward(op, x, y)
            is_sound[natural(node)] = is_sound[left] & is_sound[right]
            if op >= DIVIDE and (is_empty(z) or not is_defined(op, x, y, z)):
                is_sound[natural(node)], z = 0, ENTIRE if is_empty(z) else z
            store(values, node, z)


@step
def holds(graph: Graph, survey: Survey, number: int) -> bool:
    """Whether a constraint is true at every point of the box."""
    constraint = graph.constraints[number]
    lo, hi = load(survey.values, constraint["node"])
    is_within = (lo >= constraint["sure_lo"]) & (hi <= constraint["sure_hi"])
    return bool(is_within & survey.is_sound[constraint["node"]])


@step
def inequalities_hold(graph: Graph, survey: Survey) -> bool:
    verdict = True
    for number in range(graph.equations, len(graph.constraints)):
        verdict &= holds(graph, survey, number)
    return verdict


@step
def differentiate(graph: Graph, survey: Survey, number: int) -> None:
    """In reverse mode: a node's adjoint is the constraint's derivative by that node."""
    constraint, adjoints = graph.constraints[number], survey.adjoints
    for at in range(constraint["members"], constraint["shared"]):
        store(adjoints, graph.lists[natural(at)], ZERO)
    store(adjoints, constraint["node"], ONE)
    is_smooth = survey.is_sound[constraint["node"]]
    for at in range(constraint["variables"] - 1, constraint["members"] - 1, -1):
        node = natural(graph.lists[natural(at)])
        item, adjoint = graph.nodes[node], load(adjoints, node)
        for operand, slope in (
            (item["left"], item["left_slope"]),
            (item["right"], item["right_slope"]),
        ):
            if slope >= 0:
                is_smooth &= survey.is_sound[natural(slope)]
                share = (
                    adjoint
                    if slope == graph.size
                    else multiply(adjoint, load(survey.values, slope))
                )
                store(adjoints, operand, add(load(adjoints, operand), share))
    for at in range(constraint["variables"], constraint["shared"]):
        store(survey.gradients, at, load(adjoints, graph.lists[natural(at)]))
    survey.is_smooth[number] = is_smooth


@routine
def take_survey(graph: Graph, survey: Survey) -> None:
    """Of the box that is in its `values`."""
    evaluate(graph, survey.values, survey.is_sound, len(graph.nodes))
    for number in range(len(graph.constraints)):
        differentiate(graph, survey, number)
