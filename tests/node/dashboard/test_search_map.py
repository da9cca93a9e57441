"""The map, against counts of single indices."""

import itertools
import random

import pytest

from treeswarm.node.control.search_map import CELLS, NOBODY, map_of
from treeswarm.p2p import ranges
from treeswarm.p2p.index import END, WHOLE, Range

PER_CELL = 4
POINTS = CELLS * PER_CELL


def index(point):
    return END if point == POINTS else format(point, "012b").rstrip("0")


@pytest.mark.parametrize("seed", range(3))
def test_each_cell_says_how_much_is_done_and_who_holds_most_of_the_rest(seed):
    rng = random.Random(seed)
    cuts = sorted({0, POINTS, *rng.sample(range(POINTS), 700)})
    owners, owned = [], {name: [] for name in ("done", "free", "a", "b")}
    for start, end in itertools.pairwise(cuts):
        owner = rng.choice(list(owned))
        owners += [owner] * (end - start)
        owned[owner].append(Range(index(start), index(end)))
    # A peer's state may still claim what has been finished since.
    held = [("idle", ()), ("a", ranges.union(owned["a"] + owned["done"])), ("b", owned["b"])]

    found = map_of(ranges.union(owned["done"]), held, None, 0.25)

    assert found["holders"] == [{"name": n, "share": owners.count(n) / POINTS} for n in "ab"]
    for cell in range(CELLS):
        inside = owners[cell * PER_CELL : (cell + 1) * PER_CELL]
        a, b = inside.count("a"), inside.count("b")
        assert found["done"][cell] == 100 * inside.count("done") // PER_CELL
        assert found["holder"][cell] == (NOBODY if not a + b else 0 if a >= b else 1)


def test_a_forecast_gives_the_cells_equal_work():
    # Half of the work is in the first eighth of the indices.
    found = map_of((Range("", "001"),), [("a", [Range("001", END)])], (0.0, 0.125, 1.0), 0.5)
    assert found["done"] == [100] * (CELLS // 2) + [0] * (CELLS // 2)
    assert found["holders"] == [{"name": "a", "share": 0.5}]


def test_what_is_done_takes_the_share_of_the_work_that_it_really_took():
    held = [("a", [Range("", "01")]), ("b", [Range("1", END)])]
    found = map_of((Range("01", "1"),), held, (0.0, 1.0), 0.625)
    eighth = CELLS // 8
    assert found["done"] == [0] * eighth + [100] * 5 * eighth + [0] * 2 * eighth
    assert found["holder"] == [0] * eighth + [NOBODY] * 5 * eighth + [1] * 2 * eighth


@pytest.mark.parametrize("quantiles", [None, (0.0, 0.0, 0.0, 0.5), (0.25, 0.5), (1.0, 1.0)])
def test_a_finished_job_fills_the_map_whatever_its_forecast(quantiles):
    assert map_of((WHOLE,), [], quantiles, 1.0)["done"] == [100] * CELLS
