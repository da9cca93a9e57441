"""The tape's operations on intervals: forward to the value, and backward to the operands.

Where an operation is undefined it has no value, and such points are never solutions.
"""

import numpy as np

from treeswarm.kernels.engine.steps import routine, step
from treeswarm.kernels.families.ncsp import tape
from treeswarm.kernels.families.ncsp.arithmetic.elementary import (
    HALF_PI,
    angle,
    angles_with,
    domain_of,
    meets_the_cut,
    rising,
    root,
    sine,
    tangent,
)
from treeswarm.kernels.families.ncsp.arithmetic.intervals import (
    EMPTY,
    ENTIRE,
    INFINITY,
    NOT_NEGATIVE,
    ZERO,
    Interval,
    absolute,
    add,
    divide,
    factor,
    has_zero,
    hull,
    is_empty,
    least,
    meet,
    most,
    multiply,
    negate,
    power,
    square,
    square_root,
    subtract,
)


@step
def forward(op: int, x: Interval, y: Interval) -> Interval:
    """Most of any model is these few, so they alone are worth inlining."""
    if op == tape.ADD:
        return add(x, y)
    if op == tape.SUBTRACT:
        return subtract(x, y)
    if op <= tape.MULTIPLY:
        return multiply(x, y)
    return square(x) if op == tape.SQUARE else _forward_rarely(op, x, y)


@routine
def _forward_rarely(op: int, x: Interval, y: Interval) -> Interval:
    if op >= tape.EXP:
        return rising(op, x)
    if op == tape.POWER:
        return power(x, int(y.lo))
    if (op == tape.SIN) | (op == tape.COS):
        return sine(x, op - tape.SIN)
    if op == tape.DIVIDE:
        return divide(x, y, ENTIRE)
    if op == tape.SQRT:
        return square_root(x)
    if op == tape.TAN:
        return tangent(x)
    return angle(x, y) if op == tape.ATAN2 else _forward_piecewise(op, x, y)


@step
def _forward_piecewise(op: int, x: Interval, y: Interval) -> Interval:
    if op == tape.ABS:
        return absolute(x)
    if op == tape.MIN:
        return Interval(least(x.lo, y.lo), least(x.hi, y.hi))
    if op == tape.MAX:
        return Interval(most(x.lo, y.lo), most(x.hi, y.hi))
    if op == tape.SIGN:
        return Interval(1.0 * (x.lo > 0) - (x.lo < 0), 1.0 * (x.hi > 0) - (x.hi < 0))
    if op == tape.FLOOR:
        return Interval(np.floor(x.lo), np.floor(x.hi))
    if op == tape.CEIL:
        return Interval(-np.floor(-x.lo), -np.floor(-x.hi))
    return ZERO if x.lo == x.hi else ENTIRE  # JUMP


@routine
def is_defined(op: int, x: Interval, y: Interval, z: Interval) -> bool:
    """Whether an operation from DIVIDE on, with the value z, is surely defined at every point."""
    if op == tape.DIVIDE:
        return not has_zero(y)
    if op == tape.SQRT:
        return x.lo >= 0
    if op <= tape.JUMP:
        return not meets_the_cut(x, y) if op == tape.ATAN2 else z.hi - z.lo < INFINITY
    lo, hi = domain_of(op)
    if (op == tape.LOG) | (op == tape.ATANH):
        return (x.lo > lo) & ((x.hi < hi) | (op == tape.LOG))
    return (x.lo >= lo) & (x.hi <= hi)


@step
def backward(op: int, z: Interval, x: Interval, y: Interval) -> tuple[Interval, Interval]:
    """What is left of the operands, given that the value is in z. Either may be empty."""
    if op == tape.ADD:
        return meet(x, subtract(z, y)), meet(y, subtract(z, x))
    if op == tape.SUBTRACT:
        return meet(x, add(z, y)), meet(y, subtract(x, z))
    if op <= tape.MULTIPLY:
        x = factor(z, y, x)
        return x, y if (op == tape.SCALE) | is_empty(x) else factor(z, x, y)
    if op == tape.DIVIDE:
        return meet(x, multiply(z, y)), factor(x, z, y)
    if (op == tape.MIN) | (op == tape.MAX):
        return _backward_extreme(op, z, x, y), _backward_extreme(op, z, y, x)
    return _backward_unary(op, z, x, y), y


@routine
def _backward_extreme(op: int, z: Interval, x: Interval, other: Interval) -> Interval:
    if is_empty(meet(z, other)):
        return meet(x, z)
    return meet(x, Interval(z.lo, INFINITY) if op == tape.MIN else Interval(-INFINITY, z.hi))


@routine
def _backward_unary(op: int, z: Interval, x: Interval, exponent: Interval) -> Interval:
    if op <= tape.ABS:
        above = z if op == tape.ABS else square_root(z) if op == tape.SQUARE else root(z, exponent)
        is_odd = op == tape.POWER and int(exponent.lo) & 1 == 1
        below = root(negate(z), exponent) if is_odd else above
        return hull(meet(x, above), meet(x, negate(below)))
    if (op == tape.SIN) | (op == tape.COS) | (op == tape.TAN):
        return angles_with(op, z, x)
    return meet(x, _preimage(op, z))


@step
def _preimage(op: int, z: Interval) -> Interval:
    """Under an operation that never falls."""
    if op >= tape.ASIN:
        z = meet(z, Interval(-HALF_PI.hi, HALF_PI.hi))
        return EMPTY if is_empty(z) else sine(z, 0) if op == tape.ASIN else _tangents(z)
    if op >= tape.EXP:
        return rising(op ^ 1, z)
    if op == tape.SQRT:
        return square(meet(z, NOT_NEGATIVE))
    if op == tape.ATAN2:
        return ENTIRE
    lo, hi = -np.floor(-z.lo), np.floor(z.hi)
    if lo > hi:
        return EMPTY
    if op == tape.SIGN:
        return Interval(-INFINITY if lo < 0 else 0.0, INFINITY if hi > 0 else 0.0)
    return add(Interval(lo, hi), Interval(0.0, 1.0) if op == tape.FLOOR else Interval(-1.0, 0.0))


@step
def _tangents(z: Interval) -> Interval:
    """Of angles between −π/2 and π/2, where one end may be a pole and the other not."""
    lo, hi = least(z.lo, HALF_PI.lo), most(z.hi, -HALF_PI.lo)
    return Interval(
        -INFINITY if lo < -HALF_PI.lo else tangent(Interval(lo, lo)).lo,
        INFINITY if hi > HALF_PI.lo else tangent(Interval(hi, hi)).hi,
    )
