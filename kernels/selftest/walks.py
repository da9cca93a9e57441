"""Random walks in which every step is compared with the same step on a state rebuilt from the root.

That is what a steal does, so any difference would make the answer depend on who stole what.
"""

import functools
import random
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Final, Literal, NamedTuple, TypeAlias

import numpy as np

from treeswarm.kernels.contract import Data, Family, InputError, Kernel, Steps
from treeswarm.kernels.engine.driver import checked, stay
from treeswarm.kernels.engine.steps import Tally
from treeswarm.kernels.jit.compiler import Compiled, Interpreted, entry_for
from treeswarm.kernels.selftest.fault import FaultError

STEPS: Final = ("children", "descend", "ascend", "visit")
CHILDREN, DESCEND, ASCEND, VISIT = range(4)
MOVES_A_WALK: Final = 2_000
MAX_TRIED: Final = 256  # of one node's children

Detour: TypeAlias = Literal["none", "visits", "refusals"]


@functools.cache
def stepper_for(steps: Steps) -> Compiled | Interpreted:
    children, descend, visit = steps.children, steps.descend, steps.visit
    ascend = steps.ascend or stay

    def take(state: Any, which: int, depth: int, child: int, tally: Tally) -> int:
        if which == CHILDREN:
            return checked(children(state, depth))
        if which == DESCEND:
            return 1 if descend(state, depth, child) else 0
        if which == ASCEND:
            ascend(state, depth, child)
        else:
            visit(state, depth, tally)
        return 0

    return entry_for(take, steps)


class Lost(NamedTuple):
    """Where a path could not be followed again, and the step that barred it."""

    depth: int
    step: str


class Walker:
    """One state, moved a step at a time."""

    def __init__(self, kernel: Kernel, knowledge: Data, take: Any = None) -> None:
        self.state = kernel.root()
        self.path: list[int] = []
        self._kernel = kernel
        counts = np.zeros(kernel.steps.width, np.int64 if kernel.steps.compiled else object)
        log, lines = (np.empty(size, np.uint8) for size in (kernel.log_bytes, kernel.line_bytes))
        self._tally = Tally(counts, log, lines)
        self.take = take or stepper_for(kernel.steps).bind(self.state, 0, 0, 0, self._tally)
        if knowledge is not None:
            kernel.learn(self.state, knowledge)

    def children(self) -> int:
        return self._step(CHILDREN)

    def descend(self, child: int) -> bool:
        if went := bool(self._step(DESCEND, child)):
            self.path.append(child)
        return went

    def ascend(self) -> None:
        self._step(ASCEND, self.path.pop())

    def visit(self) -> tuple[list[int], bytes, bytes]:
        counts, log, lines = self._tally
        counts[:] = 0
        self._step(VISIT)
        steps = self._kernel.steps
        logged, listed = counts[-1] if steps.logs else 0, counts[-2] if steps.lists else 0
        return counts.tolist(), log[:logged].tobytes(), lines[:listed].tobytes()

    def _step(self, which: int, child: int = 0) -> int:
        try:
            return int(self.take(self.state, which, len(self.path), child, self._tally))
        except Exception as error:
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            to = f", child {child}" * (which in (DESCEND, ASCEND))
            raise FaultError(
                STEPS[which], f"raised at {place(self.path)}{to}: {kind}{error}"
            ) from None


class Walks:
    def __init__(self, family: Family, kernel: Kernel, rng: random.Random) -> None:
        self.moves = 0
        self._family = family
        self._kernel = kernel
        self._rng = rng
        self._knowledge = family.prior()
        self._take = Walker(kernel, None).take
        self._refused: list[list[int]] = []  # For each node on the path.

    def run(self, seconds: float) -> None:
        """Raises FaultError."""
        deadline = time.thread_time() + seconds
        while time.thread_time() < deadline:
            walker = Walker(self._kernel, self._knowledge, self._take)
            for _, _ in zip(range(MOVES_A_WALK), self._walk(walker), strict=False):
                self.moves += 1
                if time.thread_time() > deadline:
                    return

    def _walk(self, walker: Walker) -> Iterator[None]:
        """It ends at new knowledge, since states that learnt it at different times may differ."""
        breadth = self._rng.choice((2, 3, MAX_TRIED))
        ahead: list[tuple[Iterator[int], list[int]]] = []
        self._refused = []
        while True:
            children = self._compared(walker, "children", Walker.children)
            self._compared(walker, "visit", Walker.visit)
            if self._learns(walker):
                return
            tried = self._rng.sample(range(children), min(children, MAX_TRIED))
            ahead.append((iter(sorted(tried) if breadth == MAX_TRIED else tried), []))
            self._refused.append([])
            while True:
                yield
                untried, taken = ahead[-1]
                if (child := next(untried, None) if len(taken) < breadth else None) is None:
                    del ahead[-1], self._refused[-1]
                    if not ahead:
                        return
                    walker.ascend()
                elif self._compared(walker, "descend", functools.partial(_descend, child=child)):
                    taken.append(child)
                    break
                else:
                    self._refused[-1].append(child)

    def _learns(self, walker: Walker) -> bool:
        found, known = self._kernel.discovered(walker.state), self._knowledge
        if found is None or found == known:
            return False
        if not self._family.accepts(found):
            raise FaultError(
                "visit", f"found a witness that does not hold, at {place(walker.path)}"
            )
        merge = self._family.merge
        self._knowledge = found if known is None else merge(known, found)
        if merge(found, found) != found or merge(found, self._knowledge) != self._knowledge:
            raise FaultError("merge", "must give the same in any order, and however often")
        return bool(self._knowledge != known)

    def _compared(self, walker: Walker, step: str, look: Callable[[Walker], Any]) -> Any:
        path = tuple(walker.path)
        seen = look(walker)
        rebuilt = self._rebuilt(path, look, "none")
        if seen == rebuilt:
            return seen
        symptom = f"at {place(path)}, a state rebuilt from the root behaves otherwise"
        repeats = [self._rebuilt(path, look, "none") for _ in range(30)]
        if any(each != rebuilt for each in repeats):
            lost = (each for each in [rebuilt, *repeats] if isinstance(each, Lost))
            depth, step = min(lost, default=(len(path), step))
            raise FaultError(step, f"does not always do the same at {place(path[:depth])}")
        if self._rebuilt(path, look, "visits") != rebuilt:
            raise FaultError("visit", f"changes the state: {symptom}")
        if self._rebuilt(path, look, "refusals") != rebuilt:
            raise FaultError("descend", f"changes the state when it refuses a child: {symptom}")
        raise FaultError("ascend", f"does not undo all that going down did: {symptom}")

    def _rebuilt(self, path: Sequence[int], look: Callable[[Walker], Any], detour: Detour) -> Any:
        walker = Walker(self._kernel, self._knowledge, self._take)
        for depth, child in enumerate([*path, None]):
            if child is None and look is Walker.children:
                break
            children = walker.children()
            if detour == "visits" and not (child is None and look is Walker.visit):
                walker.visit()
            is_tried = detour == "refusals" and depth < len(self._refused)
            for refused in self._refused[depth] if is_tried else ():
                if walker.descend(refused):
                    walker.ascend()
            if child is not None and not (child < children and walker.descend(child)):
                return Lost(depth, "descend" if child < children else "children")
        return look(walker)


def _descend(walker: Walker, child: int) -> bool:
    return walker.descend(child)


def place(path: Sequence[int]) -> str:
    if not path:
        return "the root"
    shown = " ".join(map(str, path[-20:]))
    return f"depth {len(path)} (path {'… ' * (len(path) > 20)}{shown})"
