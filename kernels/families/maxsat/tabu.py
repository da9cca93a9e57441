"""Tabu search, for good assignments long before the tree reaches them.

Each move flips the best variable of a sample of false clauses, hard ones first, that has not been
flipped lately. A hard clause gains weight whenever mending it seems not to pay.
"""

from typing import Any, Final, NamedTuple

import numpy as np

from treeswarm.kernels.engine.steps import Bytes, natural, step
from treeswarm.kernels.families.maxsat.clauses import Clauses, Cleaned, Numbers
from treeswarm.kernels.families.maxsat.residue import INFEASIBLE, Records
from treeswarm.kernels.formats.cnf.formula import HARD
from treeswarm.kernels.jit.compiler import Compiled
from treeswarm.kernels.jit.simd import keep_compact

SAMPLE: Final = 24  # clauses for each move
LEAST_TENURE: Final = 2
MAX_EXTRA_TENURE: Final = 16

VARIABLE: Final = np.dtype([("gain", np.int64), ("tabu_until", np.int64)])
CLAUSE: Final = np.dtype(
    [
        ("penalty", np.int64),
        ("true", np.int32),  # how many of its literals are
        ("holders", np.int32),  # the xor of their variables: with one, that variable
        ("place", np.int64),  # in `false`
    ]
)
PROGRESS: Final = np.dtype(
    [
        ("false", np.int64, 2),  # how many soft and hard clauses are
        ("cost", np.int64),
        ("best_cost", np.int64),  # INFEASIBLE before the first
        ("entered", np.int64),  # how many clauses have been taken into account
        ("moves", np.int64),
        ("chance", np.int64),
    ]
)


class Walk(NamedTuple):
    clauses: Clauses
    owners: Numbers  # for each literal, from its `firsts`: the clauses that have it
    values: Bytes
    best: Bytes
    variables: Records
    states: Records  # a CLAUSE for each
    false: Numbers  # a row of the false soft clauses, and one of the hard
    progress: Any


class TabuSearch:
    def __init__(self, formula: Cleaned, seed: int) -> None:
        clauses, variables = formula.clauses, len(formula.names)
        count = len(clauses.weights)
        owners = np.repeat(np.arange(count, dtype=np.int32), np.diff(clauses.starts))
        progress = np.zeros(1, PROGRESS)[0]
        progress["cost"], progress["best_cost"] = formula.sunk_cost, INFEASIBLE
        progress["chance"] = seed
        self._walk = Walk(
            clauses=clauses,
            owners=owners[np.argsort(clauses.literals, kind="stable")],
            values=np.zeros(variables, np.uint8),
            best=np.zeros(variables, np.uint8),
            variables=np.zeros(variables, VARIABLE),
            states=np.zeros(count, CLAUSE),
            false=np.zeros((2, count), np.int32),
            progress=progress,
        )
        self._wander = _compiled_wander.bind(self._walk, 0)

    def improve(self, work: int) -> tuple[int, Bytes] | None:
        """Go on for about `work` clause visits. Returns a cost and its values, if a new best."""
        before = self._walk.progress["best_cost"]
        self._wander(self._walk, work)
        cost = self._walk.progress["best_cost"]
        return None if cost == before else (int(cost), self._walk.best)


def wander(walk: Walk, work: int) -> None:
    keep_compact()
    progress = walk.progress
    while work > 0 and progress["entered"] < len(walk.states):
        work -= enter(walk, progress["entered"])
        progress["entered"] += 1
    while work > 0:
        variable, reads = pick(walk)
        # Copying at each step of a long descent would take quadratic time.
        is_resting = variable < 0 or walk.variables[variable]["gain"] <= 0
        if is_resting and not progress["false"][1]:
            work -= keep_if_best(walk)
        if variable < 0:
            return
        work -= reads + flip(walk, variable)


@step
def draw(progress: Any, below: int) -> int:
    progress["chance"] = progress["chance"] * 6364136223846793005 + 1442695040888963407
    number: int = (progress["chance"] >> 33 & 0x7FFFFFFF) * below >> 31
    return number


@step
def enter(walk: Walk, clause: int) -> int:
    """Take a clause into account, while every variable is false."""
    clauses, state = walk.clauses, walk.states[clause]
    state["penalty"] = clauses.votes[clause]
    for at in range(clauses.starts[clause], clauses.starts[clause + 1]):
        if clauses.literals[at] & 1:
            state["true"] += 1
            state["holders"] ^= clauses.literals[at] >> 1
    if state["true"] == 0:
        falsify(walk, clause)
    elif state["true"] == 1:
        walk.variables[state["holders"]]["gain"] -= state["penalty"]
    size: int = clauses.starts[clause + 1] - clauses.starts[clause]
    return size


