"""A lower bound from disjoint inconsistent subsets of the residue.

Unit clauses are propagated one at a time. A conflict names items that cannot all hold: their least
weight joins the bound, and is taken off each. When the units run out, variables are probed. A
literal that fails makes its opposite true, with the items of that conflict as the reason, so that
several failed literals can make up one subset.
"""

from typing import Final, NamedTuple

import numpy as np

from treeswarm.kernels.engine.steps import Integers, natural, routine, step
from treeswarm.kernels.families.maxsat.clauses import Clauses, Numbers
from treeswarm.kernels.families.maxsat.residue import (
    FALSE,
    OPEN,
    TRUE,
    Records,
    Residue,
    assign,
    unassign,
)
from treeswarm.kernels.formats.cnf.formula import MAX_WEIGHT
from treeswarm.kernels.jit.simd import keep_compact

NONE: Final = -1
PROBED: Final = -2  # in place of a reason
FAILED: Final = -3  # likewise: the reason is in `notes`
LEAST_BINARIES: Final = 2
MAX_WORK: Final = 1 << 21  # A weaker bound is better than a step that holds up its worker.

CAUSE: Final = np.dtype(
    [
        ("seen", np.int64),  # the last conflict that it had a part in
        ("reason", np.int32),  # the item that implied it
        ("place", np.int32),  # on the trail
        ("next_unit", np.int32),  # if propagation began here: where the units were to go on
        ("first_note", np.int32),
        ("last_note", np.int32),
    ],
    align=True,
)


class Trail(NamedTuple):
    literals: Numbers  # assumed or implied, in order
    causes: Records  # a CAUSE for each variable
    queue: Numbers  # variables yet to be explained
    notes: Numbers  # explanations: items, and ~v for a variable v that they take as given
    seen: Integers  # for each item: the last conflict that it had a part in
    conflicts: Integers  # one number: how many there have been


def blank_trail(residue: Residue) -> Trail:
    variables, items = len(residue.variables), len(residue.weights)
    return Trail(
        literals=np.empty(variables, np.int32),
        causes=np.zeros(variables, CAUSE),
        queue=np.empty(variables + 1, np.int32),
        notes=np.empty(4 * (items + variables), np.int32),
        seen=np.zeros(items, np.int64),
        conflicts=np.zeros(1, np.int64),
    )


@routine
def subsets_exceed(
    clauses: Clauses, residue: Residue, trail: Trail, variables: int, slack: int
) -> tuple[bool, int]:
    """Whether the residue must cost more than the slack, and the work it took. Uses up weights."""
    keep_compact()
    slack -= cancel_units(residue, variables)
    top = next_unit = next_probe = noted = work = 0
    failed = NONE
    while slack >= 0 and work < MAX_WORK:
        if failed != NONE:
            literal, reason, failed = failed ^ 1, FAILED, NONE
        elif next_unit < variables:
            literal = 2 * natural(residue.variables[natural(next_unit)])
            literal += residue.weights[literal] == 0
            reason, next_unit = literal, next_unit + 1
            if residue.weights[literal] == 0 or residue.values[literal] != OPEN:
                continue
        elif next_probe < variables and 2 * noted < len(trail.notes):
            literal = 2 * natural(residue.variables[natural(next_probe)])
            literal += residue.sides[literal]["binaries"] > residue.sides[literal + 1]["binaries"]
            reason, next_probe = PROBED, next_probe + 1
            # Its failure is of use only if the opposite, which implies less, implies enough.
            binaries = residue.sides[literal]["binaries"]
            if residue.values[literal] != OPEN or binaries < LEAST_BINARIES:
                continue
        else:
            break
        cause, floor = trail.causes[natural(literal >> 1)], top
        cause["next_unit"] = next_unit if reason < 0 else next_unit - 1
        conflict, top, reads = propagate(clauses, residue, trail, literal, reason, top)
        work += reads
        if conflict != NONE:
            given = floor if reason == PROBED else 0
            end, floor = explain(clauses, residue, trail, conflict, given, noted)
            if reason == PROBED:
                cause["first_note"], cause["last_note"] = noted, end
                failed, noted = literal, end
            else:
                slack -= take_weight(residue.weights, trail.notes, noted, end)
                next_unit = trail.causes[trail.literals[floor] >> 1]["next_unit"]
        if conflict != NONE or reason == PROBED:
            top = retract(residue, trail, top, floor)
    retract(residue, trail, top, 0)
    return slack < 0, work


@step
def cancel_units(residue: Residue, variables: int) -> int:
    """Take out the weight that opposite unit clauses cost either way, and return it."""
    total = 0
    for place in range(variables):
        literal = 2 * natural(residue.variables[place])
        shared = min(residue.weights[literal], residue.weights[literal + 1])
        residue.weights[literal] -= shared
        residue.weights[literal + 1] -= shared
        total += min(shared, MAX_WEIGHT - total)
    return total


