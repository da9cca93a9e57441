"""Miller's method: build every sequence, placing all the copies of one number at each level.

Miller places the numbers in a fixed order. Here the next is the one with the fewest places left,
and a node is dead as soon as some free cell is out of every number's reach. For L(3,17) that makes
the tree 14 times smaller than taking the largest number first.
"""

from typing import NamedTuple

import numpy as np

from treeswarm.kernels.contract import Kernel, Steps
from treeswarm.kernels.engine.output import (
    NUMBER_BYTES,
    end_line,
    keep_lines,
    lines_end,
    put_number,
)
from treeswarm.kernels.engine.steps import Integers, Tally, step
from treeswarm.kernels.families.langford.puzzle import Puzzle
from treeswarm.kernels.families.langford.wide import (
    Wide,
    Wides,
    count_ones,
    read,
    trailing_zeros,
    wides,
    write,
)


class Row(NamedTuple):
    """A row being filled. A number is known by its distance, and a set of cells is a bit mask.

    Each depth has its own entries, so going up needs no undo. At a leaf, `distance` and `start`
    spell the sequence.
    """

    n: int
    copies: int
    combs: Wides  # for each distance: the cells that its copies take, starting at cell 0
    free: Wides
    unplaced: Integers  # a bit for each distance
    symmetric: Integers  # whether the row so far is its own mirror
    distance: Integers  # of the number to place next
    starts: Wides  # where its first copy fits
    start: Integers  # where it was put
    least: int  # the distance of the number 1
    cells: Integers  # for spelling a sequence


@step
def fitting_starts(row: Row, free: Wide, distance: int) -> Wide:
    starts = free
    for _ in range(row.copies - 1):
        starts = free & (starts >> distance)
    return starts


@step
def cells_reached(row: Row, starts: Wide, distance: int) -> Wide:
    cells = starts
    for _ in range(row.copies - 1):
        cells = starts | (cells << distance)
    return cells


@step
def slack(row: Row, distance: int) -> int:
    """The cells outside a number's first and last copy. It is centred if it starts at half this."""
    return row.n * row.copies - (row.copies - 1) * distance - 1


@step
def children(row: Row, depth: int) -> int:
    """Choose the number to place next, the largest of those with the fewest places."""
    free, unplaced = read(row.free, depth), row.unplaced[depth]
    reached = free ^ free
    fewest, chosen = row.n * row.copies, 0
    while unplaced:
        distance = trailing_zeros(unplaced)
        unplaced &= unplaced - 1
        starts = fitting_starts(row, free, distance)
        reached |= cells_reached(row, starts, distance)
        places = count_ones(starts)
        if places <= fewest:
            fewest, chosen = places, distance
    if depth == row.n or fewest == 0 or count_ones(free ^ reached):
        return 0
    starts = fitting_starts(row, free, chosen)
    row.distance[depth] = chosen
    write(row.starts, depth, starts)
    if row.symmetric[depth]:
        # Of a sequence and its mirror, keep the one whose first number off centre is to the left.
        fewest -= count_ones(starts >> (slack(row, chosen) // 2 + 1))
    return fewest


@step
def descend(row: Row, depth: int, child: int) -> bool:
    distance, starts = row.distance[depth], read(row.starts, depth)
    start = trailing_zeros(starts)
    for _ in range(child):
        start += 1 + trailing_zeros(starts >> (start + 1))
    row.start[depth] = start
    write(row.free, depth + 1, read(row.free, depth) ^ (read(row.combs, distance) << start))
    row.unplaced[depth + 1] = row.unplaced[depth] ^ (1 << distance)
    row.symmetric[depth + 1] = row.symmetric[depth] and 2 * start == slack(row, distance)
    return True


@step
def visit(row: Row, depth: int, tally: Tally) -> int:
    tally.counts[0] += depth == row.n
    return 0


@step
def visit_and_list(row: Row, depth: int, tally: Tally) -> int:
    if depth < row.n:
        return 0
    for level in range(row.n):
        distance = row.distance[level]
        for copy in range(row.copies):
            row.cells[row.start[level] + copy * distance] = distance - row.least + 1
    start = end = lines_end(tally)
    for number in row.cells:
        end = put_number(tally.lines, end, number)
    keep_lines(tally, end_line(tally.lines, start, end))
    return visit(row, depth, tally)


class Miller(Kernel):
    """A block's result is the number of sequences in it."""

    steps = Steps(children, descend, visit)

    def __init__(self, puzzle: Puzzle) -> None:
        self.puzzle = puzzle
        self.all_cells = (1 << puzzle.cells) - 1
        combs = [
            sum(1 << copy * distance for copy in range(puzzle.copies)) & self.all_cells
            for distance in range(puzzle.distances.stop)
        ]
        self.combs = wides(combs, puzzle.cells)

    def root(self) -> Row:
        puzzle, depths = self.puzzle, self.puzzle.n + 1
        return Row(
            n=puzzle.n,
            copies=puzzle.copies,
            combs=self.combs,
            free=wides([self.all_cells] * depths, puzzle.cells),
            unplaced=np.full(depths, sum(1 << distance for distance in puzzle.distances), np.int64),
            symmetric=np.ones(depths, np.int64),
            distance=np.zeros(depths, np.int64),
            starts=wides([0] * depths, puzzle.cells),
            start=np.zeros(depths, np.int64),
            least=puzzle.distances.start,
            cells=np.zeros(puzzle.cells, np.int64),
        )


class MillerLister(Miller):
    steps = Steps(children, descend, visit_and_list, lists=True)

    def __init__(self, puzzle: Puzzle) -> None:
        super().__init__(puzzle)
        self.line_bytes = NUMBER_BYTES * puzzle.cells