@step
def pick(walk: Walk) -> tuple[int, int]:
    """The variable to flip, or -1 if no clause is false; and the literals read."""
    clauses, progress = walk.clauses, walk.progress
    kind = 1 if progress["false"][1] else 0
    count = progress["false"][kind]
    if not count:
        return -1, 0
    first, best, best_gain, reads = draw(progress, count), -1, -(1 << 62), 0
    for turn in range(first, first + min(count, SAMPLE)):
        clause = natural(walk.false[kind, turn - count if turn >= count else turn])
        for at in range(clauses.starts[clause], clauses.starts[clause + 1]):
            candidate = natural(clauses.literals[natural(at)] >> 1)
            variable, reads = walk.variables[candidate], reads + 1
            if (variable["gain"] > best_gain) & (variable["tabu_until"] <= progress["moves"]):
                best, best_gain = candidate, variable["gain"]
    clause = natural(walk.false[kind, first])
    if best < 0:
        start = clauses.starts[clause]
        best = clauses.literals[start + draw(progress, clauses.starts[clause + 1] - start)] >> 1
    if kind and best_gain <= 0:
        walk.states[clause]["penalty"] += clauses.votes[clause]
        credit(walk, clause, natural(clauses.votes[clause]))
    return best, reads


@step
def flip(walk: Walk, variable: int) -> int:
    progress, firsts, flipped = walk.progress, walk.clauses.firsts, walk.variables[variable]
    gain = flipped["gain"]
    made = 2 * variable + walk.values[variable]
    walk.values[variable] ^= 1
    for at in range(firsts[made], firsts[made + 1]):
        clause = natural(walk.owners[natural(at)])
        state = walk.states[clause]
        if state["true"] == 0:
            satisfy(walk, clause)
        elif state["true"] == 1:
            walk.variables[state["holders"]]["gain"] += state["penalty"]
        state["true"] += 1
        state["holders"] ^= variable
    for at in range(firsts[made ^ 1], firsts[(made ^ 1) + 1]):
        clause = natural(walk.owners[natural(at)])
        state = walk.states[clause]
        state["true"] -= 1
        state["holders"] ^= variable
        if state["true"] == 0:
            falsify(walk, clause)
        elif state["true"] == 1:
            walk.variables[state["holders"]]["gain"] -= state["penalty"]
    progress["moves"] += 1
    extra = draw(progress, min(len(walk.values) // 3, MAX_EXTRA_TENURE) + 1)
    flipped["gain"], flipped["tabu_until"] = -gain, progress["moves"] + LEAST_TENURE + extra
    visits: int = firsts[2 * variable + 2] - firsts[2 * variable]
    return visits


@step
def falsify(walk: Walk, clause: int) -> None:
    weight, counts = walk.clauses.weights[clause], walk.progress["false"]
    kind, state = 1 if weight == HARD else 0, walk.states[clause]
    state["place"], walk.false[kind, counts[kind]] = counts[kind], clause
    counts[kind] += 1
    walk.progress["cost"] += max(weight, 0)
    credit(walk, clause, state["penalty"])


@step
def satisfy(walk: Walk, clause: int) -> None:
    weight, counts = walk.clauses.weights[clause], walk.progress["false"]
    kind, state = 1 if weight == HARD else 0, walk.states[clause]
    counts[kind] -= 1
    last = walk.false[kind, counts[kind]]
    walk.false[kind, state["place"]], walk.states[last]["place"] = last, state["place"]
    walk.progress["cost"] -= max(weight, 0)
    credit(walk, clause, -state["penalty"])


@step
def credit(walk: Walk, clause: int, gain: int) -> None:
    for at in range(walk.clauses.starts[clause], walk.clauses.starts[clause + 1]):
        walk.variables[natural(walk.clauses.literals[natural(at)] >> 1)]["gain"] += gain


@step
def keep_if_best(walk: Walk) -> int:
    progress = walk.progress
    if 0 <= progress["best_cost"] <= progress["cost"]:
        return 0
    progress["best_cost"] = progress["cost"]
    for variable in range(len(walk.values)):
        walk.best[variable] = walk.values[variable]
    return len(walk.values) // 64


_compiled_wander: Final = Compiled(wander)
