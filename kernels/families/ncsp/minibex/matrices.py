"""Minibex's values: matrices of sums, of which scalars and vectors are special shapes."""

import functools
from collections.abc import Callable, Iterator
from typing import Final, TypeAlias, TypeVar

from treeswarm.kernels.families.ncsp import tape
from treeswarm.kernels.families.ncsp.minibex.algebra import Algebra, AlgebraError, Sum, number

Matrix: TypeAlias = list[list[Sum]]  # by rows
Entry = TypeVar("Entry")

_PLAIN: Final = "abs sign floor ceil sqrt exp sin cos tan asin atan sinh tanh asinh acosh atanh"
_OPS: Final = {name: getattr(tape, name.upper()) for name in _PLAIN.split()} | {"ln": tape.LOG}
# How many arguments each takes; 0 is two or more.
FUNCTIONS: Final = dict.fromkeys([*_OPS, "sqr", "acos", "cosh"], 1)
FUNCTIONS.update(pow=2, atan2=2, min=0, max=0)


def shape_of(x: Matrix) -> tuple[int, int]:
    return len(x), len(x[0])


def described(x: Matrix) -> str:
    rows, columns = shape_of(x)
    if columns == 1:
        return "a number" if rows == 1 else f"a vector of {rows}"
    return f"a row of {columns}" if rows == 1 else f"a {rows} × {columns} matrix"


def scalar(x: Matrix) -> Sum:
    if shape_of(x) != (1, 1):
        raise AlgebraError(f"this needs a number, and not {described(x)}")
    return x[0][0]


def entries(x: Matrix) -> Iterator[Sum]:
    return (entry for row in x for entry in row)


def paired(x: Matrix, y: Matrix) -> Iterator[tuple[Sum, Sum]]:
    if shape_of(x) != shape_of(y):
        raise AlgebraError(f"{described(x)} does not go with {described(y)}")
    return zip(entries(x), entries(y), strict=True)


def mapped(function: Callable[[Sum], Sum], x: Matrix) -> Matrix:
    return [list(map(function, row)) for row in x]


def transposed(x: list[list[Entry]]) -> list[list[Entry]]:
    return list(map(list, zip(*x, strict=True)))


def stacked(parts: list[list[list[Entry]]]) -> list[list[Entry]]:
    if len({len(part[0]) for part in parts}) > 1:
        raise AlgebraError("the parts of this matrix differ in size")
    return [row for part in parts for row in part]


def product(algebra: Algebra, x: Matrix, y: Matrix) -> Matrix:
    for one, other in (x, y), (y, x):
        if shape_of(one) == (1, 1):
            return mapped(functools.partial(algebra.product, one[0][0]), other)
    if shape_of(x) == shape_of(y) and len(x[0]) == 1:  # Two vectors give their dot product.
        x = transposed(x)
    if len(x[0]) != len(y):
        raise AlgebraError(f"{described(x)} cannot be multiplied by {described(y)}")

    def dot(row: list[Sum], column: list[Sum]) -> Sum:
        total: Sum = {}
        for a, b in zip(row, column, strict=True):
            algebra.accumulate(total, algebra.product(a, b), 1)
        return total

    columns = transposed(y)
    return [[dot(row, column) for column in columns] for row in x]


def called(algebra: Algebra, name: str, arguments: list[Sum]) -> Sum:
    """One of `FUNCTIONS`."""
    wanted, x = FUNCTIONS[name], arguments[0]
    if len(arguments) != wanted if wanted else len(arguments) < 2:
        raise AlgebraError(f"`{name}` takes {('two or more', 'one', 'two')[wanted]} argument(s)")
    match name:
        case "sqr" | "pow":
            return algebra.power(x, number(2) if name == "sqr" else arguments[1])
        case "acos":
            half_pi = algebra.quotient(algebra.pi(), number(2))
            return algebra.accumulate(half_pi, algebra.applied(tape.ASIN, x), -1)
        case "cosh":
            return algebra.applied(tape.COSH, algebra.applied(tape.ABS, x))
        case "min" | "max" | "atan2":
            op = getattr(tape, name.upper())
            return functools.reduce(functools.partial(algebra.applied, op), arguments)
    return algebra.applied(_OPS[name], x)
