"""The window: what is left of the clauses at one node, with a weight for each literal.

It holds the busiest free variables, as many as fit, so a node of a huge formula costs no more than
one of a large formula. A conflict among some of the clauses is a conflict among them all.
"""

from typing import Any, Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from treeswarm.kernels.engine.steps import natural, routine, step
from treeswarm.kernels.families.sat.assignment import FALSE, FREE, SATISFIED, Assignment
from treeswarm.kernels.families.sat.clauses import FIRST_LITERAL, NEVER, SEVERAL, Clauses, Numbers
from treeswarm.kernels.jit.simd import keep_compact

MAX_PAIRS: Final = 1 << 16
MAX_VARIABLES: Final = 1 << 12
FEWEST_CANDIDATES: Final = 8
VARIABLES_PER_CANDIDATE: Final = 10
MAX_CANDIDATES: Final = 128
GATHERING_EFFORT: Final = 1 << 18  # Effort is counted in clauses looked at.

# Weights are in fixed point, since they shape the tree.
WEIGHING_ROUNDS: Final = 3
MEAN: Final = 256
LEAST_WEIGHT: Final = 8
MAX_WEIGHT: Final = 24 * MEAN
STAND_IN_WEIGHTS: Final = (845, 115, 51, 23)  # A literal more makes a clause a fifth as telling.

SCRATCH: Final = np.dtype(
    [
        ("effort", np.int64),  # at this node
        ("pair_count", np.int64),
        ("variable_count", np.int64),
        ("candidate_count", np.int64),
        ("supposed_count", np.int64),
        ("ranks", np.int64, MAX_CANDIDATES + 1),
        ("sums", np.int64, MAX_PAIRS + 1),  # of the weights of the pairs before each
        ("candidates", np.int32, MAX_CANDIDATES + 1),
        ("variables", np.int32, MAX_VARIABLES),  # as positive literals
        ("pairs", np.int32, 2 * MAX_PAIRS + 2),
        ("queue", np.int32, MAX_PAIRS + 2),  # the literals that a probe implies
        ("shortened", np.int32, MAX_PAIRS + 1),  # the pairs that it leaves as binary clauses
        ("supposed", np.int32, MAX_PAIRS + 2 * MAX_CANDIDATES + 2),  # the trail of the probes
    ],
    align=True,
)


class Window(NamedTuple):
    scratch: NDArray[Any]  # one SCRATCH
    spans: Numbers  # for each literal: the start and end of its pairs; empty outside the window
    weights: NDArray[np.int16]  # for each literal: how much making it true constrains the rest


def empty_window(codes: int) -> Window:
    weights = np.full(codes, MEAN, np.int16)
    weights[:FIRST_LITERAL] = STAND_IN_WEIGHTS
    return Window(np.zeros(1, SCRATCH), np.zeros(2 * codes, np.int32), weights)


@routine
def gather(clauses: Clauses, assignment: Assignment, window: Window, first: int) -> int:
    """Fill the window, from a place in the order of variables. Returns the place of the first
    that is in an unsatisfied clause; if there is none, the window is empty."""
    keep_compact()
    scratch, values = window.scratch[0], assignment.values
    clear(window)
    count = end = effort = 0
    for place in range(natural(first), len(clauses.order)):
        variable, start = natural(clauses.order[place]), end
        effort += 1
        if values[variable] == FREE:
            for literal in range(variable, variable + 2):
                window.spans[2 * literal] = end
                low, high = natural(clauses.pair_starts[literal]), clauses.pair_starts[literal + 1]
                for at in range(low, high):
                    one, other = natural(clauses.pairs[2 * at]), natural(clauses.pairs[2 * at + 1])
                    scratch["pairs"][2 * end] = NEVER if values[one] == FALSE else one
                    scratch["pairs"][2 * end + 1] = NEVER if values[other] == FALSE else other
                    end = natural(min(end + (values[one] * values[other] != 0), MAX_PAIRS))
                effort += high - low
                for at in range(clauses.long_starts[literal], clauses.long_starts[literal + 1]):
                    effort += 1
                    if assignment.left[clauses.longs[at]] < SATISFIED and end < MAX_PAIRS:
                        effort += shorten(clauses, assignment, scratch, at, literal, end)
                        end += 1
                window.spans[2 * literal + 1] = end
        scratch["variables"][count] = variable
        count += end > start
        if not count:
            first, effort = place + 1, 0  # No node below this one need look here again.
        elif count == MAX_VARIABLES or end == MAX_PAIRS or effort > GATHERING_EFFORT:
            break
    scratch["variable_count"], scratch["pair_count"] = count, end
    scratch["effort"] += effort
    return first


