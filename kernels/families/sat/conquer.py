"""Cube and conquer: a CDCL solver attempts each cube, and one that outlasts its budget is split.

With `auto`, the look-ahead has a trial at the cube too. Only its progress can be foreseen, so the
CDCL solver goes on until it has had a share of the time that the look-ahead is likely to need.
Random dives give a hopeful estimate of that, and the trial's pace a gloomy one.
"""

import itertools
import math
import time
from collections import Counter
from dataclasses import dataclass, field
from typing import Final, NamedTuple

import numpy as np

from treeswarm.kernels.contract import Data, Kernel
from treeswarm.kernels.families.sat.cdcl import CALL_S, Cdcl
from treeswarm.kernels.families.sat.clauses import dimacs_of
from treeswarm.kernels.families.sat.estimator import KnuthEstimator
from treeswarm.kernels.families.sat.kernel import LookAhead
from treeswarm.kernels.families.sat.knowledge import Units, in_order
from treeswarm.kernels.families.sat.tree import CLOSED, OPEN, SPLIT, STEPS, SatState
from treeswarm.kernels.families.sat.trial import Trial
from treeswarm.kernels.families.sat.tuning import Tuning
from treeswarm.kernels.formats.cnf.formula import Formula

TRIAL_SHARE: Final = 1 / 32  # of the CDCL solver's time; estimates get as much again
OVERRUN: Final = 4  # The look-ahead may take this many times its estimate.
SAMPLED_CLAUSES: Final = 4096
HARVEST_SHARE: Final = 1 / 50
HARVESTED_VARIABLES: Final = 1024  # Units of the busiest are the ones that can refuse a cube.


class TimeSharing(NamedTuple):
    head_start_s: float  # of the trial
    patience: float  # the share of the forecast that the CDCL solver gets
    wants_proof: bool  # whether the trial must bear out the estimates before a cube is split


# On a random formula, learning is of little use.
RANDOM: Final = TimeSharing(head_start_s=0.004, patience=1 / 64, wants_proof=False)
STRUCTURED: Final = TimeSharing(head_start_s=-0.001, patience=1.0, wants_proof=True)


@dataclass
class CubeAttempt:
    """The work so far on one cube."""

    cube: list[int]
    trial: Trial
    seconds: float = 0.0  # the CDCL solver's
    spent: Counter[str] = field(default_factory=Counter)

    @property
    def nodes(self) -> int:
        return self.trial.nodes + self.spent["conflicts"]


