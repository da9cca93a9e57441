"""One of PySAT's CDCL solvers, fed and run in calls short enough to come between slices."""

import itertools
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Final

import numpy as np
from pysat import solvers

from treeswarm.kernels.families.sat.tuning import Tuning
from treeswarm.kernels.formats.cnf.formula import Formula, model_of

CALL_S: Final = 0.15
PATIENCE_S: Final = 0.3  # for a call that runs on a thread of its own
FEWEST_CONFLICTS: Final = 32
CLAUSE_BATCH_LITERALS: Final = 1 << 17
MAX_LIMIT: Final = (1 << 31) - 1  # CaDiCaL takes a C int.

_CADICAL_OPTIONS: Final = {
    "restarts": ("restart",),
    "preprocessing": ("inprocessing", "elim", "subsume", "probe", "decompose", "vivify", "ternary"),
}


class Cdcl:
    """It keeps its learnt clauses from cube to cube. Cubes are only ever assumptions, so all that
    it learns follows from the formula alone."""

    def __init__(self, formula: Formula, tuning: Tuning) -> None:
        self.model: bytes | None = None
        self.call_s = 0.0  # the processor time of the last call
        self._formula, self._budgets = formula, tuning.budgets
        others = {"minisat": solvers.Minisat22, "glucose": solvers.Glucose4}
        self._is_cadical = tuning.solver not in others
        self._solver = others.get(tuning.solver, solvers.Cadical195)()
        for switch in tuning.switched_off:
            self._solver.configure(dict.fromkeys(_CADICAL_OPTIONS[switch], 0))
        if self._is_cadical and len(formula.literals) > CLAUSE_BATCH_LITERALS:
            self._solver.configure({"lucky": 0})  # It would sweep the formula in every call.
        self._clause_batches = _clause_batches(formula)
        self._units: set[int] = set()
        self._new_units: set[int] = set()
        self._pace: float = FEWEST_CONFLICTS  # conflicts in a call of full length
        # Glucose looks at its limits only when it restarts, which it can put off for seconds. But
        # it lets go of the GIL, so such a call is left running while the worker serves steals.
        self._thread = ThreadPoolExecutor(1) if tuning.solver == "glucose" else None
        self._overrun: Future[bool | None] | None = None

    @property
    def is_busy(self) -> bool:
        return self._overrun is not None

    def get_ready(self) -> bool:
        """Wait a little for a call that overran, or hand over some more of the formula. Returns
        whether the solver is free, and has it all."""
        if self._overrun:
            if not wait([self._overrun], PATIENCE_S).done:
                return False
            self._overrun.result()  # It may have been about another cube, so only errors matter.
            self._overrun = None
        clauses, is_last = next(self._clause_batches, ((), True))
        for clause in itertools.chain(clauses, ([unit] for unit in sorted(self._new_units))):
            self._solver.add_clause(clause)
        self._units |= self._new_units
        self._new_units.clear()
        return is_last

    def add_units(self, units: Iterable[int]) -> None:
        self._new_units |= set(units) - self._units

    def solve(self, cube: Sequence[int], spent: Counter[str], seconds: float) -> bool | None:
        """Whether the cube holds a model, or None after about that long. Adds to `spent`."""
        if not self._thread:
            return self._solve(cube, spent, seconds)
        call = self._thread.submit(self._solve, cube, spent, seconds)
        if wait([call], PATIENCE_S).done:
            return call.result()
        self._overrun = call
        return None

    def _solve(self, cube: Sequence[int], spent: Counter[str], seconds: float) -> bool | None:
        # Calls are cut by conflicts, whatever the budget: each call starts from no decisions, so a
        # fixed number of those might never reach a model.
        conflicts = max(int(self._pace * min(seconds / CALL_S, 1)), FEWEST_CONFLICTS)
        limits = {kind: budget - spent[kind] for kind, budget in self._budgets.items()}
        limits["conflicts"] = min(limits.get("conflicts", conflicts), conflicts)
        before, began = self._solver.accum_stats(), time.thread_time()
        outcome = self._call(cube, limits)
        self.call_s = max(time.thread_time() - began, 1e-6)
        used = Counter(self._solver.accum_stats()) - Counter(before)
        spent.update(used)
        if outcome is None:
            self._pace = min(2 * self._pace, max(used["conflicts"], 1) * CALL_S / self.call_s)
        return outcome

    def is_exhausted(self, spent: Counter[str]) -> bool:
        return any(spent[kind] >= budget for kind, budget in self._budgets.items())

    def knows(self, literal: int) -> bool:
        """Whether the solver sees at once that the formula implies a literal."""
        if self._is_cadical:  # Its `propagate` would bring back every eliminated variable.
            return self._call([-literal], {"conflicts": 1, "decisions": 1}) is False
        return not self._solver.propagate([-literal])[0]

    def _call(self, assumptions: Sequence[int], limits: dict[str, int]) -> bool | None:
        solver = self._solver
        setters = {
            "conflicts": solver.conf_budget,
            "decisions": solver.dec_budget,
            "propagations": solver.prop_budget,
        }
        for kind, limit in limits.items():
            setters[kind](min(limit, MAX_LIMIT))
        outcome: bool | None = solver.solve_limited(
            list(assumptions), expect_interrupt=bool(self._thread)
        )
        if outcome:
            literals = np.array(solver.get_model(), np.int64)
            values = np.zeros(self._formula.variables, np.bool_)
            values[literals[literals > 0] - 1] = True
            self.model = model_of(values)
        return outcome


def _clause_batches(formula: Formula) -> Iterator[tuple[Iterator[list[int]], bool]]:
    """The clauses in batches, each with whether it is the last."""
    starts, first = formula.starts(), 0
    while first < len(starts) - 1:
        last = min(int(starts.searchsorted(starts[first] + CLAUSE_BATCH_LITERALS)), len(starts) - 1)
        literals = formula.literals[starts[first] : starts[last]].tolist()
        cuts = starts[first : last + 1] - starts[first]
        clauses = map(literals.__getitem__, map(slice, cuts[:-1].tolist(), (cuts[1:] - 1).tolist()))
        yield clauses, last == len(starts) - 1
        first = last
