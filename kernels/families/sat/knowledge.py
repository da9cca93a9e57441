"""What peers share: a model, as bytes; or until there is one, a tuple of unit clauses."""

from collections.abc import Iterable
from typing import Final, TypeAlias

Units: TypeAlias = tuple[int, ...]

MAX_UNITS: Final = 4096


def in_order(literals: Iterable[int]) -> Units:
    """The one way to write a set of units. Keeping the lowest makes a union associative."""
    return tuple(sorted(set(literals), key=lambda literal: (abs(literal), literal))[:MAX_UNITS])


def are_units(knowledge: object, variables: int) -> bool:
    return (
        type(knowledge) is tuple
        and 0 < len(knowledge) <= MAX_UNITS
        and all(type(unit) is int and 0 < abs(unit) <= variables for unit in knowledge)
        and knowledge == in_order(knowledge)
    )


def contradict(units: Units) -> bool:
    return len(set(map(abs, units))) < len(units)
