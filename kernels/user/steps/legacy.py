"""Steps for a search that keeps its own loop: what one budget leaves are a node's children."""

import numbers
import threading
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Final

from treeswarm.kernels.contract import InputError, Steps
from treeswarm.kernels.engine.spool import Spool, Spooled, list_spool
from treeswarm.kernels.engine.steps import Tally
from treeswarm.kernels.user.steps.adapters import private
from treeswarm.kernels.user.steps.incumbent import State
from treeswarm.kernels.user.steps.witness import as_line

CALL_BYTES: Final = 1 << 22  # More lines than this from one call of `search` stay on disk.

one_at_a_time = threading.Lock()  # Old code keeps its state in globals.


@dataclass(eq=False)
class Call:
    """A node, and the outcome of its call. From the root, `last` spells the path last taken."""

    node: Any
    count: Any = None
    lines: Spool | None = None  # In a listing, if the call gave its solutions.
    unexplored: list[Any] | None = None  # None until the call is made
    last: "tuple[int, Call] | None" = field(default=None, repr=False)


class Calls:
    """The walker: a call of `search` for each node on the path."""

    def __init__(self, search: Any, root: Call, lists: bool) -> None:
        self.search = search
        self.stack = [root]
        self.spooled: list[Spooled] = []
        self._lists = lists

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
                if isinstance(outcome, Generator):
                    outcome = _as_a_pair(outcome)
                if not (isinstance(outcome, tuple | list) and len(outcome) == 2):
                    raise InputError("`search` must return what it found, and the unexplored nodes")
                # Copied under the lock: they may be views of the old code's buffers.
                found, nodes = outcome
                if isinstance(found, numbers.Number):
                    call.count = found
                else:  # First, for solutions that are made lazily may still add to the nodes.
                    call.lines = Spool() if self._lists else None
                    call.count = _count_and_write(found, call.lines)
                call.unexplored = list(map(private, nodes))
        return call.unexplored


def _as_a_pair(search: Generator[Any, Any, Any]) -> tuple[Iterator[Any], list[Any]]:
    """For a `search` that yields its solutions, and then returns any unexplored nodes."""
    nodes: list[Any] = []

    def solutions() -> Iterator[Any]:
        unexplored = yield from search
        nodes.extend(() if unexplored is None else unexplored)

    return solutions(), nodes


def _count_and_write(solutions: Iterable[Any], lines: Spool | None) -> int:
    count = 0
    for solution in solutions:
        count += 1
        if lines:
            lines.write(f"{as_line(solution)}\n".encode())
    return count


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
        count = call.count
        if not (isinstance(count, numbers.Integral) and int(count) >= 0):
            raise InputError(f"`search` must return a count or a list, not {count!r:.40}")
        if lists and count and not call.lines:
            raise InputError("`search` returned a count; to list, it must return the solutions")
        if call.lines:
            list_spool(tally, call.lines, state.walker.spooled, CALL_BYTES)
        tally.counts[0] += int(count)
        return max(0, budget if call.unexplored else min(int(count), budget))

    return Steps(children, descend, visit, ascend, lists=lists, makes_calls=True)
