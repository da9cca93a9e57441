"""The tree of boxes as steps for the driver. Child 0 is the part below the cut."""

from pathlib import Path
from typing import Final, NamedTuple

import numpy as np

from treeswarm.kernels.contract import Steps
from treeswarm.kernels.engine.output import keep_lines, lines_end
from treeswarm.kernels.engine.steps import Tally, routine, step
from treeswarm.kernels.families.ncsp import arithmetic, findings
from treeswarm.kernels.families.ncsp.arithmetic.intervals import ENTIRE, INFINITY, Interval
from treeswarm.kernels.families.ncsp.boxes import Box, Records, copy, load, store
from treeswarm.kernels.families.ncsp.branching import NONE, choose
from treeswarm.kernels.families.ncsp.findings import add_volume, put_box, volume_of
from treeswarm.kernels.families.ncsp.horizon import is_far, revised_choice
from treeswarm.kernels.families.ncsp.pruning import prune
from treeswarm.kernels.families.ncsp.solver import (
    EMPTY,
    INNER,
    OPEN,
    SHARED,
    SOLUTION,
    UNDECIDED,
    UNPRUNED,
    Solver,
)
from treeswarm.kernels.jit.cache import source_hash

LEVEL: Final = np.dtype(
    [
        ("verdict", np.int64),
        ("variable", np.int64),  # that this box is split in
        ("cut", np.float64),
        ("child", np.int64),  # that the path takes from here
        ("far_splits", np.int64),  # on the path so far, of boxes beyond the horizon
    ]
)


class NcspState(NamedTuple):
    solver: Solver
    levels: Records  # a LEVEL for each depth
    boxes: Box  # a row for each depth
    is_listing: bool


@step
def half(side: Interval, cut: float, child: int) -> Interval:
    return Interval(cut, side.hi) if child else Interval(side.lo, cut)


@step
def find_cell(cell: Box, levels: Records, depth: int) -> None:
    for variable in range(len(cell)):
        store(cell, variable, ENTIRE)
    for above in range(depth):
        level = levels[above]
        side = load(cell, level["variable"])
        store(cell, level["variable"], half(side, level["cut"], level["child"]))


@step
def choose_split(search: NcspState, depth: int, is_function: bool) -> None:
    solver, level = search.solver, search.levels[depth]
    previous = search.levels[depth - 1]["variable"] if depth else NONE
    variable, cut = choose(solver, previous, is_function)
    if variable != NONE and solver.settings.horizon < INFINITY:
        far_splits = search.levels[depth - 1]["far_splits"] if depth else 0
        level["far_splits"] = far_splits + is_far(solver)
        variable, cut = revised_choice(solver, variable, cut, far_splits)
    level["variable"], level["cut"] = variable, cut


@routine
def children(search: NcspState, depth: int) -> int:
    solver, level, box = search.solver, search.levels[depth], search.boxes[depth]
    if level["verdict"] == UNPRUNED:
        copy(solver.blank, solver.room.values, solver.graph.size)
        copy(box, solver.room.values, len(box))
        find_cell(solver.room.cell, search.levels, depth)
        verdict, is_function = prune(solver)
        level["variable"], level["cut"] = NONE, 0.0
        if verdict == OPEN:
            choose_split(search, depth, is_function)
            if level["variable"] == NONE or depth + 1 == len(search.levels):
                verdict = UNDECIDED
        level["verdict"] = verdict
        copy(solver.room.values, box, len(box))
    return 2 if level["verdict"] == OPEN else 0


@step
def descend(search: NcspState, depth: int, child: int) -> bool:
    level, box = search.levels[depth], search.boxes[depth + 1]
    level["child"], search.levels[depth + 1]["verdict"] = child, UNPRUNED
    copy(search.boxes[depth], box, len(box))
    store(box, level["variable"], half(load(box, level["variable"]), level["cut"], child))
    return True


@routine
def visit(search: NcspState, depth: int, tally: Tally) -> int:
    verdict, box, counts = search.levels[depth]["verdict"], search.boxes[depth], tally.counts
    counts[verdict] += 1
    if (verdict == EMPTY) | (verdict == OPEN):
        return 0
    volume = volume_of(box, search.solver.variables)
    add_volume(counts, findings.OUTER_VOLUME, volume.hi)
    if verdict == INNER:
        add_volume(counts, findings.INNER_VOLUME, volume.lo)
    if (verdict == SOLUTION) | (verdict == SHARED):
        end = put_box(tally.log, counts[-1], verdict, box, len(box))
        counts[-1] = put_box(tally.log, end, verdict, search.solver.room.region, len(box))
    if search.is_listing and verdict != SHARED:
        keep_lines(tally, put_box(tally.lines, lines_end(tally), verdict, box, len(box)))
    return 0


@step
def shape(search: NcspState, depth: int) -> int:
    level = search.levels[depth]
    return int(level["variable"] + (np.float64(level["cut"]).view(np.int64) & (1 << 62) - 1))


# One set of steps both counts and lists, so that neither has to be compiled for the other.
STEPS: Final = Steps(
    children,
    descend,
    visit,
    shape=shape,
    counters=findings.COUNTERS,
    logs=True,
    lists=True,
    code_hash=source_hash(Path(arithmetic.__file__).parent),
)
