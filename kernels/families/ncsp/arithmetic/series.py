"""The elementary functions at a point, by Taylor series on a reduced argument.

No step cancels, so each result is within about 20 roundings of the truth, the series' tail
included. `ERROR` allows 128.
"""

import math
from collections.abc import Callable
from typing import Final

import numpy as np

from treeswarm.kernels.engine.steps import routine, step
from treeswarm.kernels.families.ncsp.arithmetic.intervals import INFINITY, least, most
from treeswarm.kernels.families.ncsp.tape import (
    ACOSH,
    ASIN,
    ASINH,
    ATANH,
    COSH,
    EXP,
    LOG,
    SINH,
    TANH,
)

ERROR: Final = 2.0**-46

# Split so that a product of a leading part with a count of steps is exact.
LN2: Final = (float.fromhex("0x1.62e42fee00000p-1"), float.fromhex("0x1.a39ef35793c76p-33"))
HALF_PI: Final = (
    float.fromhex("0x1.921fb50000000p+0"),
    float.fromhex("0x1.110b460000000p-26"),
    float.fromhex("0x1.1a62633145c07p-54"),
)
MAX_EXACT_TURNS: Final = 2.0**27


def _terms(denominator: Callable[[int], int]) -> tuple[float, ...]:
    return tuple(1 / denominator(power) for power in range(12))


_EXP: Final = _terms(lambda power: math.factorial(power + 1))
_SIN: Final = _terms(lambda power: math.factorial(2 * power + 1))
_COS: Final = _terms(lambda power: math.factorial(2 * power))
_ODD: Final = _terms(lambda power: 2 * power + 1)


@step
def _polynomial(c: tuple[float, ...], x: float) -> float:
    # In three parts that do not wait for each other.
    x2 = x * x
    low = c[1] * x + x2 * (c[2] + c[3] * x)
    middle = (c[4] + c[5] * x) + x2 * (c[6] + c[7] * x)
    high = (c[8] + c[9] * x) + x2 * (c[10] + c[11] * x)
    return c[0] + (low + x2 * x2 * (middle + x2 * x2 * high))


@step
def _two_to(exponent: int) -> float:
    return float(np.int64((exponent + 1023) << 52).view(np.float64))


@routine
def _exp_less(x: float, less: float) -> float:
    """exp(x) − less, where that is 0 or 1. Below −700 the result is lost in `TINY` anyway."""
    x = least(most(x, -700.0), 710.0)
    steps = math.floor(x * (1 / (LN2[0] + LN2[1])) + 0.5)
    rest = (x - steps * LN2[0]) - steps * LN2[1]
    half = _two_to(steps - 1)
    return 2 * ((half - less / 2) + half * (rest * _polynomial(_EXP, rest)))


@routine
def _log(x: float) -> float:
    if x == 0 or x == INFINITY:
        return x if x else -INFINITY
    shift = 0 if x > 2.0**-1000 else 100
    bits = np.float64(x * _two_to(shift)).view(np.int64)
    # The offset leaves a fraction between 1/√2 and √2.
    exponent = int((bits - 0x3FE6A09E667F3BCD) >> 52)
    fraction = float(np.int64(bits - (exponent << 52)).view(np.float64))
    ratio = (fraction - 1) / (fraction + 1)
    rest = 2 * ratio * _polynomial(_ODD, ratio * ratio)
    return (exponent - shift) * LN2[0] + ((exponent - shift) * LN2[1] + rest)


@routine
def _atan(x: float) -> float:
    """From 0 up. Halving the angle twice makes the series short."""
    tangent = 1 / x if x > 1 else x
    for _ in range(2):
        tangent /= 1 + math.sqrt(1 + tangent * tangent)
    angle = 4 * tangent * _polynomial(_ODD, -tangent * tangent)
    return math.pi / 2 - angle if x > 1 else angle


@step
def _hyperbolic(op: int, x: float) -> float:
    if op == TANH:
        grown = _exp_less(2 * least(x, 30.0), 1.0)
        return grown / (grown + 2)
    if x > 20:  # exp(x) would overflow a little before these do.
        root = _exp_less(x / 2, 0.0)
        return root / 2 * root
    grown = _exp_less(x, 1.0)
    return (grown + grown / (grown + 1)) / 2 if op == SINH else (grown + 1 + 1 / (grown + 1)) / 2


@step
def _inverse_hyperbolic(op: int, x: float) -> float:
    if x > 2.0**28:
        return _log(x) + (LN2[0] + LN2[1])
    if op == ASINH:
        excess = x + x * x / (1 + math.sqrt(1 + x * x))
    elif op == ACOSH:
        excess = (x - 1) + math.sqrt((x - 1) * (x + 1))
    elif x < 1:
        excess = 2 * x / (1 - x)
    else:
        return INFINITY
    total = 1 + excess
    logarithm = _log(total) + (excess - (total - 1)) / total  # It restores what the sum lost.
    return logarithm / 2 if op == ATANH else logarithm


@routine
def rising_at(op: int, x: float) -> float:
    """One of the tape's rising functions, at a point in the closure of its domain."""
    if op <= LOG:
        return _exp_less(x, 0.0) if op == EXP else _log(x)
    size = abs(x)
    if op == ASIN:
        value = 2 * _atan(size / (1 + math.sqrt((1 - size) * (1 + size))))
    elif op > ASIN:
        value = _atan(size)
    elif (op == SINH) | (op == COSH) | (op == TANH):
        value = _hyperbolic(op, size)
    else:
        value = _inverse_hyperbolic(op, size)
    return -value if x < 0 else value


@step
def quarter_turns(x: float) -> tuple[int, float, float]:
    """k and r such that x = k π/2 + r with |r| < 0.8; and how far r may be off, beyond two
    roundings. For |x| up to 2^44."""
    turns = math.floor(x * (2 / math.pi) + 0.5)
    rest = ((x - turns * HALF_PI[0]) - turns * HALF_PI[1]) - turns * HALF_PI[2]
    size = abs(float(turns))
    return turns, rest, size * (2.0**-100 if size < MAX_EXACT_TURNS else 2.0**-50)


@step
def sine_at(turns: int, rest: float) -> float:
    square = -rest * rest
    value = _polynomial(_COS, square) if turns & 1 else rest * _polynomial(_SIN, square)
    return -value if turns & 2 else value
