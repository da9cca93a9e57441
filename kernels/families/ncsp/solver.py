"""What pruning one box needs: the graph, the settings, and room to work in."""

import math
from typing import Final, NamedTuple, get_args

import numpy as np

from treeswarm.kernels.families.ncsp.boxes import INTERVAL, Box, Floats, Records
from treeswarm.kernels.families.ncsp.graph import Graph
from treeswarm.kernels.families.ncsp.hc4 import Agenda, agenda_for
from treeswarm.kernels.families.ncsp.jacobian import Survey, survey_for
from treeswarm.kernels.families.ncsp.newton import Newton, newton_for
from treeswarm.kernels.families.ncsp.tape import Branching, Pruning, Task

HC4, NEWTON, SHAVE = range(len(get_args(Pruning)))
ROUND_ROBIN, LARGEST_SIDE, SMEAR = range(len(get_args(Branching)))

# What pruning has made of a box.
UNPRUNED: Final = 0
EMPTY: Final = 1
OPEN: Final = 2  # It is to be split.
SOLUTION: Final = 3
SHARED: Final = 4  # A solution so near a split plane that another leaf may have found it too.
INNER: Final = 5
UNDECIDED: Final = 6

FINENESS: Final = 2.0**-26  # A solution's box is no wider than this, for its size.

VARIABLE: Final = np.dtype(
    [
        ("sure_lo", np.float64),  # The domain holds these.
        ("sure_hi", np.float64),
        ("tolerance", np.float64),  # stands in for `FINENESS` near 0
        ("is_measured", np.int64),  # whether volumes include it
    ]
)


class Settings(NamedTuple):
    eps: float
    split: float
    prune: int
    branch: int
    horizon: float  # infinity, if there is none


class Room(NamedTuple):
    """Nothing in it carries over from one box to the next."""

    values: Box  # HC4's, which begin with the box being pruned
    earlier: Box  # that box, before the latest step
    trial: Box  # the values for one slice of it
    hull: Box  # of the slices that are left
    cell: Box  # the part of space that the path's split planes leave
    region: Box  # where a root is proved to be the only one
    scores: Floats


class Solver(NamedTuple):
    graph: Graph
    variables: Records  # of VARIABLE
    blank: Box  # the values before anything is known
    settings: Settings
    agenda: Agenda
    survey: Survey
    newton: Newton
    room: Room


def solver_for(task: Task, graph: Graph, blank: Box) -> Solver:
    count = graph.variables
    unknowns = sorted(set(range(count)) - set(task.projected))
    prune, branch = get_args(Pruning).index(task.prune), get_args(Branching).index(task.branch)
    boxes = [np.zeros(size, INTERVAL) for size in (graph.size, count, graph.size, *[count] * 3)]
    values, earlier, trial, hull, cell, region = boxes
    return Solver(
        graph=graph,
        variables=_variables(task),
        blank=blank,
        settings=Settings(task.eps, task.split, prune, branch, task.horizon or math.inf),
        agenda=agenda_for(graph),
        survey=survey_for(graph, blank),
        newton=newton_for(graph, blank, unknowns),
        room=Room(values, earlier, trial, hull, cell, region, np.zeros(count)),
    )


def _variables(task: Task) -> Records:
    # Uncertain constants smear a root, so that its box can be no narrower.
    is_vague = any(hi - lo > 2.0**-40 * max(-lo, hi) for lo, hi in task.tape.constants)
    measured = set(task.projected or range(len(task.tape.variables)))
    rows = []
    for number, (_, lo, hi, sure_lo, sure_hi) in enumerate(task.tape.variables):
        tolerance = max(FINENESS * min(1.0, hi - lo), task.eps if is_vague else math.ulp(0))
        rows.append((sure_lo, sure_hi, tolerance, number in measured))
    return np.array(rows, VARIABLE)
