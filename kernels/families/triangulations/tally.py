"""What both searches do with a triangulation: count its orbit, and spell it as TOPCOM does."""

from treeswarm.kernels.contract import Data, Kernel
from treeswarm.kernels.engine.output import NEWLINE, ZERO, keep_lines, lines_end
from treeswarm.kernels.engine.steps import Integers, Tally, routine, step
from treeswarm.kernels.families.triangulations.matroid import Matroid
from treeswarm.kernels.jit.bits import WORD, leading_zeros

ORBITS, COUNT, COUNTERS = range(3)
OPEN, CLOSE, COMMA = b"{},"


class Counting(Kernel):
    def __init__(self, matroid: Matroid) -> None:
        self.line_bytes = matroid.most_cells * (3 * matroid.rank + 2) + 2

    def result(self, counts: list[int], log: bytes) -> Data:
        return counts[ORBITS], counts[COUNT]


@step
def count_orbit(tally: Tally, symmetries: int, stabiliser: int) -> None:
    tally.counts[ORBITS] += 1
    tally.counts[COUNT] += symmetries // stabiliser


@routine
def write_line(tally: Tally, cells: Integers, points: int) -> None:
    lines, end = tally.lines, lines_end(tally)
    lines[end] = OPEN
    for cell in cells:
        lines[end + 1], end, rest = OPEN, end + 2, cell
        while rest:
            place = WORD - 1 - leading_zeros(rest)
            point, rest = points - 1 - place, rest ^ 1 << place
            lines[end] = ZERO + point // 10
            end += point >= 10
            lines[end], lines[end + 1], end = ZERO + point % 10, COMMA, end + 2
        lines[end - 1], lines[end] = CLOSE, COMMA
    lines[end], lines[end + 1] = CLOSE, NEWLINE
    keep_lines(tally, end + 2)
