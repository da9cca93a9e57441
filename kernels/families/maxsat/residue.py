"""The residue: what is left of the formula at a node. It is built afresh at each, in one pass.

That costs less than the lower bound, which then reads no clause that is already decided, and may
use up the weights without having to put them back.
"""

from typing import Any, Final, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from treeswarm.kernels.engine.steps import Bytes, Integers, natural, routine, step
from treeswarm.kernels.families.maxsat.clauses import Clauses, Numbers
from treeswarm.kernels.formats.cnf.formula import HARD, MAX_WEIGHT
from treeswarm.kernels.jit.simd import keep_compact

Records: TypeAlias = NDArray[Any]

FALSE: Final = 0
OPEN: Final = 1
TRUE: Final = 2
INFEASIBLE: Final = -1  # in place of a cost

UNIT_VOTES: Final = 2
BINARY_VOTES: Final = 4

SIDE: Final = np.dtype(
    [
        ("weight", np.int64),  # of all clauses that have this literal
        ("votes", np.int64),
        ("end", np.int64),  # of its `uses`
        ("binaries", np.int32),
        ("is_forced", np.int16),  # by a hard unit clause
        ("rank", np.int16),  # its number in the table of costs
    ]
)
# A clause as one of its literals sees it. Up to three literals, nothing else need be read.
USE: Final = np.dtype(
    [("item", np.int32), ("one", np.int32), ("other", np.int32), ("size", np.int32)]
)


class Residue(NamedTuple):
    """An *item* is a clause of the residue. Item l, for a literal l, stands for all unit clauses of
    l together, and item `units` + c is what is left of a longer clause c.

    Here a hard clause weighs MAX_WEIGHT, and sums stop there. Both only lower a lower bound.
    """

    units: int  # the number of literals; and itself a literal that is always false, for padding
    values: Bytes  # of each literal
    live: Numbers  # all clauses; those undecided at a node come first, in no fixed order
    sizes: Numbers  # for each live clause: how many of its literals are open
    literals: Numbers  # and which, from the clause's start
    weights: Integers  # of each item
    sides: Records  # a SIDE for each literal
    uses: Records  # for each literal, from its `firsts`: a USE for each longer item that has it
    variables: Numbers  # those that occur, in order


def blank_residue(clauses: Clauses) -> Residue:
    units, count = len(clauses.firsts) - 1, len(clauses.weights)
    values = np.full(units + 1, OPEN, np.uint8)
    values[units] = FALSE
    return Residue(
        units=units,
        values=values,
        live=np.arange(count, dtype=np.int32),
        sizes=np.empty(count, np.int32),
        literals=np.empty(len(clauses.literals), np.int32),
        weights=np.empty(units + count, np.int64),
        sides=np.empty(units, SIDE),
        uses=np.empty(len(clauses.literals), USE),
        variables=np.empty(units // 2, np.int32),
    )


@step
def assign(values: Bytes, literal: int) -> None:
    values[natural(literal)], values[natural(literal ^ 1)] = TRUE, FALSE


@step
def unassign(values: Bytes, literal: int) -> None:
    values[natural(literal)] = values[natural(literal ^ 1)] = OPEN


@step
def capped_sum(one: int, other: int) -> int:
    return one + min(other, MAX_WEIGHT - one)


@routine
def sift(clauses: Clauses, residue: Residue, live: int) -> tuple[int, int]:
    """Move the clauses that are still undecided to the front of the first `live`, and note their
    open literals. Returns how many they are, and the cost of those that have become false."""
    keep_compact()
    kept = cost = 0
    for place in range(live):
        clause = natural(residue.live[place])
        start = end = natural(clauses.starts[clause])
        seen = 0
        for at in range(start, clauses.starts[clause + 1]):
            literal = natural(clauses.literals[natural(at)])
            value = residue.values[literal]
            residue.literals[natural(end)] = literal
            end += value & OPEN
            seen |= value
        residue.sizes[clause] = end - start
        # Swapping every clause saves a branch that no predictor could learn.
        residue.live[place] = residue.live[natural(kept)]
        residue.live[natural(kept)] = clause
        kept += seen == OPEN
        if seen == FALSE:
            if clauses.weights[clause] == HARD:
                return 0, INFEASIBLE
            cost += clauses.weights[clause]
    return kept, cost


@routine
def index(clauses: Clauses, residue: Residue, live: int) -> None:
    """Weigh the sifted clauses, and list them by literal."""
    keep_compact()
    for literal in range(residue.units):
        side = residue.sides[literal]
        side["weight"] = side["votes"] = side["binaries"] = side["is_forced"] = 0
        side["end"], residue.weights[literal] = clauses.firsts[literal], 0
    for place in range(live):
        clause = natural(residue.live[place])
        start, size = natural(clauses.starts[clause]), residue.sizes[clause]
        is_hard, votes = clauses.weights[clause] == HARD, clauses.votes[clause]
        weight = MAX_WEIGHT if is_hard else clauses.weights[clause]
        if size == 1:
            literal = natural(residue.literals[start])
            side = residue.sides[literal]
            side["weight"] = capped_sum(side["weight"], weight)
            side["votes"] += UNIT_VOTES * votes
            side["is_forced"] |= is_hard
            residue.weights[literal] = capped_sum(residue.weights[literal], weight)
            continue
        item = natural(residue.units + clause)
        residue.weights[item] = weight
        one, other = residue.literals[start + size - 1], residue.literals[start + size - 2]
        for at in range(start, start + size):
            literal = natural(residue.literals[natural(at)])
            side = residue.sides[literal]
            use = residue.uses[natural(side["end"])]
            use["item"], use["size"], use["one"] = item, size, one
            use["other"] = residue.units if size == 2 else other
            side["end"] += 1
            side["weight"] = capped_sum(side["weight"], weight)
            side["votes"] += BINARY_VOTES * votes if size == 2 else votes
            side["binaries"] += size == 2
            one, other = literal, one
