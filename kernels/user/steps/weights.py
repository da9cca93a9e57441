"""Noticing an `is_solution` that returns a weight, which counts as one solution all the same."""

from typing import Any, Final

import numpy as np
from numba import types
from numba.extending import overload

from treeswarm.kernels.user.steps.incumbent import HAS_MET_WEIGHT, State

WEIGHTS_DROPPED: Final = (
    "%s.is_solution returned more than 1, but a solution counts once. To add up weights, "
    "make a table with `treeswarm.sums`, and add to it in `tally`"
)


def is_found(state: State, answer: Any) -> Any:
    """Passes on what `is_solution` returned."""
    if answer and isinstance(answer, int | float | np.integer | np.floating) and answer > 1:
        state.best[HAS_MET_WEIGHT] = 1
    return answer


def _noting_weights(state: State, answer: Any) -> Any:
    if answer is not None and answer > 1:
        state.best[HAS_MET_WEIGHT] = 1
    return answer


@overload(is_found, strict=False, jit_options={"forceinline": True, "no_cfunc_wrapper": True})  # type: ignore[untyped-decorator]
def _is_found(state: Any, answer: Any) -> Any:
    is_number = isinstance(getattr(answer, "type", answer), types.Integer | types.Float)
    return _noting_weights if is_number else lambda state, answer: answer
