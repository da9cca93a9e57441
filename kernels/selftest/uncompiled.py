"""A user's compiled steps against the same steps as plain Python, along random walks.

Compiled integers widen to 64 bits and then wrap, which neither numpy nor Python does. So the steps
pass if they agree with either: with numpy's integers, widened, or with Python's own.
"""

import functools
import math
import random
import time
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, Final, NamedTuple

import numpy as np

from treeswarm.kernels.contract import Data, Kernel
from treeswarm.kernels.selftest.fault import FaultError
from treeswarm.kernels.selftest.walks import MAX_TRIED, Walker, place
from treeswarm.kernels.user.errors import fault_of
from treeswarm.kernels.user.family import UserFamily
from treeswarm.kernels.user.steps.adapters import Move, Moves, Vertices, agreed, moves_of, walker_of
from treeswarm.kernels.user.steps.widening import ToInt64, ToPythonInt, widened
from treeswarm.kernels.user.sums import terms_of
from treeswarm.kernels.user.totals import result_of

CALLS_A_WALK: Final = 500


class Call(NamedTuple):
    step: str
    path: tuple[int, ...]  # of the node that it is about
    child: tuple[int, ...]  # for `descend` and `ascend`
    outcome: Any


class Comparison:
    def __init__(self, family: UserFamily, kernel: Kernel, rng: random.Random) -> None:
        self.calls = 0  # That agreed.
        self.obstacle = ""  # Why some could not be compared.
        self._family, self._kernel, self._rng = family, kernel, rng
        self._compiled, self._deadline = family.stepwise, math.inf
        self._plain = moves_of(family.search_class, has_sums=bool(family.sums))
        if add_up := self._plain.tally:
            self._plain = self._plain._replace(tally=functools.partial(self._added_by, add_up))

    def run(self, seconds: float) -> None:
        """Raises FaultError."""
        # The clock starts after the first walk, for which helpers marked `@njit` are compiled.
        while time.thread_time() < self._deadline and not self.obstacle:
            walk = zip(self._walk(), range(CALLS_A_WALK), strict=False)
            self._compare([call for call, _ in walk])
            self._deadline = min(self._deadline, time.thread_time() + seconds)

    def _walk(self) -> Iterator[Call]:
        moves, walker = self._compiled.moves, self._compiled.root()
        path: list[int] = []

        def call(step: str, *child: int) -> Call:
            return Call(step, tuple(path), child, _outcome(moves, step, walker, len(path), child))

        ahead: list[tuple[list[int], list[int]]] = []
        while True:
            yield (children := call("children"))
            yield (is_solution := call("is_solution"))
            if is_solution.outcome and moves.value:
                yield call("value")
            if self._plain.tally:
                yield Call("tally", tuple(path), (), self._added_at(path))
            tried = self._rng.sample(range(children.outcome), min(children.outcome, MAX_TRIED))
            ahead.append((tried, []))
            while True:
                untried, taken = ahead[-1]
                if untried and len(taken) < 3:
                    yield (descent := call("descend", untried.pop()))
                    if descent.outcome:
                        break
                elif path:
                    del ahead[-1]
                    yield call("ascend", path.pop())
                else:
                    return
            taken += descent.child
            path += descent.child
            if moves.bound:
                yield call("bound")

    def _added_at(self, path: list[int]) -> Data:
        """What the compiled `tally` adds at a node."""
        walker = Walker(self._kernel, None)
        for child in path:
            walker.children()
            walker.descend(child)
        walker.children()
        _, log, _ = walker.visit()
        return self._kernel.result([0], log)

    def _added_by(self, add_up: Move, walker: Any, depth: int) -> Data:
        search = walker.search if isinstance(walker, Vertices) else walker
        starts = {id(getattr(search, name)): at for name, at in self._family.sums.starts.items()}
        totals: dict[int, int] = defaultdict(int)
        for table, cell, amount in terms_of(add_up, walker, depth):
            totals[starts[id(table)] + cell] += amount
        return result_of(0, totals)

    def _compare(self, calls: list[Call]) -> None:
        try:
            with np.errstate(all="ignore"):
                if not self._difference(calls, ToInt64):
                    return
        except Exception:  # numpy refuses some mixtures of integers.
            pass
        try:
            with np.errstate(all="ignore", over="raise"):
                found = self._difference(calls, ToPythonInt)
        except Exception as error:
            self.obstacle = str(fault_of(error, self._family.search_class.__module__))
            return
        if found:
            call, plain = found
            to = "".join(f", child {child}" for child in call.child)
            raise FaultError(
                call.step,
                f"gives {call.outcome} compiled and {plain} as plain Python, at {place(call.path)}"
                f"{to}. Does an integer pass 64 bits, there or on the way, or meet a float?",
            )

    def _difference(self, calls: list[Call], kind: type[ToInt64]) -> tuple[Call, Any] | None:
        walker = walker_of(widened(self._family.instances.fresh(), kind))
        agreed_on = 0
        for call in calls:
            plain = _outcome(self._plain, call.step, walker, len(call.path), call.child)
            if not _is_same(call.outcome, plain):
                return call, plain
            agreed_on += 1
            if kind is ToInt64 and time.thread_time() > self._deadline:
                break
        self.calls += agreed_on
        return None


def _outcome(moves: Moves, step: str, walker: Any, depth: int, child: tuple[int, ...]) -> Any:
    outcome = getattr(moves, step)(walker, depth, *child)
    if step in ("descend", "is_solution"):
        return agreed(outcome) if step == "descend" else bool(outcome)
    if step == "ascend":
        return None
    return outcome.item() if isinstance(outcome, np.generic | np.ndarray) else outcome


def _is_same(compiled: Any, plain: Any) -> bool:
    """numpy adds up an array in another order, so floats may differ in their last digits."""
    if isinstance(compiled, float) and isinstance(plain, float):
        both_nan = math.isnan(compiled) and math.isnan(plain)
        return both_nan or math.isclose(compiled, plain, rel_tol=1e-6, abs_tol=1e-9)
    return bool(compiled == plain)
