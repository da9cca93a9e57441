"""The look-ahead as a complete solver."""

import numpy as np

from treeswarm.kernels.contract import Data, Kernel, WrongResultError
from treeswarm.kernels.families.sat.assignment import FREE, TRUE, of_units
from treeswarm.kernels.families.sat.clauses import FIRST_LITERAL, code_of, dimacs_of, indexed
from treeswarm.kernels.families.sat.knowledge import contradict
from treeswarm.kernels.families.sat.tree import STEPS, SatState, root_search
from treeswarm.kernels.formats.cnf.formula import Formula, model_of


class LookAhead(Kernel):
    steps = STEPS

    def __init__(self, formula: Formula) -> None:
        self.formula = formula
        self._clauses, units = indexed(formula)
        self._implied, self._holds = of_units(self._clauses, units)

    def root(self) -> SatState:
        return root_search(self._clauses, self._implied, is_refuted=not self._holds)

    def learn(self, state: SatState, knowledge: Data) -> None:
        status = state.status[0]
        if isinstance(knowledge, bytes) or contradict(knowledge):
            status["is_over"] = 1
        else:
            state.units[: len(knowledge)] = list(map(code_of, knowledge))
            status["unit_count"] = len(knowledge)

    def discovered(self, state: SatState) -> bytes | None:
        if not state.status[0]["has_model"]:
            return None
        return self.checked(model_of(state.model[FIRST_LITERAL::2] == TRUE))

    def checked(self, model: bytes) -> bytes:
        """A model ends the search of its range, so a false one must not pass in silence."""
        if self.formula.cost_of(model) is None:
            raise WrongResultError("a solver's model does not satisfy the formula")
        return model

    def busiest_variables(self, most: int) -> list[int]:
        """Of those that the unit clauses leave free."""
        order = self._clauses.order
        free = order[np.flatnonzero(self._implied.values[order] == FREE)[:most]]
        return list(map(dimacs_of, free.tolist()))
