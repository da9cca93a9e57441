"""Sums as a user declares them, and as plain Python adds to them."""

import math
import operator
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import Any, Final, NamedTuple, NoReturn, TypeAlias

MAX_CELLS: Final = 1 << 14  # A message holds the totals of many blocks.
MAX_DIMENSIONS: Final = 8

UNREADABLE: Final = "a step cannot read a sum, for no worker has its total; it can only add to it"
UNASSIGNABLE: Final = "a step must add to one cell of a sum at a time, with `[…] +=` or `[…] -=`"
OUTSIDE_TALLY: Final = "only `tally` can add to a sum, for no other step runs once for each node"

Shape: TypeAlias = tuple[int, ...]
Terms: TypeAlias = list[tuple["Sums", int, int]]  # What was added to which cell.

_terms: Final[ContextVar[Terms | None]] = ContextVar("terms", default=None)


def sums(shape: int | Iterable[int]) -> Any:
    """A table of integers that `tally` adds to, totalled exactly over the whole tree.

    Assign it to an attribute in `__init__`. The totals are in the result, under `sums`.
    """
    try:
        sizes = tuple(map(operator.index, shape if isinstance(shape, Iterable) else [shape]))
    except TypeError:
        sizes = ()
    if not is_shape(sizes):
        raise ValueError(
            f"`treeswarm.sums` takes a length or a shape, of 1 to {MAX_CELLS:,} cells, "
            f"and not {shape!r:.40}"
        )
    return Sums(sizes)


def is_shape(shape: object) -> bool:
    return (
        type(shape) is tuple
        and 0 < len(shape) <= MAX_DIMENSIONS
        and all(type(size) is int and size > 0 for size in shape)
        and math.prod(shape) <= MAX_CELLS
    )


def terms_of(tally: Callable[..., object], *arguments: Any) -> Terms:
    """Call a user's `tally`, and return what it adds."""
    terms: Terms = []
    token = _terms.set(terms)
    try:
        tally(*arguments)
    finally:
        _terms.reset(token)
    return terms


class _Term(NamedTuple):
    """What `+=` makes of a cell, and hands back to the table."""

    amount: int


def _refuse_to_read(*_: object, **__: object) -> NoReturn:
    raise TypeError(UNREADABLE)


class _Unreadable:
    _refuse: Any = _refuse_to_read

    __bool__ = __index__ = __float__ = __iter__ = __array__ = __neg__ = __abs__ = _refuse
    __eq__ = __lt__ = __le__ = __gt__ = __ge__ = _refuse
    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = _refuse
    __floordiv__ = __truediv__ = __mod__ = __and__ = __or__ = _refuse
    __hash__ = object.__hash__


class _Cell(_Unreadable):
    def __iadd__(self, amount: Any) -> _Term:  # type: ignore[misc]
        return _Term(_integer(amount))

    def __isub__(self, amount: Any) -> _Term:  # type: ignore[misc]
        return _Term(-_integer(amount))


class Sums(_Unreadable):
    """It holds no totals, so instances of a search may share it. A row of it has a `whole`."""

    def __init__(self, shape: Shape, whole: "Sums | None" = None, first: int = 0) -> None:
        self.shape, self._whole, self._first = shape, whole, first

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Any:
        first, rest = self._located(index)
        return Sums(rest, self._table, first) if rest else _Cell()

    def __setitem__(self, index: Any, term: object) -> None:
        cell, rest = self._located(index)
        if rest or not isinstance(term, _Term):
            raise TypeError(UNASSIGNABLE)
        if (terms := _terms.get()) is None:
            raise TypeError(OUTSIDE_TALLY)
        terms.append((self._table, cell, term.amount))

    def __iadd__(self, amount: object) -> NoReturn:  # type: ignore[misc]
        raise TypeError(UNASSIGNABLE)

    __isub__ = __iadd__

    @property
    def _table(self) -> "Sums":
        return self if self._whole is None else self._whole

    def _located(self, index: Any) -> tuple[int, Shape]:
        """The first cell that an index selects, and the shape of what it selects."""
        indices, cell = index if isinstance(index, tuple) else (index,), 0
        if len(indices) > len(self.shape) or any(isinstance(at, slice) for at in indices):
            raise TypeError(UNASSIGNABLE)
        for at, size in zip(map(operator.index, indices), self.shape, strict=False):
            if not -size <= at < size:
                raise IndexError(f"the index {at} is outside a sum of length {size}")
            cell = cell * size + at % size
        rest = self.shape[len(indices) :]
        return self._first + cell * math.prod(rest), rest


def _integer(amount: Any) -> int:
    if isinstance(amount, _Unreadable):
        raise TypeError(UNREADABLE)
    try:
        return int(amount) if type(amount).__name__ in ("bool", "bool_") else operator.index(amount)
    except TypeError:
        raise TypeError(f"a step must add integers to a sum, not {amount!r:.40}") from None
