"""Arrays of intervals, and measures of an interval that no proof rests on."""

from typing import Any, Final, TypeAlias

import numpy as np
from numpy.typing import NDArray

from treeswarm.kernels.engine.steps import natural, step
from treeswarm.kernels.families.ncsp.arithmetic.intervals import (
    LARGEST,
    Interval,
    least,
    magnitude,
    most,
)

INTERVAL: Final = np.dtype([("lo", np.float64), ("hi", np.float64)])
THIN: Final = 2.0**-36

Box: TypeAlias = NDArray[Any]  # of INTERVAL
Records: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float64]


@step
def load(box: Box, at: int) -> Interval:
    item = box[natural(at)]
    return Interval(item["lo"], item["hi"])


@step
def store(box: Box, at: int, x: Interval) -> None:
    item = box[natural(at)]
    item["lo"], item["hi"] = x


@step
def copy(source: Box, target: Box, count: int) -> None:
    for at in range(count):
        store(target, at, load(source, at))


@step
def width(x: Interval) -> float:
    """It is finite, and halves when one end of the real line is cut off."""
    return least(x.hi, LARGEST / 2) - most(x.lo, -LARGEST / 2)


@step
def is_thin(x: Interval) -> bool:
    """Whether it is no more than a point and its rounding errors."""
    return x.hi - x.lo <= THIN * least(magnitude(x), LARGEST) + THIN**4


@step
def middle(x: Interval) -> float:
    """Of a bounded interval."""
    return x.lo + (x.hi - x.lo) / 2


@step
def gain(before: Box, after: Box, count: int, floor: float) -> float:
    """The largest share of its width that a side has lost, of those that were above a floor."""
    best = 0.0
    for at in range(count):
        was = width(load(before, at))
        if was > floor:
            best = most(best, 1 - width(load(after, at)) / was)
    return best
