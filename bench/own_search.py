"""A user's N-queens on the generic driver, against the same steps in a hand-written numba loop."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Final

import numba
import numpy as np

from bench.harness import Row, speed_up
from treeswarm.kernels.engine.cursor import Cursor
from treeswarm.kernels.user.family import family_for
from treeswarm.kernels.user.loading import searches_in
from treeswarm.p2p.index import WHOLE

QUEENS: Final = Path(__file__).parents[1] / "examples" / "queens.py"
SLICE_NODES: Final = 1 << 20
REPEATS: Final = 5


def by_hand(n: int) -> int:
    taken, rising, falling = (
        np.zeros(n, np.bool_),
        np.zeros(2 * n, np.bool_),
        np.zeros(2 * n, np.bool_),
    )
    placed = np.zeros(n, np.int64)
    count = row = column = 0
    while True:
        if column == n:
            if row == 0:
                return count
            row -= 1
            column = int(placed[row])
            taken[column] = rising[row + column] = falling[row - column + n] = False
        elif not (taken[column] | rising[row + column] | falling[row - column + n]):
            if row + 1 < n:
                taken[column] = rising[row + column] = falling[row - column + n] = True
                placed[row], row, column = column, row + 1, 0
                continue
            count += 1
        column += 1


def on_the_driver(n: int) -> int:
    family = family_for(searches_in(QUEENS)[0])
    cursor = Cursor(family(family.make_problem(n)).kernel(), WHOLE)
    while not cursor.done:
        cursor.advance(SLICE_NODES)
    finished = cursor.finished()
    assert finished
    return int(sum(finished.results))


def own_search(n: int = 13) -> Iterator[Row]:
    rivals: tuple[Callable[[int], Any], ...] = (numba.njit(by_hand), on_the_driver)
    if len({count(8) for count in rivals}) > 1:  # It also compiles them.
        raise RuntimeError("the two searches disagree")
    rounds = [[_cpu_time(count, n) for count in rivals] for _ in range(REPEATS)]
    theirs_s, ours_s = map(min, zip(*rounds, strict=True))
    yield speed_up(f"{n}-queens: the driver against a hand-written numba loop", theirs_s, ours_s)


def _cpu_time(count: Callable[[int], Any], n: int) -> float:
    began = time.thread_time()
    count(n)
    return time.thread_time() - began