@step
def clear(window: Window) -> None:
    """Leave no trace of an earlier node."""
    scratch = window.scratch[0]
    for at in range(scratch["variable_count"]):
        variable = natural(scratch["variables"][at])
        window.weights[variable] = window.weights[variable + 1] = MEAN
        window.spans[2 * variable + 1] = window.spans[2 * variable + 3] = 0


@step
def shorten(
    clauses: Clauses, assignment: Assignment, scratch: Any, at: int, literal: int, pair: int
) -> int:
    """Write one of a literal's long clauses as a pair. Returns the effort."""
    clause, effort = clauses.longs[at], 0
    one = other = min(SEVERAL + assignment.left[clause] - 4, FIRST_LITERAL - 1)
    if one < SEVERAL:
        one = other = NEVER
        for place in range(clauses.starts[clause], clauses.starts[clause + 1]):
            member, effort = clauses.literals[place], effort + 1
            if member != literal and assignment.values[member] == FREE:
                one, other = member, one
    scratch["pairs"][2 * pair], scratch["pairs"][2 * pair + 1] = one, other
    return effort


@routine
def weigh(window: Window) -> None:
    """Refine the weights. A literal weighs what the clauses that it shortens do, and what is left
    of a clause weighs the product of its literals."""
    keep_compact()
    scratch, spans, weights = window.scratch[0], window.spans, window.weights
    pairs, sums, count = scratch["pairs"], scratch["sums"], scratch["variable_count"]
    for _ in range(WEIGHING_ROUNDS):
        # Running sums, because a loop over each literal's few pairs would mispredict its end.
        total = 0
        for at in range(scratch["pair_count"]):
            total += weights[natural(pairs[2 * at])] * weights[natural(pairs[2 * at + 1])]
            sums[at + 1] = total
        scale = (2 * count * MEAN << 32) // total
        for at in range(2 * count):
            literal = natural(scratch["variables"][at >> 1]) + (at & 1)
            weight = sums[natural(spans[2 * literal + 1])] - sums[natural(spans[2 * literal])]
            weights[literal ^ 1] = min(LEAST_WEIGHT + (weight * scale >> 32), MAX_WEIGHT)
    scratch["effort"] += scratch["pair_count"]


@routine
def preselect(window: Window) -> None:
    """List the variables worth probing: those heaviest both ways, in that order."""
    keep_compact()
    scratch = window.scratch[0]
    candidates, ranks, count = scratch["candidates"], scratch["ranks"], 0
    share = scratch["variable_count"] // VARIABLES_PER_CANDIDATE
    wanted = min(FEWEST_CANDIDATES + share, MAX_CANDIDATES)
    for at in range(scratch["variable_count"]):
        variable = natural(scratch["variables"][at])
        rank, place = window.weights[variable] * window.weights[variable + 1], count
        while place > 0 and ranks[place - 1] < rank:
            ranks[place], candidates[place] = ranks[place - 1], candidates[place - 1]
            place -= 1
        ranks[place], candidates[place] = rank, variable
        count = natural(min(count + 1, wanted))
    scratch["candidate_count"] = count
