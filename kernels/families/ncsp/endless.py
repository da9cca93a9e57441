"""Whether a model needs a horizon: whether plain branch and prune would never end on it.

A horizon changes the tree and the result, so it is a key of the problem, and so part of the job's
id. A peer that does not know the key skips the job, and results from the two trees never meet.
Many unbounded models end without one, and those must keep their ids. So the key is added only on
evidence: two arbitrary points, far out, that HC4 cannot refute and no proof can cover. Then no box
around them is discarded, and the floats between them are too many to visit.

What is tried here, and in which order, decides ids. The arithmetic is the same on every CPU, and
the work is counted in operations and never timed.
"""

import itertools
from collections.abc import Iterator
from typing import Final, NamedTuple

import numpy as np

from treeswarm.kernels.families.ncsp.arithmetic.intervals import (
    ENTIRE,
    INFINITY,
    LARGEST,
    Interval,
    is_empty,
    magnitude,
    meet,
)
from treeswarm.kernels.families.ncsp.arithmetic.operations import backward, forward
from treeswarm.kernels.families.ncsp.boxes import is_thin
from treeswarm.kernels.families.ncsp.graph import ranges_of
from treeswarm.kernels.families.ncsp.newton import HUGE
from treeswarm.kernels.families.ncsp.tape import BINARY, Constraint, Tape

VAST: Final = 1e9  # A bound past this one is taken to stand for infinity.
POINT_HORIZON: Final = 1e6
PAVING_HORIZON: Final = 100.0
NEARER_DISTANCES: Final = 1e200, 1e120, 1e30
SHARES: Final = 0.8731, 0.7919  # of a distance, at which the two points lie
MIN_BOXES: Final = 1e12  # of width eps, between zero and a point
MAX_SWEEPS: Final = 8
MAX_WORK: Final = 40_000  # nodes swept, forward and back


class _OutOfWorkError(Exception):
    pass


class Direction(NamedTuple):
    variable: int
    value: float
    others: float  # Each other variable is fixed as near to this as it can be.
    boundary: Constraint | None  # an inequality that is to be tight


def is_vast(model: Tape) -> bool:
    return any(max(-each.lo, each.hi) > VAST for each in model.variables)


def horizon_for(model: Tape, eps: float) -> float | None:
    """One that holds all the ordinary bounds of the domains; or None, if none seems needed."""
    if not is_vast(model) or not _is_endless(model, eps):
        return None
    bounds = (abs(bound) for each in model.variables for bound in (each.lo, each.hi))
    least = PAVING_HORIZON if model.freedom else POINT_HORIZON
    return max([least, *(bound for bound in bounds if bound <= VAST)])


def _is_endless(model: Tape, eps: float) -> bool:
    probe = _Probe(model)
    try:
        with np.errstate(all="ignore"):
            box = [_interval(each.lo, each.hi) for each in model.variables]
            return probe.narrow(box, None) and any(
                all(probe.survives(part, direction, share) for share in SHARES)
                for part, distances in _parts(box)
                if probe.narrow(part, None)
                for direction in _directions(model, part, distances, eps)
            )
    except _OutOfWorkError:
        return False


def _parts(box: list[Interval]) -> Iterator[tuple[list[Interval], tuple[float, ...]]]:
    """Where to look, and how far out. What lies past the largest float is never split, and lets
    even linear equations hold for a wide range of the other variables."""
    yield box, (LARGEST,)
    for variable, side in enumerate(box):
        for end in _past_floats(side):
            yield [*box[:variable], end, *box[variable + 1 :]], (LARGEST,)
    yield box, NEARER_DISTANCES


def _directions(
    model: Tape, box: list[Interval], distances: tuple[float, ...], eps: float
) -> Iterator[Direction]:
    # Newton's test may cover a piece of a surface, but only where its numbers are moderate.
    nearest = max(2 * HUGE if model.freedom and model.equations else VAST, eps * MIN_BOXES)
    boundaries = (None,) if model.equations else model.constraints
    tried = set()
    for distance, (variable, side), sign in itertools.product(distances, enumerate(box), (1, -1)):
        value = sign * min(distance, side.hi if sign > 0 else -side.lo)
        if sign * value > nearest and all(side.lo < value * share < side.hi for share in SHARES):
            aims = value, -value, 1.0, INFINITY, -INFINITY
            for others, boundary in itertools.product(aims, boundaries):
                if (direction := Direction(variable, value, others, boundary)) not in tried:
                    tried.add(direction)
                    yield direction


