"""The tree and its helpers as one kernel: bounds go in, and assignments and counts come out."""

import numpy as np

from treeswarm.kernels.contract import Data, Kernel
from treeswarm.kernels.families.maxsat.clauses import cleaned
from treeswarm.kernels.families.maxsat.helpers import Helpers
from treeswarm.kernels.families.maxsat.knowledge import Known, better
from treeswarm.kernels.families.maxsat.residue import INFEASIBLE
from treeswarm.kernels.families.maxsat.tree import LEAF, STEPS, MaxsatState, root_search
from treeswarm.kernels.formats.cnf.formula import Formula


class MaxsatKernel(Kernel):
    steps = STEPS
    log_bytes = LEAF.itemsize

    def __init__(self, formula: Formula, counting: bool, solver: str) -> None:
        self._cleaned, self._counting = cleaned(formula), counting
        self._idle_variables = formula.variables - len(self._cleaned.names)
        self._helpers = Helpers(formula, self._cleaned, solver)

    def root(self) -> MaxsatState:
        return root_search(self._cleaned, self._counting)

    def result(self, counts: list[int], log: bytes) -> Data:
        if not log:
            return ()
        leaves = np.frombuffer(log, LEAF)
        cost = leaves["cost"].min()
        exponents, times = np.unique(leaves["free"][leaves["cost"] == cost], return_counts=True)
        count = sum(map(int.__lshift__, times.tolist(), exponents.tolist()))
        return int(cost), count << self._idle_variables

    def learn(self, state: MaxsatState, knowledge: Known) -> None:
        cost, _, is_proved = knowledge
        if is_proved:
            self._helpers.are_needed = False
        if cost is None or (is_proved and not self._counting):
            bound = -1
        else:
            bound = cost if self._counting else cost - 1
        state.standing["bound"] = min(state.standing["bound"], bound)

    def assist(self, state: MaxsatState) -> int:
        state.standing["is_resting"] = self._helpers.take_turns()
        if self._helpers.found:
            self.learn(state, self._helpers.found)
        return 0

    def discovered(self, state: MaxsatState) -> Known | None:
        cost, helped = int(state.standing["cost"]), self._helpers.found
        if cost == INFEASIBLE:
            return helped
        return better((cost, self._helpers.model_from(state.best), False), helped)
