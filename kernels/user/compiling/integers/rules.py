"""Which operations depart from numba's typing, and whether the first release could differ there."""

import operator
from typing import Any, Final

import numpy as np
from numba import types

from treeswarm.kernels.user.compiling.integers.mixed import (
    MIXED,
    are_mixed,
    is_integer,
    is_signed,
    is_small,
)
from treeswarm.kernels.user.compiling.integers.operations import (
    ARITHMETIC,
    BITWISE,
    COMPARISONS,
    DIVISIONS,
    SHIFTS,
)

EXACT_IN_A_FLOAT: Final = 1 << 53

_BINARY: Final[tuple[Any, ...]] = (*ARITHMETIC, *BITWISE, *DIVISIONS, *SHIFTS, operator.pow)
_UNARY: Final = (operator.neg, operator.pos, operator.invert, abs, int)
_SPELLINGS: Final[dict[Any, Any]] = {pow: operator.pow} | {
    getattr(operator, f"i{each.__name__.rstrip('_')}"): each
    for each in _BINARY
    if each is not divmod
}
_UFUNCS: Final[dict[Any, Any]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.floor_divide: operator.floordiv,
    np.remainder: operator.mod,
    np.power: operator.pow,
    np.bitwise_and: operator.and_,
    np.bitwise_or: operator.or_,
    np.bitwise_xor: operator.xor,
    np.left_shift: operator.lshift,
    np.right_shift: operator.rshift,
    np.minimum: min,
    np.maximum: max,
}
_KEEPING_INTEGERS: Final = (
    *(*_BINARY, min, max, sum, np.where, np.array, np.append, np.clip, np.fmod, np.divmod),
    *(np.concatenate, np.hstack, np.vstack, np.outer, "list.append", "list.insert", "list.extend"),
)


def operation_of(function_type: Any) -> Any:
    """What a numba function does, as one of Python's operators where it is one."""
    key = getattr(function_type, "typing_key", None)
    return _SPELLINGS.get(key) or _UFUNCS.get(key, key)


def result_of(operation: Any, kinds: tuple[Any, ...]) -> Any:
    """The type that an operation on integers gives, or None if numba's own code is right."""
    if not (kinds and all(map(is_integer, kinds))):
        return None
    if len(kinds) == 1:
        return MIXED if kinds[0] == MIXED and operation in _UNARY else None
    if operation in (min, max):
        return MIXED if are_mixed(*kinds) else None
    if len(kinds) == 2 and operation in COMPARISONS:
        return types.boolean if are_mixed(*kinds) else None
    return _binary_result(operation, *kinds) if len(kinds) == 2 and operation in _BINARY else None


def _binary_result(operation: Any, left: Any, right: Any) -> Any:
    if operation in SHIFTS:
        is_unsigned = isinstance(left, types.Integer) and not left.signed
        keeps_sign = not is_unsigned or (operation is operator.rshift and is_small(left))
        return MIXED if left == MIXED else types.int64 if keeps_sign else types.uint64
    if are_mixed(left, right):
        is_bounded = (operation is operator.and_ and any(map(_is_natural, (left, right)))) or (
            operation is operator.mod and _is_natural(right)
        )
        kind = types.int64 if is_bounded else MIXED
        return types.UniTuple(kind, 2) if operation is divmod else kind
    if operation is operator.pow and is_signed(right) and not _is_natural(right):
        return types.int64
    # numba widens these to uint64, in which a difference is never negative.
    widens = is_small(left) and is_small(right) and not (is_signed(left) or is_signed(right))
    if not widens or operation in (divmod, operator.pow):
        return None
    if operation is operator.mul and left == right == types.uint32:
        return None
    return None if all(isinstance(each, types.Boolean) for each in (left, right)) else types.int64


def differs_from_release(operation: Any, kinds: tuple[Any, ...]) -> bool:
    """For an operation with a `result_of`: whether some operands gave another result before.

    The release had the same 64 bits, so only an operation that looks at the sign can differ.
    """
    if operation in SHIFTS:
        return operation is operator.rshift and kinds[0] == MIXED
    if not are_mixed(*kinds):
        return operation is operator.sub and all(isinstance(k, types.Integer) for k in kinds)
    if operation in (operator.eq, operator.ne):
        return not any(_is_natural(each, EXACT_IN_A_FLOAT) for each in kinds)
    if operation in COMPARISONS:
        return MIXED in kinds or not any(map(_is_exact_in_a_float, kinds))
    if operation is operator.mod and _is_natural(kinds[1]):
        return bool(kinds[1].literal_value.bit_count() != 1)
    return operation in (*DIVISIONS, min, max, abs, operator.pow)


def beside_array(operation: Any, kinds: tuple[Any, ...]) -> tuple[int, Any] | None:
    """If a number meets an array of the other signedness: its position, and the type to give it."""
    if len(kinds) < 2 or operation not in (*_BINARY, min, max):
        return None
    for at, number in enumerate(kinds[:2]):
        item = kinds[1 - at].dtype if isinstance(kinds[1 - at], types.Array) else None
        if is_integer(number) and is_integer(item) and are_mixed(number, item):
            is_unsigned = item == types.uint64 or not (is_signed(item) or number == MIXED)
            return at, types.uint64 if is_unsigned else types.int64
    return None


def compares_inexactly(operation: Any, kinds: tuple[Any, ...]) -> bool:
    """Whether numba would compare arrays as floats, and both sides may be too large for that."""
    items = [kind.dtype if isinstance(kind, types.Array) else kind for kind in kinds]
    if not (operation in COMPARISONS and all(map(is_integer, items)) and are_mixed(*items)):
        return False
    return MIXED in items or not any(map(_is_exact_in_a_float, items))


def rounds(operation: Any, kinds: list[Any], results: list[Any]) -> bool:
    """Whether numba makes floats of these integers, for want of a type that holds them all."""
    given = [item for kind in kinds for item in _items_of(kind)]
    if not (operation in _KEEPING_INTEGERS and all(map(is_integer, given))):
        return False
    made = [item for kind in results for item in _items_of(kind)]
    if operation in (*ARITHMETIC, *DIVISIONS, operator.pow):  # Also in place, through floats.
        return are_mixed(*given) and any(isinstance(kind, types.Array) for kind in kinds)
    return any(isinstance(item, types.Float) for item in made)


def _items_of(kind: Any) -> list[Any]:
    if isinstance(kind, types.BaseTuple):
        return [item for each in kind for item in _items_of(each)]
    return _items_of(kind.dtype) if isinstance(kind, types.Array | types.List) else [kind]


def _is_exact_in_a_float(kind: Any) -> bool:
    return (
        is_small(kind) or abs(getattr(kind, "literal_value", EXACT_IN_A_FLOAT)) < EXACT_IN_A_FLOAT
    )


def _is_natural(kind: Any, below: int = 1 << 63) -> bool:
    return isinstance(kind, types.IntegerLiteral) and 0 <= kind.literal_value < below