class CubeAndConquer(Kernel):
    """For one thread: its cursors share the solver, the lease, and what has been found."""

    steps = STEPS

    def __init__(self, formula: Formula, tuning: Tuning) -> None:
        self._look_ahead, self._cdcl = LookAhead(formula), Cdcl(formula, tuning)
        self._time_sharing: TimeSharing | None = None
        if tuning.solver == "auto":
            self._time_sharing = RANDOM if _looks_random(formula) else STRUCTURED
        self._estimator = KnuthEstimator(self._look_ahead)
        self._lease = np.zeros(1, np.int64)
        self._attempt: CubeAttempt | None = None
        self._to_harvest = itertools.cycle(self._look_ahead.busiest_variables(HARVESTED_VARIABLES))
        self._has_closed = False
        self._heard: Data = None
        self._model: bytes | None = None
        self._units: Units = ()

    def root(self) -> SatState:
        state = self._look_ahead.root()._replace(lease=self._lease)
        state.status["consults"] = 1
        return state

    def for_loan(self) -> Kernel:
        return self._look_ahead  # Only a job that asks for it is lent, whatever this node's tuning.

    def learn(self, state: SatState, knowledge: Data) -> None:
        self._look_ahead.learn(state, knowledge)
        if isinstance(knowledge, tuple) and knowledge != self._heard:
            self._heard = knowledge
            self._cdcl.add_units(knowledge)

    def discovered(self, state: SatState) -> Data:
        if self._model is None:
            self._model = self._look_ahead.discovered(state)
        return (self._units or None) if self._model is None else self._model

    def assist(self, state: SatState) -> int:
        status = state.status[0]
        depth, status["asked"] = int(status["asked"]), 0
        self._has_closed = False
        if not depth:
            return 0
        attempt = self._attempt_on(state, depth)
        before = attempt.nodes
        verdict = state.levels[depth]["verdict"] = self._take_a_turn(attempt)
        self._has_closed = verdict == CLOSED
        if verdict != OPEN:
            self._attempt = None
        if self._model is not None:
            status["is_over"] = 1
        return attempt.nodes - before

    def has_closed(self, state: SatState) -> bool:
        return self._has_closed

    def _attempt_on(self, state: SatState, depth: int) -> CubeAttempt:
        levels = state.levels[2 : depth + 1]
        cube = list(map(dimacs_of, levels["decision"].tolist()))
        if self._attempt is None or self._attempt.cube != cube:
            path = "".join(map(str, (levels["turn"] - 1).tolist()))
            self._attempt = CubeAttempt(cube, Trial(self._look_ahead, path))
            self._estimator.aim(path)
        return self._attempt

    def _take_a_turn(self, attempt: CubeAttempt) -> int:
        """Returns the verdict on the cube."""
        if self._time_sharing is None:
            return self._call_the_solver(attempt, CALL_S)
        time_sharing, trial = self._time_sharing, attempt.trial
        share_s = time_sharing.head_start_s + TRIAL_SHARE * attempt.seconds
        trial.run_until(share_s, self._heard)
        if trial.done:
            self._model = trial.model if self._model is None else self._model
            return CLOSED
        # An early estimate is rough, so the calls grow gradually.
        call_s = attempt.seconds + trial.seconds + 0.002
        if not trial.nodes:
            return self._call_the_solver(attempt, call_s)
        node_s = trial.seconds / trial.nodes
        hope_s = self._estimator.size(share_s) * node_s
        forecast_s = max(hope_s, trial.forecast_s()) if time_sharing.wants_proof else hope_s
        if (
            time_sharing.patience * forecast_s <= attempt.seconds
            and forecast_s > OVERRUN * trial.seconds
        ):
            self._lease[0] = math.ceil(OVERRUN * forecast_s / node_s)
            return SPLIT
        if (due_s := time_sharing.patience * max(hope_s, trial.seconds) - attempt.seconds) > 0:
            return self._call_the_solver(attempt, min(due_s, call_s))
        if trial.seconds > OVERRUN * hope_s:
            return self._call_the_solver(attempt, call_s)
        # There is hope, but too much doubt to break up the cube, or the trial is too far on.
        trial.run_until(trial.seconds + min(trial.seconds, CALL_S), self._heard)
        return OPEN

    def _call_the_solver(self, attempt: CubeAttempt, seconds: float) -> int:
        cdcl, began, outcome = self._cdcl, time.thread_time(), None
        if cdcl.get_ready():
            outcome = cdcl.solve(attempt.cube, attempt.spent, seconds)
            # Whoever has the whole formula has no one to tell.
            if attempt.cube and not outcome and not cdcl.is_busy:
                self._harvest(attempt.cube, HARVEST_SHARE * cdcl.call_s)
        attempt.seconds += time.thread_time() - began
        if cdcl.model is not None and self._model is None:
            self._model = self._look_ahead.checked(cdcl.model)
        if outcome is not None:
            return CLOSED
        self._lease[0] = 0
        return SPLIT if cdcl.is_exhausted(attempt.spent) else OPEN

    def _harvest(self, cube: list[int], seconds: float) -> None:
        """Ask the solver for units: of the first split's variable, then of others in rotation."""
        deadline, found = time.thread_time() + seconds, set[int]()
        others = itertools.islice(self._to_harvest, HARVESTED_VARIABLES)
        for asked, variable in enumerate(itertools.chain(cube[:1], others)):
            found.update(filter(self._cdcl.knows, (variable, -variable)))
            if asked and time.thread_time() > deadline:
                break
        if not found.issubset(self._units):
            self._units = in_order([*self._units, *found])


def _looks_random(formula: Formula) -> bool:
    """Clauses all of one length; but a parity constraint has several on the same variables."""
    sizes = np.diff(formula.starts())
    if not (len(sizes) and 3 < sizes.min() == sizes.max()):
        return False
    sample = np.sort(abs(formula.literals.reshape(len(sizes), -1)[:SAMPLED_CLAUSES]))
    return 3 * len(set(map(bytes, sample))) > 2 * len(sample)
