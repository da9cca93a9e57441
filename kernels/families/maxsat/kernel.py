"""The tree and its helpers as one kernel: bounds go in, and assignments and counts come out."""

import numpy as np

from treeswarm.kernels.contract import Data, Kernel
from treeswarm.kernels.families.maxsat.clauses import Cleaned, cleaned
from treeswarm.kernels.families.maxsat.helpers import Helpers, model_from
from treeswarm.kernels.families.maxsat.knowledge import Known, better
from treeswarm.kernels.families.maxsat.residue import INFEASIBLE
from treeswarm.kernels.families.maxsat.tree import LEAF, STEPS, MaxsatState, root_search
from treeswarm.kernels.formats.cnf.formula import Formula


class BranchAndBound(Kernel):
    """The tree alone, which no clock has a part in."""

    steps = STEPS
    log_bytes = LEAF.itemsize

    def __init__(self, formula: Formula, cleaned: Cleaned, counting: bool) -> None:
        self._formula, self._cleaned, self._counting = formula, cleaned, counting
        self._idle_variables = formula.variables - len(cleaned.names)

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
        if cost is None or (is_proved and not self._counting):
            bound = -1
        else:
            bound = cost if self._counting else cost - 1
        state.standing["bound"] = min(state.standing["bound"], bound)

    def discovered(self, state: MaxsatState) -> Known | None:
        if (cost := int(state.standing["cost"])) == INFEASIBLE:
            return None
        return cost, model_from(self._formula, self._cleaned, state.best), False


class MaxsatKernel(BranchAndBound):
    def __init__(self, formula: Formula, counting: bool, solver: str) -> None:
        super().__init__(formula, cleaned(formula), counting)
        self._helpers = Helpers(formula, self._cleaned, solver)
        self._alone = BranchAndBound(formula, self._cleaned, counting)

    def for_loan(self) -> Kernel:
        return self._alone

    def learn(self, state: MaxsatState, knowledge: Known) -> None:
        _, _, is_proved = knowledge
        if is_proved:
            self._helpers.are_needed = False
        super().learn(state, knowledge)

    def assist(self, state: MaxsatState) -> int:
        state.standing["is_resting"] = self._helpers.take_turns()
        if self._helpers.found:
            self.learn(state, self._helpers.found)
        return 0

    def discovered(self, state: MaxsatState) -> Known | None:
        found, helped = super().discovered(state), self._helpers.found
        return better(found, helped) if found else helped
