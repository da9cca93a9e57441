"""Short rulers without search, cut from the modular rulers of Singer and of Bose."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import count, permutations, product
from math import gcd
from typing import NamedTuple

from treeswarm.kernels.families.golomb.rulers import Ruler, shortest_first, upright

# A window of a somewhat larger modular ruler is sometimes the shortest; a much larger one is not.
SPARE_MARKS = 4


class Field(NamedTuple):
    """The addition and multiplication tables of a finite field, on the numbers below its order."""

    plus: list[list[int]]
    times: list[list[int]]


class ModularRuler(NamedTuple):
    """Marks on a circle, with no distance measured twice in either direction."""

    marks: list[int]
    modulus: int


@cache
def constructed_ruler(marks: int) -> Ruler:
    """The shortest window of `marks` marks in any multiple of a nearby modular ruler."""
    circles = (
        circle
        for field in fields(range(max(2, marks - 1), marks + SPARE_MARKS))
        for circle in (singer_ruler(field), bose_ruler(field))
        if len(circle.marks) >= marks
    )
    windows = (
        shortest_window(multiple, marks) for circle in circles for multiple in multiples(circle)
    )
    return min(map(upright, windows), key=shortest_first)


def multiples(circle: ModularRuler) -> Iterator[ModularRuler]:
    """The ruler times each unit, which is a ruler again. Negative units give only mirrors."""
    marks, modulus = circle
    for factor in range(1, modulus // 2 + 1):
        if gcd(factor, modulus) == 1:
            yield ModularRuler(sorted([mark * factor % modulus for mark in marks]), modulus)


def shortest_window(circle: ModularRuler, marks: int) -> Ruler:
    """The shortest arc with this many marks, laid out straight."""
    laps = circle.marks + [mark + circle.modulus for mark in circle.marks]
    lengths = [last - first for first, last in zip(circle.marks, laps[marks - 1 :], strict=False)]
    start = lengths.index(min(lengths))
    return tuple([mark - laps[start] for mark in laps[start : start + marks]])


def singer_ruler(field: Field) -> ModularRuler:
    """q + 1 marks modulo q² + q + 1: a line of the projective plane."""
    order = len(field.plus)
    return level_set(field, degree=3, value=0, marks=order + 1, modulus=order**2 + order + 1)


def bose_ruler(field: Field) -> ModularRuler:
    """q marks modulo q² - 1: a line of the affine plane that misses the origin."""
    order = len(field.plus)
    return level_set(field, degree=2, value=1, marks=order, modulus=order**2 - 1)


def level_set(field: Field, degree: int, value: int, marks: int, modulus: int) -> ModularRuler:
    """Where a linear recurrence of full period takes `value`.

    Testing the outcome is simpler than testing a polynomial for being primitive, and many pass.
    """
    for taps in product(reversed(range(len(field.plus))), repeat=degree):
        terms = recurrence(field, taps, modulus)
        found = [place for place, term in enumerate(terms) if term == value]
        distances = ((far - near) % modulus for near, far in permutations(found, 2))
        if len(found) == marks and len(set(distances)) == marks * (marks - 1):
            return ModularRuler(found, modulus)
    raise AssertionError("every finite field has primitive polynomials of every degree")


def recurrence(field: Field, taps: Sequence[int], length: int) -> list[int]:
    """The sequence 0, ..., 0, 1, ... whose latest terms, weighted by `taps`, give the next."""
    terms = [0] * (len(taps) - 1) + [1]
    weights = [(-age, field.times[tap]) for age, tap in enumerate(taps, start=1)]
    for _ in range(length - len(taps)):
        total = 0
        for place, weighted in weights:
            total = field.plus[total][weighted[terms[place]]]
        terms.append(total)
    return terms


def fields(orders: range) -> Iterator[Field]:
    """A field of each of these orders that is a power of a prime."""
    for order in orders:
        prime = next(factor for factor in count(2) if order % factor == 0)
        if pow(prime, order, order) == 0:
            yield finite_field(order, prime)


def finite_field(order: int, prime: int) -> Field:
    """Polynomials in x over the integers modulo `prime`, each written as a number in that base."""
    elements = range(order)
    plus = [[add_digits(left, right, prime) for right in elements] for left in elements]
    candidates = (powers_of_x(plus, prime, overflow) for overflow in elements)
    powers = next(powers for powers in candidates if set(powers) == set(elements[1:]))
    times = [[0] * order for _ in elements]
    for (i, left), (j, right) in product(enumerate(powers), repeat=2):
        times[left][right] = powers[(i + j) % len(powers)]
    return Field(plus, times)


def powers_of_x(plus: list[list[int]], prime: int, overflow: int) -> list[int]:
    """1, x, x², ... for one cycle, if the first power too large for the field equals `overflow`.

    Empty if the cycle does not close.
    """
    order, power, powers = len(plus), 1, []
    for _ in range(order - 1):
        powers.append(power)
        carry, power = divmod(power * prime, order)
        for _ in range(carry):
            power = plus[power][overflow]
    return powers if power == 1 else []


def add_digits(left: int, right: int, base: int) -> int:
    """Digit by digit, without carries."""
    if not left or not right:
        return left + right
    return (left + right) % base + base * add_digits(left // base, right // base, base)