class _Probe:
    """HC4 on the whole tape at once, in Python, for posing a problem must not wait to compile."""

    def __init__(self, model: Tape) -> None:
        self._model, self._work = model, 0

    def survives(self, whole: list[Interval], direction: Direction, share: float) -> bool:
        box = whole.copy()
        for variable in direction.variable, *range(len(box)):
            side = box[variable]
            if not is_thin(side) and side.lo < LARGEST and side.hi > -LARGEST:
                aim = direction.value if variable == direction.variable else direction.others
                box[variable] = _fixed(side, aim * share, share)
                if not self.narrow(box, direction.boundary):
                    return False
        return not (direction.boundary and self._holds(box, direction.boundary))

    def narrow(self, box: list[Interval], boundary: Constraint | None) -> bool:
        """Returns whether anything is left."""
        values = self._values(box)
        for _ in range(MAX_SWEEPS):
            earlier = values.copy()
            if not (self._evaluate(values) and self._project(values, boundary)):
                return False
            if values == earlier:
                break
        box[:] = values[: len(box)]
        return True

    def _holds(self, box: list[Interval], constraint: Constraint) -> bool:
        values = self._values(box)
        self._evaluate(values)
        (lo, hi), (*_, sure_lo, sure_hi) = values[constraint.node], ranges_of(constraint)
        return sure_lo <= lo and hi <= sure_hi

    def _values(self, box: list[Interval]) -> list[Interval]:
        constants = itertools.starmap(_interval, self._model.constants)
        return [*box, *constants, *[ENTIRE] * len(self._model.operations)]

    def _evaluate(self, values: list[Interval]) -> bool:
        model = self._model
        self._work += len(values) + len(model.constraints)
        if self._work > MAX_WORK:
            raise _OutOfWorkError
        return all(
            _narrowed(values, node, forward(op, values[left], values[right]))
            for node, (op, left, right) in enumerate(model.operations, model.first_operation)
        )

    def _project(self, values: list[Interval], boundary: Constraint | None) -> bool:
        model = self._model
        for constraint in model.constraints:
            bounds = constraint[2:] if constraint == boundary else ranges_of(constraint)[:2]
            if not _narrowed(values, constraint.node, _interval(*bounds)):
                return False
        for node in reversed(range(model.first_operation, len(values))):
            op, left, right = model.operations[node - model.first_operation]
            x, y = backward(op, values[node], values[left], values[right])
            if not _narrowed(values, left, x) or (op in BINARY and not _narrowed(values, right, y)):
                return False
        return True


def _interval(lo: float, hi: float) -> Interval:
    """Of numpy's floats, which overflow and divide by zero as compiled code's do."""
    return Interval(np.float64(lo), np.float64(hi))


def _narrowed(values: list[Interval], node: int, bounds: Interval) -> bool:
    values[node] = _interval(*meet(values[node], bounds))
    return not is_empty(values[node])


def _past_floats(side: Interval) -> list[Interval]:
    """The ends of a side that are past the largest float, the lower one first."""
    ends = meet(side, _interval(-INFINITY, -LARGEST)), meet(side, _interval(LARGEST, INFINITY))
    return [end for end in ends if end.lo < end.hi]


def _fixed(side: Interval, aim: float, share: float) -> Interval:
    if abs(aim) == INFINITY and (ends := _past_floats(side)):
        return ends[-1 if aim > 0 else 0]
    point = _point_near(aim, side, share)
    return _interval(point, point)


def _point_near(aim: float, side: Interval, share: float) -> float:
    """An end will not do, since rounding alone may have kept it."""
    if side.lo < aim < side.hi:
        return aim
    end, other = side if aim <= side.lo else reversed(side)
    reach = min(max(abs(end), 1.0), magnitude(side), LARGEST)
    other = min(max(other, end - reach, -LARGEST), end + reach, LARGEST)
    return end * share + other * (1 - share)
