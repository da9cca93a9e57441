"""The offspring laws of Avis and Jordan's section 4.4. Each has mean 1."""

from fractions import Fraction
from typing import Final, NamedTuple

from treeswarm.kernels.contract import InputError

MAX_ARITY: Final = 255

BINOMIAL, POISSON, GEOMETRIC, FULL_BINARY, UNIFORM = range(5)


class Law(NamedTuple):
    name: str
    kind: int
    variance: Fraction
    arity: int = 0  # of a binomial law


def _binomial(name: str, arity: int) -> Law:
    return Law(name, BINOMIAL, 1 - Fraction(1, arity), arity)


NAMED: Final = (
    _binomial("catalan", 2),
    Law("full-binary", FULL_BINARY, Fraction(1)),
    Law("geometric", GEOMETRIC, Fraction(2)),
    Law("poisson", POISSON, Fraction(1)),
    Law("uniform", UNIFORM, Fraction(2, 3)),
)
SYNONYMS: Final = {
    "2-ary": "catalan",
    "plane": "geometric",
    "cayley": "poisson",
    "motzkin": "uniform",
    "unary-binary": "uniform",
}


def law_named(name: object) -> Law:
    if isinstance(name, str):
        word = SYNONYMS.get(name.lower(), name.lower())
        for law in NAMED:
            if law.name == word:
                return law
        for arity in range(3, MAX_ARITY + 1):
            if word == f"{arity}-ary":
                return _binomial(word, arity)
    raise InputError(
        f"offspring must be {', '.join(law.name for law in NAMED)}, "
        f"or 2-ary to {MAX_ARITY}-ary, not {name!r:.40}"
    )
