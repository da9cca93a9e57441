"""The elementary functions of an interval, and the arguments that give a value."""

import math
from typing import Final

from treeswarm.kernels.engine.steps import routine, step
from treeswarm.kernels.families.ncsp.arithmetic.intervals import (
    EMPTY,
    ENTIRE,
    INFINITY,
    NOT_NEGATIVE,
    TINY,
    ULP,
    Interval,
    add,
    divide,
    hull,
    is_empty,
    least,
    magnitude,
    meet,
    most,
    negate,
    subtract,
    widened,
)
from treeswarm.kernels.families.ncsp.arithmetic.series import (
    ERROR,
    quarter_turns,
    rising_at,
    sine_at,
)
from treeswarm.kernels.families.ncsp.tape import ACOSH, ASIN, ATAN, ATANH, COS, COSH, EXP, LOG, TAN

PI: Final = Interval(math.pi, math.nextafter(math.pi, 4))
HALF_PI: Final = Interval(PI.lo / 2, PI.hi / 2)
UNIT: Final = Interval(-1.0, 1.0)
MAX_ANGLE: Final = 2.0**44


@step
def domain_of(op: int) -> Interval:
    """The closure of a rising function's domain."""
    if (op == LOG) | (op == COSH):
        return NOT_NEGATIVE
    if (op == ASIN) | (op == ATANH):
        return UNIT
    return Interval(1.0, INFINITY) if op == ACOSH else ENTIRE


@routine
def rising(op: int, x: Interval) -> Interval:
    """A pole counts as a point with an unbounded value. So exp(y·ln x) still holds 0^y."""
    x = meet(x, domain_of(op))
    if is_empty(x):
        return EMPTY
    z = widened(rising_at(op, x.lo), rising_at(op, x.hi), ERROR, TINY)
    return meet(z, NOT_NEGATIVE) if (op == EXP) | (op == ACOSH) else z


@routine
def root(z: Interval, exponent: Interval) -> Interval:
    """The root from 0 up."""
    logarithm = rising(LOG, z)
    return EMPTY if is_empty(logarithm) else rising(EXP, divide(logarithm, exponent, ENTIRE))


@routine
def sine(x: Interval, shift: int) -> Interval:
    """sin(x + shift · π/2)."""
    if x.hi - x.lo > 6.3 or magnitude(x) > MAX_ANGLE:
        return UNIT
    turns_lo, rest_lo, slack_lo = quarter_turns(x.lo)
    turns_hi, rest_hi, slack_hi = quarter_turns(x.hi)
    a, b = sine_at(turns_lo + shift, rest_lo), sine_at(turns_hi + shift, rest_hi)
    lo, hi = widened(least(a, b), most(a, b), ERROR, most(slack_lo, slack_hi) + TINY)
    # The multiples of π/2 that x may hold. The peaks are at 1 and the troughs at 3, modulo 4.
    first, last = turns_lo + shift + (rest_lo > slack_lo), turns_hi + shift - (rest_hi < -slack_hi)
    return Interval(
        -1.0 if ((3 - first) & 3) <= last - first else most(lo, -1.0),
        1.0 if ((1 - first) & 3) <= last - first else least(hi, 1.0),
    )


@routine
def tangent(x: Interval) -> Interval:
    """It is unbounded if, and only if, x may hold a pole."""
    cosine = sine(x, 1)
    if cosine.lo <= 0 <= cosine.hi:
        return ENTIRE
    z = EMPTY
    for end in x:
        point = Interval(end, end)
        z = hull(z, divide(sine(point, 0), sine(point, 1), ENTIRE))
    return z


@step
def meets_the_cut(y: Interval, x: Interval) -> bool:
    """Whether atan2 may jump in this box, or be undefined."""
    return (x.lo <= 0) & (y.lo <= 0) & (y.hi >= 0)


@routine
def angle(y: Interval, x: Interval) -> Interval:
    """atan2."""
    if meets_the_cut(y, x):
        return Interval(-PI.hi, PI.hi)
    if x.lo > 0:
        return rising(ATAN, divide(y, x, ENTIRE))
    return subtract(HALF_PI if y.lo > 0 else negate(HALF_PI), rising(ATAN, divide(x, y, ENTIRE)))


@step
def _first_angle(principal: Interval, op: int, start: float, offset: float) -> float:
    """The least x from `start` on that is (k + offset) π ± principal, for a whole k. The sign
    alternates with k, except for the tangent."""
    if abs(start) > MAX_ANGLE:
        return start
    branch = math.floor(start / math.pi - offset - 0.5)
    while True:
        centre = (branch + offset) * math.pi
        side = negate(principal) if (branch & 1 == 1) & (op != TAN) else principal
        found = add(widened(centre, centre, 2 * ULP, 0.0), side)
        if found.hi >= start:
            return most(found.lo, start)
        branch += 1


@routine
def angles_with(op: int, z: Interval, within: Interval) -> Interval:
    """The hull of those angles within an interval whose sine, cosine or tangent is in z."""
    principal = rising(ATAN if op == TAN else ASIN, z)
    if is_empty(principal):
        return EMPTY
    offset = -0.5 if op == COS else 0.0
    lo = _first_angle(principal, op, within.lo, offset)
    return Interval(lo, -_first_angle(negate(principal), op, -within.hi, -offset))
