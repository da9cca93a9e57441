"""The tree of partial assignments, as steps for the driver.

A node with implied literals has one child, which sets them all. Any other branches on a variable,
or is a leaf if no clause is undecided. All of that follows from the formula and the path; the bound
only refuses a child, or finishes one that holds nothing good enough.
"""

from pathlib import Path
from typing import Any, Final, NamedTuple

import numpy as np

from treeswarm.kernels.contract import LATER, Steps
from treeswarm.kernels.engine.steps import Bytes, Tally, natural, record, routine, step
from treeswarm.kernels.families.maxsat.clauses import Clauses, Cleaned, Numbers
from treeswarm.kernels.families.maxsat.residue import (
    INFEASIBLE,
    TRUE,
    Records,
    Residue,
    assign,
    blank_residue,
    index,
    sift,
    unassign,
)
from treeswarm.kernels.families.maxsat.subsets import Trail, blank_trail, subsets_exceed
from treeswarm.kernels.families.maxsat.table import MAX_VARIABLES, blank_table, table_exceeds
from treeswarm.kernels.formats import cnf
from treeswarm.kernels.formats.cnf.formula import MAX_WEIGHT
from treeswarm.kernels.jit.cache import source_hash
from treeswarm.kernels.jit.simd import keep_compact

MAX_VOTES: Final = 1 << 30  # So that a product of two fits.
TABLE_DENSITY: Final = 4  # clauses for each variable; below it, the subsets are nearly exact
WORK_PER_NODE: Final = 1 << 13  # A node of a large formula counts as many, to keep slices short.
USED_UP: Final = -1

LEVEL: Final = np.dtype(
    [
        ("cost", np.int64),  # of the false clauses; or INFEASIBLE
        ("price", np.int64, 2),  # for each child: a part of what it adds to the cost
        ("live", np.int64),  # how many clauses are undecided
        ("variables", np.int64),  # how many occur in them
        ("children", np.int64),
        ("assigned", np.int64),  # the length of the path
        ("end", np.int64),  # and of a child's
    ]
)
STANDING: Final = np.dtype(
    [
        ("bound", np.int64),  # the greatest cost that is still of interest
        ("cost", np.int64),  # of `best`; INFEASIBLE before the first
        ("move", np.int64),  # 2 depth + child of the last descent; USED_UP once its residue is
        ("is_resting", np.bool_),  # whether the helpers are owed this worker's time
    ],
    align=True,
)
# What a leaf writes in the log when counting: it stands for 2^free assignments.
LEAF: Final = np.dtype([("cost", "<i8"), ("free", "<i8")])


class MaxsatState(NamedTuple):
    clauses: Clauses
    residue: Residue
    trail: Trail
    table: Any
    levels: Records  # a LEVEL for each depth
    path: Numbers  # the literals that each level sets, as its first child does
    best: Bytes  # for each variable: its value in the best leaf so far
    standing: Any
    counting: bool


def root_search(formula: Cleaned, counting: bool) -> MaxsatState:
    """The root's one child sets nothing, so that all real work is in `descend`."""
    clauses, variables = formula.clauses, len(formula.names)
    levels, standing = np.zeros(variables + 2, LEVEL), np.zeros(1, STANDING)[0]
    levels[0]["cost"] = INFEASIBLE if formula.has_empty_hard_clause else formula.sunk_cost
    levels[0]["live"] = len(clauses.weights)
    levels[0]["children"] = not formula.has_empty_hard_clause
    standing["bound"], standing["cost"], standing["move"] = MAX_WEIGHT, INFEASIBLE, USED_UP
    residue = blank_residue(clauses)
    path, best = np.zeros(variables + 1, np.int32), np.zeros(variables, np.uint8)
    trail, table = blank_trail(residue), blank_table()
    return MaxsatState(clauses, residue, trail, table, levels, path, best, standing, counting)


@step
def children(search: MaxsatState, depth: int) -> int:
    count: int = search.levels[depth]["children"]
    return count


@step
def shape(search: MaxsatState, depth: int) -> int:
    level = search.levels[depth]
    first: int = search.path[level["assigned"]] if level["children"] and depth else 0
    return first


@routine
def descend(search: MaxsatState, depth: int, child: int) -> bool:
    keep_compact()
    level, below = search.levels[depth], search.levels[depth + 1]
    if level["price"][child] > search.standing["bound"] - level["cost"]:
        return False
    for place in range(level["assigned"], level["end"]):
        assign(search.residue.values, search.path[place] ^ child)
    if search.standing["move"] == 2 * depth + child:  # Back after a rest, with all still in place.
        return True
    live, cost = sift(search.clauses, search.residue, level["live"])
    below["cost"] = INFEASIBLE if cost == INFEASIBLE else level["cost"] + cost
    below["live"], below["assigned"], below["children"] = live, level["end"], 0
    if live:
        index(search.clauses, search.residue, live)
        choose(search.residue, search.path, below, search.counting)
    search.standing["move"] = 2 * depth + child
    return True


