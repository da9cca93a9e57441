"""One model made ready for the interpreter, and the reading of what its search has tallied."""

from typing import Final

import numpy as np

from treeswarm.kernels.contract import Data, Kernel
from treeswarm.kernels.families.ncsp import findings
from treeswarm.kernels.families.ncsp.boxes import INTERVAL
from treeswarm.kernels.families.ncsp.graph import graph_of
from treeswarm.kernels.families.ncsp.results import SHOWN, lines_of
from treeswarm.kernels.families.ncsp.solver import (
    INNER,
    OPEN,
    SHARED,
    SOLUTION,
    UNDECIDED,
    solver_for,
)
from treeswarm.kernels.families.ncsp.tape import Task
from treeswarm.kernels.families.ncsp.tree import LEVEL, STEPS, NcspState
from treeswarm.kernels.jit.by_pointer import pinned

KINDS: Final = {SOLUTION: "solution", INNER: "inner", UNDECIDED: "undecided"}

# A box this deep stays undecided. The memory for a path is touched only as far as it goes.
LEVELS_PER_VARIABLE: Final = 4_000
MAX_PATH_SIDES: Final = 1 << 24


class NcspKernel(Kernel):
    steps = STEPS

    def __init__(self, task: Task, is_listing: bool) -> None:
        self._task, self._is_listing = task, is_listing
        self._graph, self._blank = graph_of(task.tape)
        self._doubles = 1 + 2 * self._graph.variables  # in one box of the log or the lines
        self.line_bytes, self.log_bytes = 8 * self._doubles, 16 * self._doubles

    def root(self) -> NcspState:
        count = self._graph.variables
        depth = min(LEVELS_PER_VARIABLE * count, MAX_PATH_SIDES // count)
        boxes = np.empty((depth, count), INTERVAL)
        boxes[0] = [(variable.lo, variable.hi) for variable in self._task.tape.variables]
        solver = solver_for(self._task, self._graph, self._blank)
        return pinned(NcspState(solver, np.zeros(depth, LEVEL), boxes, self._is_listing))

    def result(self, counts: list[int], log: bytes) -> Data:
        proofs = np.frombuffer(log, "<f8").reshape(-1, 2, self._doubles)
        is_shared = proofs[:, 0, 0] == SHARED
        return (
            *(counts[verdict] for verdict in (SOLUTION, INNER, UNDECIDED, OPEN)),
            _volume(counts, findings.INNER_VOLUME),
            _volume(counts, findings.OUTER_VOLUME),
            counts[findings.UNBOUNDED],
            tuple(proof[0, 1:].tobytes() for proof in proofs[~is_shared][:SHOWN]),
            tuple(proof[:, 1:].tobytes() for proof in proofs[is_shared]),
        )

    def decode_lines(self, lines: bytes) -> bytes:
        rows = np.frombuffer(lines, "<f8").reshape(-1, self._doubles)
        boxes = rows[:, 1:].reshape(-1, self._graph.variables, 2).tolist()
        return lines_of([KINDS[verdict] for verdict in rows[:, 0].tolist()], boxes)


def _volume(counts: list[int], first: int) -> int:
    limbs = enumerate(counts[first : first + findings.LIMBS])
    return sum(limb << (findings.LIMB_BITS * place) for place, limb in limbs if limb)
