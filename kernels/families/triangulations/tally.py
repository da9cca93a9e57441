"""What both searches do with a triangulation: count its orbit, and spell it as TOPCOM does."""

from treeswarm.kernels.contract import Data, Kernel
from treeswarm.kernels.engine.output import NEWLINE, ZERO, keep_lines, lines_end
from treeswarm.kernels.engine.steps import Tally, routine, step
from treeswarm.kernels.families.triangulations.masks import Masks
from treeswarm.kernels.families.triangulations.matroid import Matroid
from treeswarm.kernels.families.triangulations.wide import highest_place, singleton

ORBITS, COUNT, COUNTERS = range(3)
OPEN, CLOSE, COMMA = b"{},"


class Counting(Kernel):
    def __init__(self, matroid: Matroid) -> None:
        point_bytes = 3 if matroid.points <= 100 else 4
        self.line_bytes = matroid.most_cells * (point_bytes * matroid.rank + 2) + 2

    def result(self, counts: list[int], log: bytes) -> Data:
        return counts[ORBITS], counts[COUNT]


@step
def count_orbit(tally: Tally, symmetries: int, stabiliser: int) -> None:
    tally.counts[ORBITS] += 1
    tally.counts[COUNT] += symmetries // stabiliser


@routine
def write_line(tally: Tally, cells: Masks, points: int) -> None:
    lines, end = tally.lines, lines_end(tally)
    lines[end] = OPEN
    for cell in cells:
        lines[end + 1], end, rest = OPEN, end + 2, cell
        while rest:
            place = highest_place(rest)
            point, rest = points - 1 - place, rest - singleton(cells, place)
            tens = point // 10
            if tens >= 10:
                lines[end], tens, end = ZERO + tens // 10, tens % 10, end + 1
            lines[end] = ZERO + tens
            end += point >= 10
            lines[end], lines[end + 1], end = ZERO + point % 10, COMMA, end + 2
        lines[end - 1], lines[end] = CLOSE, COMMA
    lines[end], lines[end + 1] = CLOSE, NEWLINE
    keep_lines(tally, end + 2)
