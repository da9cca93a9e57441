"""Intervals of reals, and their algebra, rounded outward.

An interval is empty when lo > hi. Otherwise lo < ∞ and hi > −∞. Only `meet`, `hull` and `negate`
take empty ones.
"""

import math
import sys
from typing import Final, NamedTuple

from treeswarm.kernels.engine.steps import routine, step

INFINITY: Final = math.inf
LARGEST: Final = sys.float_info.max
ULP: Final = 2.0**-52  # Times a number, it is at least the gap to either neighbour.
TINY: Final = 2.0**-1000  # It covers whatever underflow loses.


class Interval(NamedTuple):
    lo: float
    hi: float


EMPTY: Final = Interval(INFINITY, -INFINITY)
ENTIRE: Final = Interval(-INFINITY, INFINITY)
ZERO: Final = Interval(0.0, 0.0)
ONE: Final = Interval(1.0, 1.0)
NOT_NEGATIVE: Final = Interval(0.0, INFINITY)


@step
def least(a: float, b: float) -> float:
    # One instruction; `min` takes several, and may pick either of two zeros.
    return a if a < b else b


@step
def most(a: float, b: float) -> float:
    return a if a > b else b


@step
def widened(lo: float, hi: float, error: float, slack: float) -> Interval:
    """Move each bound outward by a relative error and an absolute one. One that has overflowed
    towards the inside stands for a finite number."""
    lo, hi = least(lo, LARGEST), most(hi, -LARGEST)
    return Interval(lo - (abs(lo) * error + slack), hi + (abs(hi) * error + slack))


@step
def is_empty(x: Interval) -> bool:
    return x.lo > x.hi


@step
def has_zero(x: Interval) -> bool:
    return (x.lo <= 0) & (x.hi >= 0)


@step
def magnitude(x: Interval) -> float:
    return most(-x.lo, x.hi)


@step
def meet(x: Interval, y: Interval) -> Interval:
    return Interval(most(x.lo, y.lo), least(x.hi, y.hi))


@step
def hull(x: Interval, y: Interval) -> Interval:
    if is_empty(x):
        return y
    return x if is_empty(y) else Interval(least(x.lo, y.lo), most(x.hi, y.hi))


@step
def negate(x: Interval) -> Interval:
    return Interval(-x.hi, -x.lo)


@step
def absolute(x: Interval) -> Interval:
    return Interval(most(most(x.lo, -x.hi), 0.0), magnitude(x))


@step
def add(x: Interval, y: Interval) -> Interval:
    return widened(x.lo + y.lo, x.hi + y.hi, ULP, -0.0)  # A sum never underflows.


@step
def subtract(x: Interval, y: Interval) -> Interval:
    return add(x, negate(y))


@step
def _times(a: float, b: float) -> float:
    product = a * b
    return product if product == product else 0.0  # Here 0 × ∞ is 0.


@step
def multiply(x: Interval, y: Interval) -> Interval:
    a, b, c, d = _times(x.lo, y.lo), _times(x.lo, y.hi), _times(x.hi, y.lo), _times(x.hi, y.hi)
    z = widened(least(least(a, b), least(c, d)), most(most(a, b), most(c, d)), ULP, TINY)
    # Rounding must not change a sign that is certain, or sqrt(x·y) would seem undefined.
    may_be_negative = ((x.lo < 0) & (y.hi > 0)) | ((x.hi > 0) & (y.lo < 0))
    may_be_positive = ((x.lo < 0) & (y.lo < 0)) | ((x.hi > 0) & (y.hi > 0))
    return Interval(
        z.lo if may_be_negative else most(z.lo, 0.0), z.hi if may_be_positive else least(z.hi, 0.0)
    )


@step
def _over_positive(x: Interval, y: Interval) -> Interval:
    """x / y for the part of y above 0."""
    if y.hi <= 0:
        return EMPTY
    lo = x.lo / y.hi if x.lo >= 0 else x.lo / y.lo if y.lo > 0 else -INFINITY
    hi = x.hi / y.hi if x.hi <= 0 else x.hi / y.lo if y.lo > 0 else INFINITY
    z = widened(lo, hi, ULP, TINY)
    return Interval(z.lo if x.lo < 0 else most(z.lo, 0.0), z.hi if x.hi > 0 else least(z.hi, 0.0))


@routine
def divide(x: Interval, y: Interval, within: Interval) -> Interval:
    """The quotients within an interval, which may tell one side of a pole from the other."""
    above, below = _over_positive(x, y), _over_positive(negate(x), negate(y))
    return hull(meet(above, within), meet(below, within))


@step
def factor(product: Interval, other: Interval, within: Interval) -> Interval:
    """Those x within an interval for which x · other = product can hold."""
    return within if has_zero(product) & has_zero(other) else divide(product, other, within)


@step
def square(x: Interval) -> Interval:
    size = absolute(x)
    return meet(widened(size.lo * size.lo, size.hi * size.hi, ULP, TINY), NOT_NEGATIVE)


@step
def square_root(x: Interval) -> Interval:
    if x.hi < 0:
        return EMPTY
    return widened(math.sqrt(most(x.lo, 0.0)), math.sqrt(x.hi), ULP, -0.0)


@routine
def power(x: Interval, exponent: int) -> Interval:
    """For an exponent from 1 up. Each of its multiplications adds half an ulp at most."""
    lo, hi = x if exponent & 1 else absolute(x)
    floor = 0.0 if lo >= 0 else -INFINITY
    power_lo, power_hi, bits = 1.0, 1.0, exponent
    while bits:
        if bits & 1:
            power_lo, power_hi = power_lo * lo, power_hi * hi
        lo, hi, bits = lo * lo, hi * hi, bits >> 1
    z = widened(power_lo, power_hi, (exponent + 1) * ULP, TINY)
    return Interval(most(z.lo, floor), z.hi)
