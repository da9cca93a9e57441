"""The values of solutions, integer or real, and how far a real bound may be off."""

import math
import numbers
from typing import Final, TypeAlias

from treeswarm.kernels.contract import InputError

TOLERANCE: Final = 1e-9  # of a value's size, or of 1 if that is more
FLOAT32_TOLERANCE: Final = 1e-5

Cost: TypeAlias = int | float  # A value, negated to maximise.


class Number(str):
    """An option that is an integer or a real. It is taken as text, since a float would round."""

    __slots__ = ()


def loosened(cost: Cost, tolerance: float = TOLERANCE) -> Cost:
    """The most that a bound may be, above a solution of this real cost."""
    return cost + tolerance * max(1.0, abs(cost)) if abs(cost) < math.inf else cost


def is_same_cost(found: Cost, replayed: Cost) -> bool:
    """numpy and numba may add the same reals in another order, or at another precision."""
    if isinstance(found, int) and isinstance(replayed, int):
        return found == replayed
    tolerance = FLOAT32_TOLERANCE
    return math.isclose(found, replayed, rel_tol=tolerance, abs_tol=tolerance)


def signed(sign: int, number: Cost) -> Cost:
    """A value as a cost, or a cost as a value. Adding 0 turns -0.0 into 0.0."""
    return sign * number + 0


def cutoff_of(given: object) -> Cost:
    """One form for equal numbers, so that they make one job. Raises InputError."""
    number = math.nan
    if isinstance(given, str | numbers.Real) and not isinstance(given, bool):
        try:
            number = float(given)
            if number.is_integer():
                is_exact = not isinstance(given, str) or given.strip().lstrip("+-").isdigit()
                return int(given if is_exact else number)  # type: ignore[arg-type]
        except (ValueError, OverflowError):
            pass
    if math.isnan(number):
        raise InputError(f"cutoff must be a number, not {given!r:.40}")
    return number