@routine
def ascend(search: MaxsatState, depth: int, child: int) -> None:
    keep_compact()
    level = search.levels[depth]
    for place in range(level["assigned"], level["end"]):
        unassign(search.residue.values, natural(search.path[place]))


@routine
def choose(residue: Residue, path: Numbers, level: Any, counting: bool) -> None:
    """Find a node's implied literals or else its branch, and list the variables that occur."""
    keep_compact()
    end, variables, branch, best_score = level["assigned"], 0, 0, -1
    for variable in range(len(residue.variables)):
        plain, negated = residue.sides[2 * variable], residue.sides[2 * variable + 1]
        if plain["votes"] + negated["votes"] == 0:
            continue
        residue.variables[natural(variables)] = variable
        variables += 1
        for literal in range(2 * variable, 2 * variable + 2):
            if is_implied(residue, literal, counting):
                path[end] = literal
                end += 1
                break
        score = (min(plain["votes"], MAX_VOTES) + 1) * (min(negated["votes"], MAX_VOTES) + 1)
        if score > best_score:
            branch, best_score = 2 * variable + (negated["votes"] >= plain["votes"]), score
    level["variables"], level["children"] = variables, 1
    level["price"][0] = 0
    if end == level["assigned"]:
        path[end], level["children"] = branch, 2
        level["price"][0], level["price"][1] = residue.weights[branch ^ 1], residue.weights[branch]
        end += 1
    level["end"] = end


@step
def is_implied(residue: Residue, literal: int, counting: bool) -> bool:
    """Whether a hard clause demands a literal, or its unit clauses outweigh all that oppose it.

    If they weigh the same, the opposite can be as good but no better, so only a count needs it.
    """
    against = residue.sides[natural(literal ^ 1)]["weight"]
    outweighs = (against < MAX_WEIGHT) & (residue.weights[natural(literal)] - counting >= against)
    implied: bool = outweighs | (residue.sides[natural(literal)]["is_forced"] != 0)
    return implied


@routine
def finish(search: MaxsatState, depth: int, tally: Tally, allowance: int) -> tuple[int, int]:
    """Prove that nothing below is within the bound, or give up."""
    keep_compact()
    if search.standing["is_resting"]:
        return LATER, 0
    clauses, residue, level = search.clauses, search.residue, search.levels[depth]
    work = search.levels[depth - 1]["live"] + residue.units
    slack = search.standing["bound"] - max(level["cost"], 0)
    is_refuted = slack < 0
    if not is_refuted and level["children"] == 2 and search.standing["move"] >> 1 == depth - 1:
        search.standing["move"] = USED_UP
        live, variables = level["live"], level["variables"]
        if variables <= MAX_VARIABLES and live >= TABLE_DENSITY * variables:
            is_refuted = table_exceeds(clauses, residue, search.table, live, variables, slack)
        else:
            is_refuted, reads = subsets_exceed(clauses, residue, search.trail, variables, slack)
            work += reads
    return 1 if is_refuted else 0, work // WORK_PER_NODE


@routine
def visit(search: MaxsatState, depth: int, tally: Tally) -> int:
    """At a leaf within the bound: lower the bound, keep the assignment, and count it."""
    keep_compact()
    level, standing = search.levels[depth], search.standing
    cost = level["cost"]
    if level["children"] or not 0 <= cost <= standing["bound"]:
        return 0
    if cost != standing["cost"] or precedes(search.residue.values, search.best):
        for variable in range(len(search.best)):
            search.best[variable] = search.residue.values[2 * variable] == TRUE
    standing["cost"], standing["bound"] = cost, cost if search.counting else cost - 1
    if search.counting:
        for byte in range(16):
            number = cost if byte < 8 else len(search.best) - level["assigned"]
            record(tally, number >> 8 * (byte & 7) & 0xFF)
    return 0


@step
def precedes(values: Bytes, best: Bytes) -> bool:
    """Whether an assignment, with its free variables false, is the lexicographically lesser."""
    for variable in range(len(best)):
        if (values[2 * variable] == TRUE) != best[variable]:
            return bool(best[variable])
    return False


STEPS: Final = Steps(
    children,
    descend,
    visit,
    ascend,
    finish,
    shape,
    counters=0,
    logs=True,
    code_hash=source_hash(Path(cnf.__file__).parent),
)
