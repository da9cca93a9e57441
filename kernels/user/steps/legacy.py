"""Steps for a search that keeps its own loop: what one budget leaves are a node's children."""

import numbers
import threading
from dataclasses import dataclass
from typing import Any, Final

from treeswarm.kernels.contract import InputError, Steps
from treeswarm.kernels.engine.steps import Tally
from treeswarm.kernels.user.steps.adapters import private
from treeswarm.kernels.user.steps.goals import State
from treeswarm.kernels.user.steps.output import write_texts

CALL_BYTES: Final = 1 << 22  # of the lines from one call of `search`

_one_at_a_time = threading.Lock()  # Old code keeps its state in globals.


@dataclass
class Call:
    node: Any
    found: Any = None
    unexplored: list[Any] | None = None  # None until the call is made


class Calls:
    """The walker: a call of `search` for each node on the path."""

    def __init__(self, search: Any) -> None:
        self.search = search
        self.stack = [Call(private(search.root))]

    def unexplored(self) -> list[Any]:
        call = self.stack[-1]
        if call.unexplored is None:
            with _one_at_a_time:
                outcome = self.search.search(call.node, self.search.budget)
                if not (isinstance(outcome, tuple | list) and len(outcome) == 2):
                    raise InputError("`search` must return what it found, and the unexplored nodes")
                # Copied under the lock: they may be views of the old code's buffers.
                found, nodes = outcome
                is_count = isinstance(found, numbers.Number)
                call.found = found if is_count else list(map(private, found))
                call.unexplored = list(map(private, nodes))
        return call.unexplored


def legacy_steps(lists: bool) -> Steps:
    def children(state: State, depth: int) -> int:
        return len(state.walker.unexplored())

    def descend(state: State, depth: int, child: int) -> bool:
        state.walker.stack.append(Call(private(state.walker.unexplored()[child])))
        return True

    def ascend(state: State, depth: int, child: int) -> None:
        state.walker.stack.pop()

    def visit(state: State, depth: int, tally: Tally) -> int:
        call, budget = state.walker.stack[-1], int(state.walker.search.budget)
        count = len(call.found) if isinstance(call.found, list) else call.found
        if not (isinstance(count, numbers.Integral) and int(count) >= 0):
            raise InputError(f"`search` must return a count or a list, not {count!r:.40}")
        if lists and count and not isinstance(call.found, list):
            raise InputError("`search` returned a count; to list, it must return the solutions")
        if lists and count:
            write_texts(tally, call.found, CALL_BYTES)
        tally.counts[0] += int(count)
        return max(0, budget if call.unexplored else min(int(count), budget))

    return Steps(children, descend, visit, ascend, lists=lists)
