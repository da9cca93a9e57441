"""Refuting a small residue by computing the cost of all its assignments at once, in vectors.

The first few variables choose a lane, and the others a row. A clause is false on a subcube, which
is a polynomial with a few terms in the rows' variables. So each clause is added to a few rows of
coefficients, and one subset-sum transform turns the coefficients into costs.

Lanes have 16 bits. Weights are rounded down to suit, and sums wrap: either makes a cost look less
than it is, so the table may fail to refute, but never refutes wrongly.
"""

from typing import Any, Final

import numpy as np

from treeswarm.kernels.engine.steps import natural, routine, step
from treeswarm.kernels.families.maxsat.clauses import Clauses
from treeswarm.kernels.families.maxsat.residue import Residue
from treeswarm.kernels.formats.cnf.formula import HARD
from treeswarm.kernels.jit.simd import (
    aligned_copy,
    filled,
    greatest,
    keep_compact,
    less,
    load,
    store,
    zeros,
)

LANE_VARIABLES: Final = 7
ROW_VARIABLES: Final = 9
MAX_VARIABLES: Final = LANE_VARIABLES + ROW_VARIABLES
LANES: Final = 1 << LANE_VARIABLES
ROWS: Final = 1 << ROW_VARIABLES
MAX_SLACK: Final = 1 << 10

TABLE: Final = np.dtype(
    [
        ("costs", np.uint16, (ROWS, LANES)),
        ("falsity", np.uint16, (2 * MAX_VARIABLES, LANES)),  # where each literal may be false
        ("is_odd", np.uint8, ROWS),  # whether a row's number has an odd number of ones
    ]
)


def _blank() -> Any:
    table = np.zeros(1, TABLE)[0]
    table["falsity"] = 0xFFFF
    for literal in range(2 * LANE_VARIABLES):
        table["falsity"][literal, np.arange(LANES) >> (literal >> 1) & 1 != literal & 1] = 0
    table["is_odd"] = [row.bit_count() & 1 for row in range(ROWS)]
    return table


_BLANK: Final = _blank()


def blank_table() -> Any:
    return aligned_copy(_BLANK)


@routine
def table_exceeds(
    clauses: Clauses, residue: Residue, table: Any, live: int, variables: int, slack: int
) -> bool:
    """Whether the residue must cost more than the slack. It must have few enough variables."""
    keep_compact()
    costs, rows = table["costs"], 1 << max(variables - LANE_VARIABLES, 0)
    for row in range(rows):
        store(costs, row, zeros(costs))
    for place in range(variables):
        residue.sides[2 * residue.variables[place]]["rank"] = 2 * place
        residue.sides[2 * residue.variables[place] + 1]["rank"] = 2 * place + 1
    shift = 0
    while slack >> shift >= MAX_SLACK:
        shift += 1
    too_much = (slack >> shift) + 1
    for place in range(live):
        clause = natural(residue.live[place])
        weight = clauses.weights[clause]
        weight = too_much if weight == HARD else min(weight >> shift, too_much)
        add_clause(residue, table, clauses.starts[clause], residue.sizes[clause], weight)
    summed = sum_subsets(costs, rows)
    within, limit = zeros(costs), filled(zeros(costs), too_much)
    for row in range(summed):
        low = load(costs, row)
        within |= less(low, limit)
        if summed < rows:
            within |= less(low + load(costs, row + summed), limit)
    exceeds: bool = greatest(within) == 0
    return exceeds


@step
def add_clause(residue: Residue, table: Any, start: int, size: int, weight: int) -> None:
    costs = table["costs"]
    term, negated, plain = filled(zeros(costs), weight), 0, 0
    for at in range(start, start + size):
        rank = residue.sides[natural(residue.literals[natural(at)])]["rank"]
        term &= load(table["falsity"], rank)
        bit = 1 << (rank >> 1) >> LANE_VARIABLES
        negated, plain = negated | bit & -(rank & 1), plain | bit & (rank & 1) - 1
    # The product of x for each negated literal and 1 - x for each plain one, multiplied out.
    subset = plain
    while True:
        row = load(costs, negated | subset)
        store(costs, negated | subset, row - term if table["is_odd"][subset] else row + term)
        if not subset:
            return
        subset = (subset - 1) & plain


@step
def sum_subsets(costs: Any, rows: int) -> int:
    """Add to each row all those whose numbers' bits are among its own. A pass takes two bits, since
    the table outgrows the first cache; so this returns the bit left over, or else `rows`."""
    bit = 1
    while 4 * bit <= rows:
        row = 0
        while row < rows:
            neither, upper = load(costs, row), load(costs, row + 2 * bit)
            lower = neither + load(costs, row + bit)
            store(costs, row + bit, lower)
            store(costs, row + 2 * bit, neither + upper)
            store(costs, row + 3 * bit, lower + upper + load(costs, row + 3 * bit))
            row = ((row | 3 * bit) + 1) & ~(3 * bit)
        bit *= 4
    return bit
