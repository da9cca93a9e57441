"""Sharing a worker's time between the tree and its two helpers, tabu search and RC2."""

import random
import threading
import time
from typing import Final

import numpy as np

from treeswarm.kernels.engine.steps import Bytes
from treeswarm.kernels.families.maxsat.clauses import Cleaned
from treeswarm.kernels.families.maxsat.cores import CoreSearch
from treeswarm.kernels.families.maxsat.knowledge import NO_MODEL, Known, better
from treeswarm.kernels.families.maxsat.tabu import TabuSearch
from treeswarm.kernels.formats.cnf.formula import HARD, Formula, model_of

LONGEST_SLICE_S: Final = 0.5  # A longer gap between calls was spent on something else,
LITERALS_PER_S: Final = 4_000_000  # unless the formula is so large that one node takes that long.
LONGEST_TURN_S: Final = 0.1
TABU_WORK_PER_VARIABLE: Final = 3_000  # between looks at the clock
MAX_TABU_WORK: Final = 500_000
MAX_RC2_LITERALS: Final = 1 << 23  # It holds the formula as Python lists.
MAX_TREE_VARIABLES: Final = 300  # Past this, the tree alone seldom ends;
MAX_TREE_LITERALS: Final = 1 << 18  # and past both, it seldom reaches a leaf.


class Allowance:
    """A helper's time: it earns `rate` seconds for each second of the tree's, after a delay."""

    def __init__(self, rate: float, delay_s: float = 0.0) -> None:
        self.rate, self.seconds = rate, -rate * delay_s

    def earn(self, tree_s: float) -> None:
        self.seconds += self.rate * tree_s

    @property
    def is_due(self) -> bool:
        return self.rate > 0 and self.seconds >= 0


def allowances(cleaned: Cleaned, solver: str) -> tuple[Allowance, Allowance]:
    """For tabu search and for RC2."""
    literals, is_wide = len(cleaned.clauses.literals), len(cleaned.names) > MAX_TREE_VARIABLES
    if is_wide and literals > MAX_TREE_LITERALS:
        tabu, cores = Allowance(4), Allowance(12)
    elif is_wide or HARD in cleaned.clauses.weights:
        tabu, cores = Allowance(1 / 4), Allowance(2, delay_s=0.02)
    else:
        # Merely importing RC2 costs as much as many of these take in all.
        tabu, cores = Allowance(1 / 50), Allowance(1 / 20, delay_s=2)
    if solver == "branch" or literals > MAX_RC2_LITERALS:
        return tabu, Allowance(0)
    return tabu, Allowance(30) if solver == "rc2" else cores


def model_from(formula: Formula, cleaned: Cleaned, values: Bytes) -> bytes:
    """From the values of the cleaned formula's variables. The idle ones are false."""
    everything = np.zeros(formula.variables, np.bool_)
    everything[cleaned.names] = values
    return model_of(everything)


class Helpers:
    """One for all threads of a peer. Whichever comes first runs them, and the others search on."""

    def __init__(self, formula: Formula, cleaned: Cleaned, solver: str) -> None:
        self.found: Known | None = None
        self.are_needed = not cleaned.has_empty_hard_clause
        self._formula, self._cleaned = formula, cleaned
        self._lock = threading.Lock()
        self._returned_at: float | None = None
        # Peers gain nothing by taking the same walk.
        self._tabu = TabuSearch(cleaned, random.getrandbits(63))
        self._cores: CoreSearch | None = None
        self._tabu_time, self._cores_time = allowances(cleaned, solver)
        self._node_s = len(formula.literals) / LITERALS_PER_S
        self._unshared: tuple[int, Bytes] | None = None
        self._quiet_until = 0.0

    def take_turns(self) -> bool:
        """Returns whether they are owed more, so that the caller's tree should rest."""
        if not self._lock.acquire(blocking=False):
            return False
        try:
            if not self.are_needed:
                self._cores = None
                return False
            now = time.monotonic()
            tree_s = min(now - (self._returned_at or now), LONGEST_SLICE_S + self._node_s)
            self._tabu_time.earn(tree_s)
            self._cores_time.earn(tree_s)
            if self._tabu_time.is_due:
                self._tabu_turn()
            if self._cores_time.is_due:
                self._cores_turn()
            are_owed = self._tabu_time.is_due or self._cores_time.is_due
            # A rest earns them nothing, or the tree might never have its turn again.
            self._returned_at = None if are_owed else time.monotonic()
            return are_owed
        finally:
            self._lock.release()

    def _tabu_turn(self) -> None:
        began = now = time.monotonic()
        work = min(TABU_WORK_PER_VARIABLE * (len(self._cleaned.names) + 1), MAX_TABU_WORK)
        while now - began <= min(self._tabu_time.seconds, LONGEST_TURN_S):
            self._unshared = self._tabu.improve(work) or self._unshared
            now = time.monotonic()
        # Every peer's event loop checks each model against the whole formula, so they are rationed.
        if self._unshared and now >= self._quiet_until:
            cost, values = self._unshared
            model = model_from(self._formula, self._cleaned, values)
            self.found = better((cost, model, False), self.found)
            self._unshared, self._quiet_until = None, now + self._node_s
        self._tabu_time.seconds -= time.monotonic() - began

    def _cores_turn(self) -> None:
        began = time.monotonic()
        cores = self._cores = self._cores or CoreSearch(self._cleaned)
        cores.take_turn(min(self._cores_time.seconds, LONGEST_TURN_S))
        self._cores_time.seconds -= time.monotonic() - began
        if not cores.is_over:
            return
        self._cores_time.rate = 0
        if cores.verdict is None:
            return
        if cores.verdict.values is None:
            self.found = better(NO_MODEL, self.found)
            return
        model = model_from(self._formula, self._cleaned, cores.verdict.values)
        if (cost := self._formula.cost_of(model)) is not None:
            self.found = better((cost, model, cost == cores.verdict.least_cost), self.found)
