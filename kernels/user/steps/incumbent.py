"""The best solution that a state knows, and what it takes to beat it.

Compiled steps keep its cost twice, as an int64 and as a float, and compare each kind of number
with its own kind: so integers stay exact. Uncompiled steps keep one list of Python's numbers.

A real bound may be too high by rounding, so it cuts off a node only once it is past a *limit* a
little above the cost. No better solution is then lost, and the optimum is the same in any order.
"""

import math
from typing import Any, Final, NamedTuple

import numpy as np
from numba import types
from numba.core.errors import TypingError
from numba.extending import overload

from treeswarm.kernels.contract import Data
from treeswarm.kernels.engine.steps import step
from treeswarm.kernels.user import values
from treeswarm.kernels.user.steps.adapters import as_bound, as_value
from treeswarm.kernels.user.values import FLOAT32_TOLERANCE, TOLERANCE, Cost

# The places in `best`. `real` has the first three. LENGTH is that of the witness, or NO_WITNESS.
COST, LIMIT, FLOAT32_LIMIT, LENGTH, IS_REAL, HAS_MET_NAN, IS_LEVEL_PRUNED, HAS_MET_WEIGHT = range(8)
NO_WITNESS: Final = -1
MAX_INT64: Final = (1 << 63) - 1

_OPTIONS: Final = {"strict": False, "jit_options": {"forceinline": True, "no_cfunc_wrapper": True}}

loosened: Final = step(values.loosened)


class State(NamedTuple):
    walker: Any
    path: Any  # the child taken at each depth, if the goal needs it
    witness: Any  # the path of the best solution known
    best: Any
    real: Any
    sign: int  # the cost of a value of 1
    appender: Any = None  # of compiled sums


def unbeaten(cutoff: Cost, compiled: bool) -> tuple[Any, Any]:
    """`best` and `real` with no witness yet. A solution may then cost as much as the cutoff."""
    real = [cutoff, loosened(cutoff), loosened(cutoff, FLOAT32_TOLERANCE)]
    rest = [NO_WITNESS, 0, 0, 0, 0]
    if not compiled:
        both = real + rest
        return both, both
    whole = [math.floor(min(max(each, -MAX_INT64 - 1), MAX_INT64)) for each in real]
    return np.array(whole + rest, np.int64), np.array(real, np.float64)


def witness_in(state: State) -> Data:
    if (length := int(state.best[LENGTH])) == NO_WITNESS:
        return ()
    cost = float(state.real[COST]) + 0.0 if state.best[IS_REAL] else int(state.best[COST])
    return cost, tuple(state.witness[:length].tolist())


def is_real(cost: Any) -> bool:
    return isinstance(cost, float)


def cost_to_beat(state: State, cost: Any) -> Any:
    """The witness's cost, as the same kind of number as this one."""
    return state.best[COST]


def limit_for(state: State, bound: Any) -> Any:
    """What the cost of this bound, as the user gave it, is compared with."""
    return state.best[FLOAT32_LIMIT if type(bound) is np.float32 else LIMIT]


@step
def beats(state: State, cost: Any, limit: Any, depth: int) -> bool:
    """Whether a solution of that cost, here or below, would be better than the witness.

    A tie goes to the earlier path, so the answer does not depend on who finds what first.
    """
    if cost != limit:
        return not cost > limit  # A bound that is NaN cuts off nothing.
    length = state.best[LENGTH]
    for level in range(min(depth, length)):
        if state.path[level] != state.witness[level]:
            return bool(state.path[level] < state.witness[level])
    return bool(depth < length or length == NO_WITNESS)


@step
def keep(state: State, path: Any, length: int, cost: Any) -> None:
    for level in range(length):
        state.witness[level] = path[level]
    best, real = state.best, state.real
    best[LENGTH], best[IS_REAL] = length, is_real(cost)
    if is_real(cost):
        limit = loosened(float(cost), TOLERANCE)
        best[LIMIT] = math.ceil(max(limit, -9e18)) if limit < 9e18 else MAX_INT64
        real[COST], real[LIMIT] = cost, limit
        real[FLOAT32_LIMIT] = loosened(float(cost), FLOAT32_TOLERANCE)
    else:
        best[COST] = best[LIMIT] = real[COST] = real[LIMIT] = real[FLOAT32_LIMIT] = cost


def _kind_of(number: Any) -> Any:
    kind = types.unliteral(getattr(number, "type", number))
    if not isinstance(kind, types.Integer | types.Boolean | types.Float):
        raise TypingError(f"a step must give numbers for values and bounds, not {number}")
    return kind


def _is_real(cost: Any) -> Any:
    answer = isinstance(cost, types.Float)
    return lambda cost: answer


def _cost_to_beat(state: Any, cost: Any) -> Any:
    if isinstance(cost, types.Float):
        return lambda state, cost: state.real[COST]
    return lambda state, cost: state.best[COST]


def _limit_for(state: Any, bound: Any) -> Any:
    place = FLOAT32_LIMIT if _kind_of(bound) == types.float32 else LIMIT
    if isinstance(_kind_of(bound), types.Float):
        return lambda state, bound: state.real[place]
    return lambda state, bound: state.best[LIMIT]


def _as_value(number: Any) -> Any:
    if isinstance(_kind_of(number), types.Float):
        return lambda number: np.float64(number)  # noqa: PLW0108
    return lambda number: np.int64(number)  # noqa: PLW0108


def _as_bound(number: Any) -> Any:
    if _kind_of(number) == types.uint64:  # No value is higher, and it must not wrap.
        return lambda number: np.int64(min(np.uint64(number), np.uint64(MAX_INT64)))
    return _as_value(number)


overload(is_real, **_OPTIONS)(_is_real)
overload(cost_to_beat, **_OPTIONS)(_cost_to_beat)
overload(limit_for, **_OPTIONS)(_limit_for)
overload(as_value, **_OPTIONS)(_as_value)
overload(as_bound, **_OPTIONS)(_as_bound)
