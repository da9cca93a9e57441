"""Kirchhoff's theorem as a search: the Laplacian's determinant, modulo one prime for each child.

Below each child of the root hangs a chain with a node for each row, so that a slice can end in the
middle of a matrix. Without the top vertex, the Laplacian is factored as L D Lᵀ. A row of L starts
where the Laplacian's does, which in reverse breadth-first order is near the diagonal.
"""

from typing import Any, Final, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from treeswarm.kernels.contract import Data, Kernel, Steps
from treeswarm.kernels.engine.steps import Integers, Tally, record, routine, step
from treeswarm.kernels.families.spanning_trees.orders import breadth_first
from treeswarm.kernels.families.spanning_trees.ranking import ranked
from treeswarm.kernels.families.spanning_trees.residues import PRIME_BITS, RESIDUE
from treeswarm.kernels.formats.graphs.graph import Graph

Residues: TypeAlias = NDArray[np.uint32]

PRODUCTS_PER_NODE: Final = 64

PROGRESS: Final = np.dtype(
    [
        ("child", np.int64),  # of the root
        ("prime", np.int64),  # 0 until it is found
        ("rows", np.int64),  # how many are factored
        ("determinant", np.int64),  # of those
    ]
)


class Laplacian(NamedTuple):
    """Its lower triangle. Each edge stands for a -1, in the row of its upper end."""

    degree: Integers
    first_edge: Integers  # for each row, and one more
    column: Integers  # for each edge
    first_column: Integers  # for each row: the first that is not 0
    first_entry: Integers  # for each row, and one more: where it is kept in `lower`


class Factoring(NamedTuple):
    matrix: Laplacian
    primes: int
    at: NDArray[Any]  # one PROGRESS
    lower: Residues  # L, each row from its first column up to the diagonal
    inverses: Residues  # of D
    scaled: Residues  # the present row of L D, by column


@step
def reduced(number: int, prime: int) -> int:
    """The remainder of a number below 2^62 in size, without a slow division of integers. The
    quotient is below 2^39, so a double gets it right to within one."""
    rest = number - int(np.floor(number * (1.0 / prime))) * prime
    return rest + prime if rest < 0 else rest - prime if rest >= prime else rest


@step
def dot(left: Residues, right: Residues) -> int:
    """Each product is below 2^48, so up to 2^14 of them add up to less than 2^62."""
    total = 0
    for at in range(len(left)):
        total += int(np.int64(left[at]) * np.int64(right[at]))
    return total


@step
def inverse(number: int, prime: int) -> int:
    power, exponent = 1, prime - 2
    while exponent:
        if exponent & 1:
            power = reduced(power * number, prime)
        number, exponent = reduced(number * number, prime), exponent >> 1
    return power


@routine
def take_next_prime(state: Factoring) -> None:
    """Start again, with the next prime down in a stretch of numbers that is this child's alone."""
    at, stretch = state.at[0], (1 << PRIME_BITS) // state.primes
    end = (2 << PRIME_BITS) - at["child"] * stretch
    for number in range((at["prime"] or end) - 2 | 1, end - stretch, -2):
        divisor = 3
        while divisor * divisor <= number and np.uint32(number) % np.uint32(divisor):
            divisor += 2
        if divisor * divisor > number:
            at["prime"], at["rows"], at["determinant"] = number, 0, 1
            return
    raise ValueError("every prime of a stretch divides some pivot")


@routine
def factor_row(state: Factoring, row: int, prime: int) -> tuple[int, int]:
    """Fill in a row of L. Returns its pivot, and the work."""
    matrix, scaled = state.matrix, state.scaled
    first, products = matrix.first_column[row], 0
    mine = state.lower[matrix.first_entry[row] : matrix.first_entry[row + 1]]
    for column in range(first, row):
        scaled[column] = prime
    for edge in range(matrix.first_edge[row], matrix.first_edge[row + 1]):
        scaled[matrix.column[edge]] -= 1
    for column in range(first, row):
        shared, end = (
            column - max(first, matrix.first_column[column]),
            matrix.first_entry[column + 1],
        )
        known = dot(scaled[column - shared : column], state.lower[end - shared : end])
        entry = reduced(int(scaled[column]) - known, prime)
        scaled[column] = entry
        mine[column - first] = reduced(entry * int(state.inverses[column]), prime)
        products += shared
    pivot = reduced(matrix.degree[row] - dot(scaled[first:row], mine), prime)
    return pivot, PRIME_BITS + len(mine) + products // PRODUCTS_PER_NODE


@step
def children(state: Factoring, depth: int) -> int:
    return state.primes if depth == 0 else int(depth <= len(state.inverses))


@step
def descend(state: Factoring, depth: int, child: int) -> bool:
    # A cursor that reports in the middle of a chain walks it again, and finds the rows still here.
    at = state.at[0]
    if depth == 0 and child != at["child"]:
        at["child"], at["prime"] = child, 0
    return True


@routine
def visit(state: Factoring, depth: int, tally: Tally) -> int:
    """See that `depth` rows are factored; and past the last, log the determinant."""
    if depth == 0:
        return 0
    at, size, spent = state.at[0], len(state.inverses), 0
    if not at["prime"]:
        take_next_prime(state)
    while at["rows"] < min(depth, size):
        row, prime = at["rows"], at["prime"]
        pivot, work = factor_row(state, row, prime)
        spent += work
        if pivot == 0 and row + 1 < size:
            # The graph is connected, so the true pivot is positive, and the prime is to blame.
            take_next_prime(state)
            continue
        state.inverses[row] = inverse(pivot, prime)
        at["rows"], at["determinant"] = row + 1, reduced(at["determinant"] * pivot, prime)
    if depth > size:
        for shift in range(0, 64, 8):
            record(tally, (at["prime"] | at["determinant"] << 32) >> shift & 0xFF)
    return spent


class Kirchhoff(Kernel):
    """A block's result is a `RESIDUE` for each of its primes."""

    steps = Steps(children, descend, visit, counters=0, logs=True)
    log_bytes = RESIDUE.size

    def __init__(self, graph: Graph, primes: int) -> None:
        self._matrix = _laplacian(graph)
        self._primes = primes

    def root(self) -> Factoring:
        size = len(self._matrix.degree)
        return Factoring(
            matrix=self._matrix,
            primes=self._primes,
            at=np.zeros(1, PROGRESS),
            lower=np.empty(self._matrix.first_entry[-1], np.uint32),
            inverses=np.zeros(size, np.uint32),
            scaled=np.zeros(size, np.uint32),
        )

    def result(self, counts: list[int], log: bytes) -> Data:
        return log


def _laplacian(graph: Graph) -> Laplacian:
    top, _, lower, upper, _ = ranked(graph, breadth_first(graph))
    by_row, rows = np.argsort(upper), np.arange(top + 1)
    first_column = rows.copy()
    np.minimum.at(first_column, upper, lower)
    return Laplacian(
        degree=np.bincount(np.concatenate([lower, upper]), minlength=top)[:top],
        first_edge=np.searchsorted(upper[by_row], rows),
        column=lower[by_row],
        first_column=first_column[:top],
        first_entry=np.concatenate([[0], np.cumsum(rows - first_column)[:top]]),
    )