@step
def imply(residue: Residue, trail: Trail, literal: int, reason: int, top: int) -> int:
    assign(residue.values, literal)
    cause = trail.causes[natural(literal >> 1)]
    cause["reason"], cause["place"] = reason, top
    trail.literals[natural(top)] = literal
    return top + 1


@step
def retract(residue: Residue, trail: Trail, top: int, floor: int) -> int:
    for place in range(floor, top):
        unassign(residue.values, natural(trail.literals[natural(place)]))
    return floor


@step
def propagate(
    clauses: Clauses, residue: Residue, trail: Trail, literal: int, reason: int, top: int
) -> tuple[int, int, int]:
    """Returns an item that has become false or NONE, the trail's length, and the uses read."""
    values, head, reads = residue.values, top, 1
    top = imply(residue, trail, literal, reason, top)
    while head < top:
        false = natural(trail.literals[natural(head)] ^ 1)
        first, end = clauses.firsts[false], residue.sides[false]["end"]
        head, reads = head + 1, reads + end - first
        for at in range(first, end):
            use = residue.uses[natural(at)]
            item, one, other = natural(use["item"]), natural(use["one"]), natural(use["other"])
            if (values[one] + values[other] > OPEN) | (residue.weights[item] == 0):
                continue
            last = one if values[one] == OPEN else other
            if use["size"] > 3:
                last, reads = last_hope(clauses, residue, item), reads + use["size"]
                if last == NONE:
                    continue
            if values[natural(last)] == FALSE:
                return item, top, reads
            top = imply(residue, trail, last, item, top)
            if residue.weights[natural(last ^ 1)]:
                return last ^ 1, top, reads
    return NONE, top, reads


@step
def last_hope(clauses: Clauses, residue: Residue, item: int) -> int:
    """An item's only open literal, or a false one if all are; NONE if it implies nothing."""
    clause = natural(item - residue.units)
    start, last = clauses.starts[clause], residue.units
    for at in range(start, start + residue.sizes[clause]):
        literal = natural(residue.literals[natural(at)])
        if residue.values[literal] != FALSE:
            if residue.values[literal] == TRUE or last != residue.units:
                return NONE
            last = literal
    return last


@step
def explain(
    clauses: Clauses, residue: Residue, trail: Trail, conflict: int, given: int, end: int
) -> tuple[int, int]:
    """Note the items behind a conflict, from `end` on, taking the first `given` literals of the
    trail for granted. Returns the new end, and the earliest place of those that it explained."""
    trail.conflicts[0] += 1
    item, head, queued, earliest = conflict, 0, 0, len(trail.literals)
    if item < residue.units:
        queued = enqueue(trail, item >> 1, queued)
    while True:
        if item >= 0:
            end = note(trail, item, end)
        if item >= residue.units:
            clause = natural(item - residue.units)
            start = clauses.starts[clause]
            for at in range(start, start + residue.sizes[clause]):
                queued = enqueue(trail, residue.literals[natural(at)] >> 1, queued)
        if head == queued:
            return end, earliest
        variable = natural(trail.queue[natural(head)])
        cause, head = trail.causes[variable], head + 1
        if cause["place"] < given:
            trail.notes[natural(end)] = ~variable
            item, end = NONE, end + 1
            continue
        item, earliest = cause["reason"], min(earliest, cause["place"])
        if item == FAILED:
            for at in range(cause["first_note"], cause["last_note"]):
                entry = trail.notes[natural(at)]
                if entry < 0:
                    queued = enqueue(trail, natural(~entry), queued)
                else:
                    end = note(trail, natural(entry), end)


@step
def enqueue(trail: Trail, variable: int, queued: int) -> int:
    cause = trail.causes[natural(variable)]
    is_new: bool = cause["seen"] != trail.conflicts[0]
    trail.queue[natural(queued)], cause["seen"] = variable, trail.conflicts[0]
    return queued + is_new


@step
def note(trail: Trail, item: int, end: int) -> int:
    is_new: bool = trail.seen[natural(item)] != trail.conflicts[0]
    trail.notes[natural(end)], trail.seen[natural(item)] = item, trail.conflicts[0]
    return end + is_new


@step
def take_weight(weights: Integers, items: Numbers, start: int, end: int) -> int:
    """Take the least of some items' weights off each, and return it."""
    least, at = MAX_WEIGHT, start
    while at < end:
        least, at = min(least, weights[natural(items[natural(at)])]), at + 1
    for at in range(start, end):
        weights[natural(items[natural(at)])] -= least
    return least
