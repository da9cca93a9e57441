"""A user's compiled steps, taken one at a time from Python: for witnesses, and for `selftest`."""

import functools
from typing import Any, Final

import numpy as np
from numba import types
from numba.extending import overload

from treeswarm.kernels.contract import Steps
from treeswarm.kernels.engine.steps import step
from treeswarm.kernels.jit.compiler import Compiled, Interpreted, entry_for
from treeswarm.kernels.user.steps.adapters import Move, Moves, agreed, whole

PROBED: Final = ("children", "descend", "ascend", "is_solution", "value", "bound")
CHILDREN, DESCEND, ASCEND, IS_SOLUTION, VALUE, BOUND = range(6)
INT64, UINT64, FLOAT32, FLOAT64 = range(4)


def probed(moves: Moves, steps: Steps, walker: Any, valued: bool) -> Moves:
    """Compiled moves as functions that Python can call, on any walker of the same type.

    `value` and `bound` are left out unless they are `valued`, and so are all the optional others.
    """
    given = {name: getattr(moves, name) for name in PROBED[: None if valued else VALUE]}
    wanted: Any = dict.fromkeys(Moves._fields) | given
    take = _entry_for(Moves(**wanted), steps).bind(walker, 0, 0, 0)

    def move(which: int) -> Move:
        def taken(walker: Any, depth: int, child: int = 0) -> Any:
            bits, real, kind = take(walker, which, depth, child)
            if kind == FLOAT32:  # A bound of this type has a wider tolerance.
                return np.float32(real)
            return real if kind == FLOAT64 else bits % (1 << 64) if kind == UINT64 else bits

        return taken

    wanted |= {name: move(PROBED.index(name)) for name, function in given.items() if function}
    return Moves(**wanted)


@functools.cache
def _entry_for(moves: Moves, steps: Steps) -> Compiled | Interpreted:
    children, descend, ascend = moves.children, moves.descend, moves.ascend
    is_solution, value, bound = moves.is_solution, moves.value or _zero, moves.bound or _zero

    def take(walker: Any, which: int, depth: int, child: int) -> Any:
        if which == VALUE:
            return _spelled(value(walker, depth))
        if which == BOUND:
            return _spelled(bound(walker, depth))
        outcome = 0
        if which == CHILDREN:
            outcome = whole(children(walker, depth))
        elif which == DESCEND:
            outcome = 1 if agreed(descend(walker, depth, child)) else 0
        elif which == ASCEND:
            ascend(walker, depth, child)
        elif is_solution(walker, depth):
            outcome = 1
        return outcome, 0.0, INT64

    return entry_for(take, steps)


@step
def _zero(walker: Any, depth: int) -> int:
    return 0


def _spelled(number: Any) -> tuple[int, float, int]:
    """Any number in one type: as an int64, as a float, and its kind."""
    raise NotImplementedError("only compiled code calls this")


@overload(_spelled, strict=False, jit_options={"forceinline": True, "no_cfunc_wrapper": True})  # type: ignore[untyped-decorator]
def _choose_spelling(number: Any) -> Any:
    kinds = {types.uint64: UINT64, types.float32: FLOAT32, types.float64: FLOAT64}
    kind = kinds.get(getattr(number, "type", number), INT64)
    if kind in (FLOAT32, FLOAT64):
        return lambda number: (np.int64(0), np.float64(number), np.int64(kind))
    return lambda number: (np.int64(number), 0.0, np.int64(kind))
