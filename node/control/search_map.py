"""A job's search space as a fixed number of cells: how much of each is done, and who holds it.

The cells are in depth-first order. Each stands for an equal share of the forecast work, or of the
indices if there is no forecast. What finished ranges really took is known, so with a forecast
they are stretched or shrunk until their share of the map is the job's progress.
"""

import bisect
import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Final, TypeAlias

from treeswarm.p2p import index, ranges
from treeswarm.p2p.index import END, START, Index, Range
from treeswarm.p2p.protocol.progress import work_before
from treeswarm.p2p.ranges import RangeSet

CELLS: Final = 1_024
NOBODY: Final = -1

Scale: TypeAlias = Callable[[Index], float]  # Where an index lies on the map, from 0 to 1.


def map_of(
    finished: RangeSet,
    held: Iterable[tuple[str, Sequence[Range]]],
    quantiles: tuple[float, ...] | None,
    progress: float,
) -> dict[str, Any]:
    """For each cell, `done` has a percentage, and `holder` the number in `holders` of the peer
    that holds most of the rest."""
    scale = _scale_by_work(quantiles, finished, progress) if quantiles else index.fraction
    holders: list[dict[str, Any]] = []
    holder, largest = [NOBODY] * CELLS, [0.0] * CELLS
    for name, own in held:
        # Gossip of a result may outrun that of its holder's state.
        if not (unfinished := ranges.subtract(own, finished)):
            continue
        parts = _parts_of_cells(unfinished, scale)
        for cell, part in parts.items():
            if part > largest[cell]:
                holder[cell], largest[cell] = len(holders), part
        holders.append({"name": name, "share": sum(parts.values()) / CELLS})
    done = [0] * CELLS
    for cell, part in _parts_of_cells(finished, scale).items():
        done[cell] = math.floor(100 * part + 1e-9)
    return {"weighted": bool(quantiles), "done": done, "holder": holder, "holders": holders}


def _scale_by_work(quantiles: tuple[float, ...], finished: RangeSet, progress: float) -> Scale:
    forecast = functools.cache(functools.partial(_forecast_before, quantiles))
    widths = (forecast(end) - forecast(start) for start, end in finished)
    done_before = list(itertools.accumulate(widths, initial=0.0))
    if not 0 < (done := done_before[-1]) < 1:
        return forecast
    ends = [end for _, end in finished]

    def scale(point: Index) -> float:
        """No point that is asked for lies inside a finished range."""
        part = done_before[bisect.bisect_right(ends, point)]
        place = progress * part / done + (1 - progress) * (forecast(point) - part) / (1 - done)
        return min(max(place, 0.0), 1.0)

    return scale


def _forecast_before(quantiles: tuple[float, ...], point: Index) -> float:
    # A forecast may put its first quantiles at the very start, or its last before the end.
    if point in (START, END):
        return index.fraction(point)
    return max(0.0, work_before(quantiles, point))


def _parts_of_cells(some: RangeSet, scale: Scale) -> dict[int, float]:
    parts: dict[int, float] = defaultdict(float)
    for start, end in some:
        for cell, part in _overlaps(scale(start) * CELLS, scale(end) * CELLS):
            parts[cell] += part
    return parts


def _overlaps(start: float, end: float) -> Iterator[tuple[int, float]]:
    for cell in range(int(start), math.ceil(end)):
        yield cell, min(end, cell + 1) - max(start, cell)
