"""Plain data as an expression that gives an equal value of the same types, in any module."""

import math
import sys
from typing import Any, Final

MAX_NESTING: Final = 32

_BRACKETS: Final[dict[type, str]] = {
    tuple: "({})",
    list: "[{}]",
    set: "{{*[{}]}}",
    frozenset: "frozenset([{}])",
}


class _NotPlainError(Exception):
    pass


def literal(value: Any) -> str | None:
    """None if the value is not plain data."""
    try:
        return _spelt(value, 0)
    except _NotPlainError:
        return None


def _spelt(value: Any, nesting: int) -> str:
    kind = type(value)
    if nesting > MAX_NESTING:
        raise _NotPlainError
    if kind is int:  # Python limits the digits of a decimal.
        return repr(value) if value.bit_length() <= 64 else hex(value)
    if kind is float and not math.isfinite(value):
        return f"float('{value}')"
    if kind in (type(None), bool, float, str, bytes, range):
        return ascii(value)
    if kind in _BRACKETS:
        items = [_spelt(each, nesting + 1) + "," for each in value]
        return _BRACKETS[kind].format("".join(sorted(items) if kind in (set, frozenset) else items))
    if kind is dict:
        pairs = (f"{_spelt(k, nesting + 1)}:{_spelt(v, nesting + 1)}" for k, v in value.items())
        return f"{{{','.join(pairs)}}}"
    return _of_numpy(value)


def _of_numpy(value: Any) -> str:
    numpy = sys.modules.get("numpy")
    is_numpys = numpy and (type(value) is numpy.ndarray or isinstance(value, numpy.generic))
    if not (numpy and is_numpys and value.dtype.kind in "biufcSU"):
        raise _NotPlainError
    content = f"bytes.fromhex('{value.tobytes().hex()}')"
    flat = f"__import__('numpy').frombuffer({content}, '{value.dtype.str}')"
    if isinstance(value, numpy.generic):
        return f"{flat}[0]"
    order = "F" if numpy.isfortran(value) else "C"
    is_as_read = order == "C" and not value.flags.writeable
    return f"{flat}.reshape({value.shape})" + ("" if is_as_read else f".copy('{order}')")
