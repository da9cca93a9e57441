"""Comparing uint64 with signed integers where one side is an array. numba would compare floats."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload, register_jitable


def _bits_of(numbers: Any) -> Any:
    raise NotImplementedError("only compiled code calls this")


def _signs_of(numbers: Any) -> Any:
    raise NotImplementedError("only compiled code calls this")


@overload(_bits_of, strict=False)  # type: ignore[untyped-decorator]
def _choose_bits(numbers: Any) -> Any:
    if isinstance(numbers, types.Array):
        return lambda numbers: numbers.astype(np.uint64)
    return lambda numbers: np.uint64(numbers)  # noqa: PLW0108


@overload(_signs_of, strict=False)  # type: ignore[untyped-decorator]
def _choose_signs(numbers: Any) -> Any:
    if isinstance(numbers, types.Array):
        return lambda numbers: numbers < 0
    return lambda numbers: np.float64(numbers) < 0


@functools.cache
def exact_comparison(compare: Callable[[Any, Any], Any]) -> Any:
    def compared(left: Any, right: Any) -> Any:
        left_sign, right_sign = _signs_of(left), _signs_of(right)
        by_bits = compare(_bits_of(left), _bits_of(right))
        differ = left_sign != right_sign
        return (by_bits & ~differ) | (compare(right_sign, left_sign) & differ)

    return register_jitable(compared)
