"""Whether some heights fold a triangulation the right way at each of its walls, exactly.

Floats propose heights, or Farkas's certificate that there are none. Heights are confirmed with a
bound on the rounding, and a certificate in integers. What fails that is decided in fractions.
"""

import ctypes
from typing import Any, Final, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from treeswarm.kernels.engine.steps import Bytes, Integers, natural, routine, step
from treeswarm.kernels.families.triangulations.masks import places_in
from treeswarm.kernels.families.triangulations.matroid import Matroid
from treeswarm.kernels.families.triangulations.programme import FREE, SOLVED, exact_heights, solve
from treeswarm.kernels.jit.simd import Lowering, instruction

TOLERANCE: Final = 1e-9
PIVOTS_PER_VARIABLE: Final = 30
# At most 256 products of a weight and a small entry are summed, so int64 holds them.
LARGEST_SMALL: Final = 1 << 20
LARGEST_WEIGHT: Final = 2.0**34
LARGEST_HEIGHT: Final = 1e100
ROUNDING: Final = 2.0**-43  # It bounds the relative error of 256 rounded products, summed.
UNDERFLOW: Final = 1e-200
IRREGULAR, REGULAR, FAILED = range(3)

Floats = NDArray[np.float64]


class Folds(NamedTuple):
    rows: Floats  # for each even circuit: its dependence, outside one simplex whose heights are 0
    is_small: Bytes  # whether that row is exact; if not, it is scaled and rounded
    table: Floats
    labels: Integers
    weights: Integers
    judge: int  # the address of `Judge.verdict`


class Judge:
    """Keeps the exact dependences, and answers the compiled code when floats cannot."""

    def __init__(self, matroid: Matroid, is_needed: bool) -> None:
        outside = sorted(set(range(matroid.points)) - set(places_in(matroid.simplices, 0)))
        self._exact = matroid.dependences()[:, outside] if is_needed else np.zeros((0, 0), int)
        largest = abs(self._exact).max(axis=1, initial=1)
        self._is_small = (largest <= LARGEST_SMALL).astype(np.uint8)
        scaled = self._exact / np.where(self._is_small, 1, largest)[:, None]
        self._rows = np.ascontiguousarray(scaled, np.float64)
        walls = ctypes.POINTER(ctypes.c_int64)
        self._callback = ctypes.CFUNCTYPE(ctypes.c_int64, walls, ctypes.c_int64)(self.verdict)

    def folds(self, most_walls: int) -> Folds:
        size = self._rows.shape[1]
        table, labels = np.empty((size + 1, most_walls + size)), np.zeros(size, np.int64)
        address = ctypes.cast(self._callback, ctypes.c_void_p).value or 0
        return Folds(self._rows, self._is_small, table, labels, labels.copy(), address)

    def verdict(self, walls: Any, count: int) -> int:
        try:
            rows = [(self._exact[wall // 2] * (-1) ** wall).tolist() for wall in walls[:count]]
            return IRREGULAR if exact_heights(rows) is None else REGULAR
        except BaseException:  # It cannot pass through compiled code, which raises in its place.
            return FAILED


@instruction
def ask(typing: Any, address: Any, walls: Any) -> Lowering:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array, word = context.make_array(walls)(context, builder, values[1]), ir.IntType(64)
        kind = ir.FunctionType(word, [array.data.type, word])
        count = builder.extract_value(array.shape, 0)
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), [array.data, count])

    return types.int64(types.int64, walls), emit


@step
def entry(folds: Folds, wall: int, variable: int) -> float:
    value: float = folds.rows[natural(wall >> 1), natural(variable)]
    return -value if wall & 1 else value


@step
def set_up(folds: Folds, walls: Integers) -> None:
    table, size = folds.table, len(folds.labels)
    for variable in range(size + 1):
        for row in range(len(walls)):
            table[variable, row] = entry(folds, walls[row], variable) if variable < size else -1.0
        for other in range(size):
            table[variable, len(walls) + other] = other == variable
            folds.labels[other] = FREE


@step
def heights_hold(folds: Folds, walls: Integers) -> bool:
    size, verdict = len(folds.labels), True
    for wall in walls:
        total, bulk = 0.0, 0.0
        for variable in range(size):
            height = folds.table[size, len(walls) + variable]
            term = entry(folds, wall, variable) * height
            total, bulk = total + term, bulk + abs(term)
            verdict &= abs(height) < LARGEST_HEIGHT
        verdict &= total > ROUNDING * bulk + UNDERFLOW
    return verdict


@step
def farkas_holds(folds: Folds, walls: Integers, row: int, determinant: float) -> bool:
    """Whether some of the walls' rows, with whole positive weights, sum to zero."""
    sums, size = folds.weights, len(folds.labels)
    for variable in range(size):
        sums[variable] = 0
    for term in range(size + 1):
        label = folds.labels[term] if term < size else row
        weight = (-folds.table[term, row] if term < size else 1.0) * determinant + 0.5
        if term == size or (label != FREE and weight >= 1):
            if not (1 <= weight < LARGEST_WEIGHT and folds.is_small[walls[label] >> 1]):
                return False
            for variable in range(size):
                sums[variable] += np.int64(weight) * np.int64(entry(folds, walls[label], variable))
    verdict = True
    for total in sums:
        verdict &= total == 0
    return verdict


@routine
def can_fold(folds: Folds, walls: Integers) -> bool:
    set_up(folds, walls)
    most_pivots = PIVOTS_PER_VARIABLE * len(folds.table)
    row, determinant = solve(folds.table, folds.labels, len(walls), TOLERANCE, most_pivots)
    if row == SOLVED and heights_hold(folds, walls):
        return True
    if row >= 0 and farkas_holds(folds, walls, row, determinant):
        return False
    verdict = ask(folds.judge, walls)
    if verdict == FAILED:
        raise RuntimeError("the exact test of regularity failed")
    return bool(verdict == REGULAR)
