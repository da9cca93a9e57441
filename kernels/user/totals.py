"""A block's result in a search with sums, which any node can merge and show.

The cells of all a search's sums are numbered in one run. A result has the count, the cells whose
totals are not zero in rising order, and those totals: so equal results have equal bytes.
"""

import itertools
import math
import operator
from collections.abc import Iterator, Mapping
from typing import Any, Final, TypeAlias

from treeswarm.kernels.contract import Data, InputError
from treeswarm.kernels.user.sums import MAX_CELLS, Shape, is_shape

SHOWN_ROWS: Final = 40
SHOWN_IN_A_ROW: Final = 200

Result: TypeAlias = tuple[int, tuple[int, ...], tuple[int, ...]]


class SumsLayout:
    """The names and shapes of a search's sums, as its problem holds them."""

    def __init__(self, declared: Data) -> None:
        """Raises InputError."""
        if type(declared) is not dict or not all(map(is_shape, declared.values())):
            raise InputError("the shapes of the sums are malformed")
        self.shapes: dict[str, Shape] = declared
        *starts, self.cells = itertools.accumulate(map(math.prod, declared.values()), initial=0)
        self.starts: dict[str, int] = dict(zip(declared, starts, strict=True))
        if self.cells > MAX_CELLS:
            raise InputError(
                f"the sums have {self.cells:,} cells in all; the limit is {MAX_CELLS:,}"
            )

    def __bool__(self) -> bool:
        return bool(self.shapes)

    def is_result(self, result: Data) -> bool:
        match result:
            case tuple((count, tuple(cells), tuple(totals))) if len(cells) == len(totals):
                return (
                    set(map(type, (count, *cells, *totals))) == {int}
                    and count >= 0
                    and all(totals)
                    and all(map(operator.lt, (-1, *cells), (*cells, self.cells)))
                )
        return False

    def tables(self, result: Result) -> dict[str, Any]:
        """The totals of each sum, as nested lists."""
        totals = dict(zip(*result[1:], strict=True))
        flat = [totals.get(cell, 0) for cell in range(self.cells)]
        return {
            name: _nested(flat[self.starts[name] :], shape) for name, shape in self.shapes.items()
        }


def result_of(count: int, totals: Mapping[int, int]) -> Result:
    cells = tuple(sorted(filter(totals.__getitem__, totals)))
    return count, cells, tuple(map(totals.__getitem__, cells))


def combined(left: Result, right: Result) -> Result:
    totals = dict(zip(*left[1:], strict=True))
    for cell, total in zip(*right[1:], strict=True):
        totals[cell] = totals.get(cell, 0) + total
    return result_of(left[0] + right[0], totals)


def described(name: str, table: list[Any]) -> list[str]:
    """A line for each row that is not all zeros."""
    rows = [(label, row) for label, row in _rows(name, table) if any(row) or label == name]
    lines = [f"{label}: {' '.join(map(str, row[:SHOWN_IN_A_ROW]))}" for label, row in rows]
    if len(rows) > SHOWN_ROWS or any(len(row) > SHOWN_IN_A_ROW for _, row in rows):
        return [*lines[:SHOWN_ROWS], f"{name} is cut short here; --json has all of it"]
    return lines or [f"{name}: all 0"]


def _nested(flat: list[int], shape: Shape) -> list[Any]:
    if len(shape) == 1:
        return flat[: shape[0]]
    size = math.prod(shape[1:])
    return [_nested(flat[at * size : (at + 1) * size], shape[1:]) for at in range(shape[0])]


def _rows(label: str, table: list[Any]) -> Iterator[tuple[str, list[int]]]:
    if not isinstance(table[0], list):
        yield label, table
        return
    for at, part in enumerate(table):
        yield from _rows(f"{label}[{at}]", part)
