"""Choosing a split by looking ahead: try each candidate both ways, and see what it leaves."""

from typing import Any, Final

from treeswarm.kernels.engine.steps import Bytes, natural, routine, step
from treeswarm.kernels.families.sat.assignment import (
    BINARY,
    FALSE,
    FREE,
    TRUE,
    UNIT,
    Assignment,
    assume,
)
from treeswarm.kernels.families.sat.clauses import NEVER, Clauses
from treeswarm.kernels.families.sat.window import MEAN, Window, gather, preselect, weigh
from treeswarm.kernels.jit.simd import keep_compact

# In place of a literal to branch on, and of a score.
CONFLICT: Final = -1
MODEL: Final = -2

NODE_EFFORT: Final = 1 << 20  # Past this, a node settles for what it has seen.
MAX_SCORE: Final = 1 << 30
PROMISING_SCORE: Final = 30 * MEAN  # A probe that scores more gets a double look-ahead.


@routine
def look_ahead(clauses: Clauses, assignment: Assignment, window: Window, level: Any) -> int:
    """Assume the opposite of each literal that fails. Returns the literal to try first."""
    keep_compact()
    scratch, values = window.scratch[0], assignment.values
    scratch["effort"], choice = 0, natural(NEVER)
    while values[choice] != FREE:  # A later failure may have settled the choice.
        level["first"] = gather(clauses, assignment, window, natural(level["first"]))
        if not scratch["variable_count"]:
            return MODEL
        weigh(window)
        preselect(window)
        choice, best = natural(scratch["candidates"][0]), 0
        threshold, positive = PROMISING_SCORE, 0
        for at in range(2 * scratch["candidate_count"]):
            literal = natural(scratch["candidates"][at >> 1]) + (at & 1)
            if values[literal] != FREE or scratch["effort"] > NODE_EFFORT:
                continue
            score = measure(window, values, suppose(window, values, literal))
            if score > threshold:
                if fails_deeper(window, values):
                    score = CONFLICT
                else:
                    threshold = score  # The next one must promise more than this did.
            forget(scratch, values, natural(0))
            if score == CONFLICT:
                if not assume(clauses, assignment, literal ^ 1):
                    return CONFLICT
            elif not at & 1:
                positive = score
            elif (positive + 1) * (score + 1) > best:
                # The side that constrains less is the likelier to hold a model.
                best = (positive + 1) * (score + 1)
                choice = literal if score < positive else literal ^ 1
    return choice


@routine
def suppose(window: Window, values: Bytes, literal: int) -> int:
    """Propagate a literal within the window, until `forget`. Returns how many pairs it has noted
    as `shortened`, or CONFLICT."""
    keep_compact()
    scratch, spans = window.scratch[0], window.spans
    pairs, queue, shortened = scratch["pairs"], scratch["queue"], scratch["shortened"]
    queue[0], supposed = literal, scratch["supposed_count"]
    head, end, count, effort = 0, 1, 0, 0
    while head < end:
        true, head = natural(queue[natural(head)]), head + 1
        if values[true] == FALSE:
            count = CONFLICT
            break
        if values[true] == TRUE:
            continue
        false = true ^ 1
        values[true], values[false] = TRUE, FALSE
        scratch["supposed"][natural(supposed)], supposed = true, supposed + 1
        low, high = natural(spans[2 * false]), spans[2 * false + 1]
        # No branch here could be predicted. So a literal is only queued, and gets its value, or
        # shows its conflict, when its turn comes.
        for at in range(low, high):
            one, other = natural(pairs[2 * at]), natural(pairs[2 * at + 1])
            value, rest = values[one], values[one] * values[other]
            queue[natural(end)], shortened[natural(count)] = one if value == FREE else other, at
            end, count = end + (rest == UNIT), count + (rest == BINARY)
        effort += 1 + max(high - low, 0)
    scratch["supposed_count"] = supposed
    scratch["effort"] += effort
    return count


@step
def measure(window: Window, values: Bytes, shortened: int) -> int:
    """The weight of the binary clauses that the last `suppose` has made, or its CONFLICT."""
    scratch, weights, score = window.scratch[0], window.weights, 0
    for at in range(shortened):
        pair = natural(scratch["shortened"][at])
        one, other = natural(scratch["pairs"][2 * pair]), natural(scratch["pairs"][2 * pair + 1])
        score += (values[one] & values[other] & FREE) * weights[one] * weights[other]
    return CONFLICT if shortened == CONFLICT else min(score // MEAN, MAX_SCORE)


@routine
def fails_deeper(window: Window, values: Bytes) -> bool:
    """The double look-ahead: whether failed literals refute what is now supposed."""
    keep_compact()
    scratch = window.scratch[0]
    for at in range(2 * scratch["candidate_count"]):
        literal = natural(scratch["candidates"][at >> 1]) + (at & 1)
        if values[literal] == FREE and scratch["effort"] <= NODE_EFFORT:
            supposed = scratch["supposed_count"]
            fails = suppose(window, values, literal) == CONFLICT
            forget(scratch, values, supposed)
            if fails and suppose(window, values, literal ^ 1) == CONFLICT:
                return True
    return False


@step
def forget(scratch: Any, values: Bytes, length: int) -> None:
    for at in range(natural(length), scratch["supposed_count"]):
        literal = natural(scratch["supposed"][at])
        values[literal] = values[literal ^ 1] = FREE
    scratch["supposed_count"] = length
