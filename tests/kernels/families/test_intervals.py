"""Interval arithmetic against mpmath: nothing is lost, and little is added."""

import math
import random
import sys

import mpmath
import numpy as np
import pytest

from treeswarm.kernels.families.ncsp import tape
from treeswarm.kernels.families.ncsp.arithmetic import series
from treeswarm.kernels.families.ncsp.arithmetic.intervals import Interval, is_empty
from treeswarm.kernels.families.ncsp.arithmetic.operations import backward, forward, is_defined
from treeswarm.kernels.jit.compiler import Compiled

pytestmark = pytest.mark.filterwarnings("ignore:overflow")

mp = mpmath.mp.clone()
mp.prec = 2_200  # A sum of any two floats is then exact.

TRUTH = {
    "ADD": lambda x, y: x + y,
    "SUBTRACT": lambda x, y: x - y,
    "MULTIPLY": lambda x, y: x * y,
    "DIVIDE": lambda x, y: x / y if y else None,
    "POWER": lambda x, y: x ** int(y),
    "MIN": min,
    "MAX": max,
    "ATAN2": lambda y, x: mp.atan2(y, x) if x or y else None,
    "SQUARE": lambda x: x * x,
    "ABS": abs,
    "SIGN": mp.sign,
    "FLOOR": mp.floor,
    "CEIL": mp.ceil,
    "SQRT": lambda x: mp.sqrt(x) if x >= 0 else None,
    "LOG": lambda x: mp.log(x) if x > 0 else None,
    "ASIN": lambda x: mp.asin(x) if abs(x) <= 1 else None,
    "ACOSH": lambda x: mp.acosh(x) if x >= 1 else None,
    "ATANH": lambda x: mp.atanh(x) if abs(x) < 1 else None,
    "COSH": lambda x: mp.cosh(min(x, 1e6)) if x >= 0 else None,
    "EXP": lambda x: mp.exp(max(min(x, 1e6), -1e6)),
    "SINH": lambda x: mp.sinh(max(min(x, 1e6), -1e6)),
    "TANH": lambda x: mp.tanh(max(min(x, 40), -40)),
    **{name: getattr(mp, name.lower()) for name in ("SIN", "COS", "TAN", "ATAN", "ASINH")},
}
FINE = ("ADD", "SUBTRACT", "EXP", "COSH")  # Their values may be very near a float, and not be one.
EDGES = (0.0, 1.0, 2.0, 0.5, 5e-324, 2.0**-1022, sys.float_info.max, 709.78, 710.47, 2.0**44)


def number(rng):
    edge = rng.choice([rng.choice(EDGES), rng.randrange(40) * math.pi / 2])
    size = rng.choice(
        [
            edge,
            math.nextafter(edge, rng.choice([0, 1e308])),
            rng.random(),
            rng.uniform(0, 10),
            10 ** rng.uniform(-12, 12),
            10 ** rng.uniform(-320, 308),
        ]
    )
    return size * rng.choice([-1, 1])


def around(rng, point):
    ends = [point, point, math.inf, -math.inf, number(rng), point * rng.uniform(0.5, 1)]
    chosen = [point, *rng.sample(ends, 2)]
    return Interval(min(chosen), max(chosen))


def cases(name, count):
    """Two points, an interval around each, and the true value; or None, if there is none."""
    rng, is_binary = random.Random(name), getattr(tape, name) in tape.BINARY
    for _ in range(count):
        a, b = number(rng), float(rng.randint(3, 9)) if name == "POWER" else number(rng)
        x, y = around(rng, a), Interval(b, b) if name == "POWER" else around(rng, b)
        with mp.workprec(2_200 if name in FINE else 160):
            value = TRUTH[name](*map(mp.mpf, (a, b)[: 1 + is_binary]))
        yield (a, b, x, y, value) if is_binary else (a, a, x, x, value)


def tightly(value):
    near = max(min(float(value), sys.float_info.max), -sys.float_info.max)
    return Interval(
        near if near <= value else math.nextafter(near, -math.inf),
        near if near >= value else math.nextafter(near, math.inf),
    )


@pytest.mark.parametrize("name", TRUTH)
def test_forward_holds_every_value_and_backward_every_operand(name):
    op = getattr(tape, name)
    for a, b, x, y, value in cases(name, 1_200):
        z = forward(op, x, y)
        if value is None:
            assert name == "COSH" or is_empty(z) or not is_defined(op, x, y, z), (x, y)
            continue
        assert z.lo <= value <= z.hi, (a, b, x, y)
        for known in z, tightly(value):
            left, right = backward(op, known, x, y)
            assert left.lo <= a <= left.hi, (a, b, x, y, known)
            assert right.lo <= b <= right.hi, (a, b, x, y, known)


@pytest.mark.parametrize("name", TRUTH)
def test_the_value_at_an_ordinary_point_is_sharp(name):
    for a, b, _, _, value in cases(name, 500):
        if value is not None and all(1e-9 < abs(each) < 1e6 for each in (a, b, value)):
            z = forward(getattr(tape, name), Interval(a, a), Interval(b, b))
            assert z.hi - z.lo <= 2e-13 * abs(value), (a, b)


def test_the_series_use_a_small_part_of_the_error_that_they_are_allowed():
    rng = random.Random(0)
    for name in [name for name in TRUTH if getattr(tape, name) >= tape.EXP]:
        for _ in range(1_000):
            x = rng.choice([rng.uniform(-2, 2), 1 + rng.random() ** 9, number(rng)])
            with mp.workprec(120):
                value = TRUTH[name](mp.mpf(x))
            if value is not None and 1e-290 < abs(value) < 1e308:
                error = abs(series.rising_at(getattr(tape, name), x) / value - 1)
                assert error < series.ERROR / 8, (name, x)


def test_the_split_constants_add_up():
    assert abs(sum(map(mp.mpf, series.LN2)) - mp.ln2) < 2.0**-85
    assert abs(sum(map(mp.mpf, series.HALF_PI)) - mp.pi / 2) < 2.0**-105


def both_ways(op, rows):
    for row in rows:
        x, y = Interval(row[0], row[1]), Interval(row[2], row[3])
        z = forward(op, x, y)
        left, right = (x, y) if is_empty(z) else backward(op, z, x, y)
        (row[0], row[1]), (row[2], row[3]), (row[4], row[5]) = z, left, right


def test_compiled_code_gives_the_bits_that_python_does():
    compiled = Compiled(both_ways, [forward, backward])
    for name in TRUTH:
        rows = [[*x, *y, 0.0, 0.0] for _, _, x, y, _ in cases(name, 200)]
        array = np.array(rows)
        compiled(getattr(tape, name), array)
        both_ways(getattr(tape, name), rows)
        assert array.tolist() == rows, name
