"""Between a user's kernel, which knows a pair, and the peers' form of its knowledge."""

import functools
import json
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from treeswarm.kernels.contract import Data, Translator
from treeswarm.kernels.user.knowledge import (
    MAX_SOLUTION_BYTES,
    Knowledge,
    Rendering,
    Witness,
    absorbing,
    joined,
    parsed,
)
from treeswarm.kernels.user.values import FLOAT32_TOLERANCE, TOLERANCE, Cost, loosened

if TYPE_CHECKING:
    from treeswarm.kernels.user.steps.shared import Sharing
    from treeswarm.kernels.user.steps.witness import Solution


class UserTranslator(Translator):
    """It merges all that passes either way, so that what it tells is rendered and in one piece."""

    def __init__(
        self, sharing: "Sharing", replay: Callable[[Witness], "Solution | None"], sign: int
    ) -> None:
        """`replay` gives None for a witness that does not hold."""
        self._sharing, self._replay, self._sign = sharing, replay, sign
        start = absorbing(sharing.start, (), sharing.layout)
        self._known = Knowledge(layout=sharing.layout, variants=(start,) if sharing.layout else ())
        self._received: Data = None
        self._shown: Data = None
        self._lock = threading.Lock()

    def to_kernel(self, knowledge: Data) -> Data:
        if knowledge is not self._received:
            with self._lock:
                self._take(parsed(knowledge))
                self._shown, self._received = self._known.pair, knowledge
        return self._shown

    def from_kernel(self, found: Data) -> Data:
        with self._lock:
            self._take(parsed(found))
            return self._known if self._known.witness or self._known.layout else None

    def _take(self, other: Knowledge) -> None:
        known = self._known
        if other.witness and (not known.witness or other.witness < known.witness):
            if solution := self._replay(other.witness):
                known = known._replace(
                    witness=other.witness, rendering=self._rendered(solution, other.witness)
                )
            else:
                self.has_met_false_witness = True
        if known.layout:
            # Those already absorbed are dropped first, or each report would make a new generation.
            variants = joined([*known.variants, *other.variants], known.layout)
            contents = functools.reduce(self._sharing.merge, (each.contents for each in variants))
            known = known._replace(variants=(absorbing(contents, variants, known.layout),))
        self._known = known

    def _rendered(self, solution: "Solution", witness: Witness) -> Rendering:
        text = json.dumps(solution.shown, separators=(",", ":"))
        faults = (
            f"`bound` gave {bound} at depth {depth}, yet a solution there has the value "
            f"{solution.value}; better ones may have been cut off"
            for depth, bound in enumerate(solution.bounds, 1)
            if self._cuts_off(bound, solution.value, is_real=type(witness[0]) is float)
        )
        return Rendering(text if len(text) <= MAX_SOLUTION_BYTES else "", next(faults, ""))

    def _cuts_off(self, bound: Any, value: Cost, is_real: bool) -> bool:
        from treeswarm.kernels.user.steps.adapters import as_bound

        limit = self._sign * value
        if is_real:
            is_coarse = type(bound).__name__ == "float32"
            limit = loosened(limit, FLOAT32_TOLERANCE if is_coarse else TOLERANCE)
        return bool(self._sign * as_bound(bound) > limit)
