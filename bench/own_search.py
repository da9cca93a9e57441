"""Searches written as a user would, against a hand-written numba loop and the C yardsticks."""

import functools
import itertools
import os
import random
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Final

import numba
import numpy as np

from bench.harness import SCRATCH, Row, speed_up, timed, yardstick
from treeswarm.kernels.engine.cursor import Cursor
from treeswarm.kernels.user.family import family_for
from treeswarm.kernels.user.loading import searches_in
from treeswarm.p2p.index import WHOLE

QUEENS: Final = Path(__file__).parents[1] / "examples" / "queens.py"
SEARCHES: Final = Path(__file__).with_name("searches")
GENUS: Final = 33
VERTICES, DENSITY = 200, 0.8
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


def own_search_against_c() -> Iterator[Row]:
    graph = _random_graph()
    for name, file, argument, read in (
        ("semigroups", "semigroups.py", GENUS, lambda words: words[GENUS]),
        ("clique", "cliques.py", graph, lambda words: words[1]),
    ):
        for search in searches_in(SEARCHES / file):
            theirs = functools.partial(_in_c, name, argument, read)
            ours = functools.partial(_searched, search, argument)
            rounds = [(theirs(), ours()) for _ in range(REPEATS)]
            if len({answer for pair in rounds for _, answer in pair}) > 1:
                raise RuntimeError("the two searches disagree")
            (theirs_s, _), (ours_s, _) = map(min, zip(*rounds, strict=True))
            work = f"{name}, {search.__name__.lower()}: our time over the yardstick's"
            yield Row(work, f"{ours_s / theirs_s:.2f}", f"{ours_s:.3g} s against {theirs_s:.3g} s")


def _random_graph() -> Path:
    rng, path = random.Random(1), SCRATCH / "random.clq"
    pairs = itertools.combinations(range(1, VERTICES + 1), 2)
    edges = [f"e {u} {v}\n" for u, v in pairs if rng.random() < DENSITY]
    path.write_text(f"p edge {VERTICES} {len(edges)}\n{''.join(edges)}")
    return path


def _in_c(name: str, argument: object, read: Callable[[list[str]], str]) -> tuple[float, int]:
    """Its processor time, and its answer."""
    program = yardstick(name)
    began = os.times().children_user
    printed = timed(program, argument)[1]
    return os.times().children_user - began, int(read(printed.split()))


def _searched(search: Any, argument: object) -> tuple[float, int]:
    """The processor time, compiling aside, and the count or the best value."""
    family = family_for(search)
    cursor = Cursor(family(family.make_problem(argument)).kernel(), WHOLE)
    began = time.thread_time()
    while not cursor.done:
        cursor.advance(SLICE_NODES)
    spent_s, finished, found = time.thread_time() - began, cursor.finished(), cursor.discovered()
    assert finished
    return spent_s, -found[0][0] if found else sum(finished.results)


def _cpu_time(count: Callable[[int], Any], n: int) -> float:
    began = time.thread_time()
    count(n)
    return time.thread_time() - began
