"""A partial assignment, and unit propagation through the whole formula."""

from typing import Final, NamedTuple

import numpy as np

from treeswarm.kernels.engine.steps import Bytes, Integers, natural, routine, step
from treeswarm.kernels.families.sat.clauses import NEVER, Clauses, Numbers
from treeswarm.kernels.jit.compiler import Compiled
from treeswarm.kernels.jit.simd import keep_compact

# The product of two literals' values says what is left of them as a clause, without a branch.
TRUE: Final = 0
FREE: Final = 1
FALSE: Final = 2
BINARY: Final = FREE * FREE
UNIT: Final = FREE * FALSE

SATISFIED: Final = 1 << 32


class Assignment(NamedTuple):
    values: Bytes  # for each literal
    trail: Numbers  # the true literals, oldest first
    size: Integers  # one number: the length of the trail
    left: Integers  # for each long clause: its literals not false, plus SATISFIED for each true one


def of_units(clauses: Clauses, units: Numbers) -> tuple[Assignment, bool]:
    """What the unit clauses imply, and whether that is free of conflict."""
    values = np.full(len(clauses.pair_starts) - 1, FREE, np.uint8)
    values[NEVER] = FALSE
    trail, left = np.zeros(len(values) // 2, np.int32), np.diff(clauses.starts).astype(np.int64)
    assignment = Assignment(values, trail, np.zeros(1, np.int64), left)
    return assignment, _assume_all(clauses, assignment, units)


@Compiled
def _assume_all(clauses: Clauses, assignment: Assignment, units: Numbers) -> bool:
    holds = True
    for unit in units:
        holds = holds and assume(clauses, assignment, natural(unit))
    return holds


@routine
def assume(clauses: Clauses, assignment: Assignment, literal: int) -> bool:
    """Make a literal true, and all that it implies. After a conflict, the caller must `retract`."""
    keep_compact()
    values, trail, size, left = assignment
    if values[literal] != FREE:
        return bool(values[literal] == TRUE)
    head, holds = size[0], True
    end = push(values, trail, head, literal)
    while head < end:  # Even past a conflict, so that `left` agrees with the trail.
        true = natural(trail[head])
        false, head = true ^ 1, head + 1
        for at in range(natural(clauses.pair_starts[false]), clauses.pair_starts[false + 1]):
            one, other = natural(clauses.pairs[2 * at]), natural(clauses.pairs[2 * at + 1])
            rest = values[one] * values[other]
            holds &= rest <= UNIT
            if holds and rest == UNIT:
                end = push(values, trail, end, one if values[one] == FREE else other)
        for at in range(clauses.long_starts[true], clauses.long_starts[true + 1]):
            left[clauses.longs[at]] += SATISFIED
        for at in range(clauses.long_starts[false], clauses.long_starts[false + 1]):
            clause = clauses.longs[at]
            left[clause] -= 1
            holds &= left[clause] > 0
            if holds and left[clause] == 1:
                # If the last literal is not free, it waits on the trail, and will be counted.
                for place in range(clauses.starts[clause], clauses.starts[clause + 1]):
                    if values[clauses.literals[place]] == FREE:
                        end = push(values, trail, end, natural(clauses.literals[place]))
    size[0] = end
    return holds


@routine
def retract(clauses: Clauses, assignment: Assignment, length: int) -> None:
    """Cut the trail back to a length."""
    keep_compact()
    values, trail, size, left = assignment
    for place in range(length, size[0]):
        true = natural(trail[place])
        values[true] = values[true ^ 1] = FREE
        for at in range(clauses.long_starts[true], clauses.long_starts[true + 1]):
            left[clauses.longs[at]] -= SATISFIED
        for at in range(clauses.long_starts[true ^ 1], clauses.long_starts[(true ^ 1) + 1]):
            left[clauses.longs[at]] += 1
    size[0] = length


@step
def push(values: Bytes, trail: Numbers, end: int, literal: int) -> int:
    values[literal], values[literal ^ 1], trail[end] = TRUE, FALSE, literal
    return end + 1
