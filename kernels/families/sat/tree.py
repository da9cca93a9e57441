"""The tree of cubes as steps for the driver.

The root has one child, the empty cube. Below that, child 0 assumes the literal that the look-ahead
chose, and child 1 its negation.
"""

from typing import Any, Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from treeswarm.kernels.contract import LATER, Steps
from treeswarm.kernels.engine.steps import Bytes, Integers, Tally, natural, routine, step
from treeswarm.kernels.families.sat.assignment import FALSE, Assignment, assume, retract
from treeswarm.kernels.families.sat.clauses import Clauses, Numbers
from treeswarm.kernels.families.sat.knowledge import MAX_UNITS
from treeswarm.kernels.families.sat.lookahead import MODEL, look_ahead
from treeswarm.kernels.families.sat.window import Window, empty_window

# What the kernel has made of a cube that `finish` left to it.
OPEN: Final = 0
CLOSED: Final = 1  # There is nothing more to find in it.
SPLIT: Final = 2

EFFORT_PER_NODE: Final = 1 << 14  # A dear node counts as several, so that slices stay short.

LEVEL: Final = np.dtype(
    [
        ("turn", np.int32),  # 1 + which child this node is; 0 if the path above it has changed
        ("verdict", np.int32),
        ("decision", np.int32),  # the literal that it adds to the cube
        ("start", np.int32),  # the length of the trail before that
        ("branch", np.int32),  # what the look-ahead returned; 0 until it has run
        ("first", np.int32),  # the place in the order of variables before which all are done with
    ]
)
STATUS: Final = np.dtype(
    [
        ("is_over", np.int64),  # whether the answer is known, so that every child is refused
        ("has_model", np.int64),
        ("unit_count", np.int64),
        ("consults", np.int64),  # whether `finish` leaves cubes to the kernel
        ("asked", np.int64),  # the depth of the cube that it has left, or 0
    ]
)


class SatState(NamedTuple):
    clauses: Clauses
    assignment: Assignment
    window: Window
    levels: NDArray[Any]  # a LEVEL for each depth
    status: NDArray[Any]  # one STATUS
    units: Numbers  # the shared ones. They only refuse children, and are never assumed.
    lease: Integers  # one number: the nodes to search before `finish` consults the kernel again
    model: Bytes  # the values, once they satisfy every clause


def root_search(clauses: Clauses, assignment: Assignment, is_refuted: bool) -> SatState:
    codes, status = len(assignment.values), np.zeros(1, STATUS)
    status["is_over"] = is_refuted
    return SatState(
        clauses=clauses,
        assignment=Assignment._make(part.copy() for part in assignment),
        window=empty_window(codes),
        levels=np.zeros(len(clauses.order) + 3, LEVEL),
        status=status,
        units=np.zeros(MAX_UNITS, np.int32),
        lease=np.zeros(1, np.int64),
        model=np.zeros(codes, np.uint8),
    )


@routine
def children(search: SatState, depth: int) -> int:
    if depth == 0:
        return 1
    level = search.levels[depth]
    if not level["branch"]:
        level["branch"] = look_ahead(search.clauses, search.assignment, search.window, level)
    return 2 if level["branch"] > 0 else 0


@routine
def descend(search: SatState, depth: int, child: int) -> bool:
    above, level, status = search.levels[depth], search.levels[depth + 1], search.status[0]
    if level["turn"] != child + 1:
        # A verdict outlives an `ascend`, but holds for one cube only.
        level["turn"], level["verdict"], search.levels[depth + 2]["turn"] = child + 1, OPEN, 0
    if status["is_over"] or level["verdict"] == CLOSED:
        return False
    level["decision"], level["start"] = above["branch"] ^ child, search.assignment.size[0]
    level["branch"], level["first"] = 0, above["first"]
    holds = depth == 0 or assume(search.clauses, search.assignment, natural(level["decision"]))
    for at in range(status["unit_count"]):
        holds &= search.assignment.values[search.units[at]] != FALSE
    if not holds:
        retract(search.clauses, search.assignment, natural(level["start"]))
    return holds


@routine
def ascend(search: SatState, depth: int, child: int) -> None:
    retract(search.clauses, search.assignment, natural(search.levels[depth + 1]["start"]))


@step
def visit(search: SatState, depth: int, tally: Tally) -> int:
    status = search.status[0]
    if search.levels[depth]["branch"] == MODEL:
        for literal in range(len(search.model)):
            search.model[literal] = search.assignment.values[literal]
        status["is_over"] = status["has_model"] = 1
    work: int = search.window.scratch[0]["effort"] // EFFORT_PER_NODE
    search.lease[0] -= 1 + work
    return work


@step
def finish(search: SatState, depth: int, tally: Tally, allowance: int) -> tuple[int, int]:
    status = search.status[0]
    if not status["consults"] or search.lease[0] > 0 or search.levels[depth]["verdict"] == SPLIT:
        return 0, 0
    status["asked"] = depth
    return LATER, 0


@step
def shape(search: SatState, depth: int) -> int:
    return natural(search.levels[depth]["branch"] - MODEL)


STEPS: Final = Steps(children, descend, visit, ascend, finish, shape)
