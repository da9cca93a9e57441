"""PySAT's core-guided solver RC2, run a turn at a time.

RC2 cannot be resumed once it has returned. So it has a thread of its own, which parks between SAT
calls, and between pieces of a long one, whenever its turn is over.
"""

import logging
import threading
import time
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Final, NamedTuple

import numpy as np

from treeswarm.kernels.engine.steps import Bytes, Integers
from treeswarm.kernels.families.maxsat.clauses import Clauses, Cleaned
from treeswarm.kernels.formats.cnf.formula import HARD

PIECE_PROPAGATIONS: Final = 100_000
MAX_OVERRUN_S: Final = 0.25
MAX_ADAPTED: Final = 3_000  # soft clauses; the search for at-most-ones is quadratic
MAX_STRATA: Final = 500  # distinct weights; so is RC2's own way to group them

log = logging.getLogger("treeswarm")


class Verdict(NamedTuple):
    least_cost: int  # that the cores prove
    values: Bytes | None  # None if the hard clauses cannot hold


class _AbandonedError(Exception):
    """Unwinds a solver that will get no more turns."""


class _Turns:
    """All that the solver's thread shares with its owner."""

    def __init__(self) -> None:
        self.go, self.parked = threading.Semaphore(0), threading.Event()
        self.until = 0.0
        self.is_abandoned = self.is_over = False
        self.verdict: Verdict | None = None

    def pause(self) -> None:
        while time.monotonic() > self.until and not self.is_abandoned:
            self.parked.set()
            self.go.acquire()
        if self.is_abandoned:
            raise _AbandonedError

    def abandon(self) -> None:
        self.is_abandoned = True
        self.go.release()


class CoreSearch:
    def __init__(self, formula: Cleaned) -> None:
        self._turns = _Turns()
        threading.Thread(target=_run, args=(formula, self._turns), name="rc2", daemon=True).start()
        weakref.finalize(self, self._turns.abandon)

    @property
    def is_over(self) -> bool:
        return self._turns.is_over

    @property
    def verdict(self) -> Verdict | None:
        return self._turns.verdict

    def take_turn(self, seconds: float) -> None:
        turns = self._turns
        turns.until = time.monotonic() + seconds
        turns.parked.clear()
        turns.go.release()
        if not turns.is_over:
            turns.parked.wait(seconds + MAX_OVERRUN_S)


def _run(formula: Cleaned, turns: _Turns) -> None:
    try:
        turns.verdict = solve(formula, turns.pause)
    except _AbandonedError:
        pass
    except Exception as error:  # The tree is a complete solver without it.
        log.warning("RC2 failed (%r); branch and bound goes on alone", error)
    finally:
        turns.is_over = True
        turns.parked.set()


def solve(formula: Cleaned, pause: Callable[[], None]) -> Verdict:
    """Run RC2 to the end, calling `pause` often."""
    with _solver(_as_wcnf(formula, pause), pause) as solver:
        model = solver.compute()
        if model is None:
            return Verdict(0, None)
        values = np.zeros(len(formula.names), np.uint8)
        values[[literal - 1 for literal in model if literal > 0]] = 1
        return Verdict(formula.sunk_cost + solver.cost, values)


class _Stream:
    """Some clauses as RC2 reads them: made one at a time, with a pause before each."""

    def __init__(self, clauses: Clauses, chosen: Integers, pause: Callable[[], None]) -> None:
        self._clauses, self._chosen, self._pause = clauses, chosen, pause

    def __len__(self) -> int:
        return len(self._chosen)

    def __iter__(self) -> Iterator[list[int]]:
        literals, starts = self._clauses.literals, self._clauses.starts
        signed = ((literals >> 1) + 1) * (1 - 2 * (literals & 1))
        for start, end in zip(starts[self._chosen], starts[self._chosen + 1], strict=True):
            self._pause()
            yield signed[start:end].tolist()


def _as_wcnf(formula: Cleaned, pause: Callable[[], None]) -> Any:
    from pysat.formula import WCNF

    clauses, wcnf = formula.clauses, WCNF()
    is_hard = clauses.weights == HARD
    wcnf.hard = _Stream(clauses, np.flatnonzero(is_hard), pause)
    wcnf.soft = _Stream(clauses, np.flatnonzero(~is_hard), pause)
    wcnf.nv, wcnf.wght = len(formula.names), clauses.weights[~is_hard].tolist()
    return wcnf


def _solver(wcnf: Any, pause: Callable[[], None]) -> Any:
    from pysat.examples.rc2 import RC2, RC2Stratified

    is_weighted = len(set(wcnf.wght)) > 1
    base: Any = RC2Stratified if is_weighted else RC2

    class Pausing(base):  # type: ignore[misc]
        may_give_up = False
        levl: int  # RC2's name for the place in `blop`, the weights, of the lightest now in play

        def next_level(self) -> None:
            if len(self.blop) <= MAX_STRATA or self.levl >= len(self.blop):
                super().next_level()
                return
            half = self.blop[self.levl] // 2
            self.levl = sum(weight > half for weight in self.blop) - 1

        def adapt_am1(self) -> None:
            propagate = self.oracle.propagate

            def after_a_pause(**options: Any) -> Any:
                pause()
                return propagate(**options)

            self.oracle.propagate = after_a_pause
            super().adapt_am1()
            del self.oracle.propagate

        def minimize_core(self) -> None:
            self.may_give_up = True
            super().minimize_core()
            self.may_give_up = False

        def _call_oracle(self, assumptions: Sequence[int] = (), **_: Any) -> bool | None:
            while True:
                pause()
                self.oracle.prop_budget(PIECE_PROPAGATIONS)
                # Only a call that expects an interrupt lets go of the GIL.
                holds: bool | None = self.oracle.solve_limited(assumptions, expect_interrupt=True)
                if holds is not None or self.may_give_up:
                    return holds

    # Without hardening, the cost is a bound that cores alone prove, whatever the strata were.
    options = {"nohard": True} if is_weighted else {}
    adapt = len(wcnf.soft) <= MAX_ADAPTED
    return Pausing(wcnf, solver="g3", adapt=adapt, exhaust=True, minz=True, **options)
