"""Steps for a search that keeps its own loop: what one budget leaves are a node's children."""

import numbers
import threading
from dataclasses import dataclass, field
from typing import Any, Final

from treeswarm.kernels.contract import InputError, Steps
from treeswarm.kernels.engine.steps import Tally
from treeswarm.kernels.user.steps.adapters import private
from treeswarm.kernels.user.steps.goals import State
from treeswarm.kernels.user.steps.output import write_texts

CALL_BYTES: Final = 1 << 22  # of the lines from one call of `search`

one_at_a_time = threading.Lock()  # Old code keeps its state in globals.


@dataclass(eq=False)
class Call:
    """A node, and the outcome of its call. From the root, `last` spells the path last taken."""

    node: Any
    found: Any = None
    unexplored: list[Any] | None = None  # None until the call is made
    last: "tuple[int, Call] | None" = field(default=None, repr=False)


class Calls:
    """The walker: a call of `search` for each node on the path."""

    def __init__(self, search: Any, root: Call) -> None:
        self.search = search
        self.stack = [root]

    def descend(self, child: int) -> None:
        call, nodes = self.stack[-1], self.unexplored()
        last = call.last
        if last is None or last[0] != child:
            last = call.last = child, Call(nodes[child])
        self.stack.append(last[1])

    def unexplored(self) -> list[Any]:
        call = self.stack[-1]
        if call.unexplored is None:
            with one_at_a_time:
                outcome = self.search.search(private(call.node), self.search.budget)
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
        state.walker.descend(child)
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

    return Steps(children, descend, visit, ascend, lists=lists, makes_calls=True)
