"""Walking a tree's upper nodes from Python, to cut it into tasks. It tallies nothing."""

import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Final, Literal, TypeAlias

from treeswarm.kernels.contract import Data, InputError, Kernel, Steps
from treeswarm.kernels.engine.driver import checked, stay
from treeswarm.kernels.jit.compiler import Compiled, Interpreted, entry_for
from treeswarm.p2p.index import END, WHOLE, Index, Range, block_range, child_at, child_bits

Prune: TypeAlias = Literal["none", "leaves", "paths"]

ROOT, DOWN, UP = range(3)
REFUSED: Final = -1
MOVES_PER_TASK: Final = 30  # Most children may be refused, or die out above the depth.


@functools.cache
def mover_for(steps: Steps) -> Compiled | Interpreted:
    children, descend, ascend = steps.children, steps.descend, steps.ascend or stay

    def move(state: Any, way: int, depth: int, child: int) -> int:
        """Returns how many children the node has that it goes down to."""
        if way == UP:
            ascend(state, depth, child)
            return 0
        if way == DOWN and not descend(state, depth, child):
            return REFUSED
        return checked(children(state, depth + 1 if way == DOWN else 0))

    return entry_for(move, steps)


@dataclass(slots=True)
class Level:
    """A node on the explorer's path."""

    offset: int  # The length of its path, in bits.
    children: int
    child: int = -1  # The one that was last tried.


class Explorer:
    def __init__(self, kernel: Kernel, knowledge: Data = None) -> None:
        self._state = kernel.root()
        self._move = mover_for(kernel.steps).bind(self._state, 0, 0, 0)
        self._levels: list[Level] = []
        self._path = ""
        self._moves = 0
        if knowledge is not None:
            kernel.learn(self._state, knowledge)

    def tasks(self, depth: int, most: int) -> tuple[Index, ...]:
        """Where each node of that depth starts; the first task also takes what comes before."""
        starts, last_move = [], self._moves + MOVES_PER_TASK * max(most, 1_000)

        def is_task() -> bool:
            if self._moves > last_move:
                raise InputError(
                    f"the tree above depth {depth} is too large to cut into tasks; "
                    "give a smaller --depth"
                )
            return len(self._levels) > depth

        for start in self._nodes(WHOLE, is_task):
            starts.append(start)
            if len(starts) > most:
                raise InputError(
                    f"depth {depth} makes more than {most:,} tasks, which is this schedule's "
                    "limit; give a smaller --depth"
                )
        return ("", *starts[1:])

    def next_task(self, start: Index, depth: int) -> Index:
        """Where the first node of that depth starts that the knowledge leaves, from `start` on."""
        return next(self._nodes(Range(start, END), lambda: len(self._levels) > depth), END)

    def subproblems(self, range_: Range, below: int, prune: Prune, most: int) -> list[Range]:
        """Cut a range at its largest subtrees, or at the nodes so many levels below their roots.

        What is pruned stays with the subproblem before it. After `most`, the rest stay together.
        """
        top: list[int] = []  # The depth of the subtree that the walk is in.

        def is_root() -> bool:
            depth = len(self._levels)
            if not top or depth <= top[0]:
                inside = block_range(self._path)
                top[:] = (
                    [depth] if range_.start <= inside.start and inside.end <= range_.end else []
                )
            return bool(top) and depth >= top[0] + below

        nodes = (start for start in self._nodes(range_, is_root) if self._is_worth_returning(prune))
        starts = list(itertools.islice(nodes, most))
        return (
            list(map(Range, [range_.start, *starts[1:]], [*starts[1:], range_.end]))
            if starts
            else []
        )

    def _nodes(self, range_: Range, is_wanted: Callable[[], bool]) -> Iterator[Index]:
        """Walk a range, and stop at each wanted node in place of going below it."""
        while len(self._levels) > 1:
            self._up()
        self._levels = [Level(0, self._move(self._state, ROOT, 0, 0))]
        self._path = ""
        while True:
            level, point = self._levels[-1], self._path.rstrip("0")
            if point >= range_.end:
                return
            if is_wanted():
                if point >= range_.start:
                    yield point
                level.child = level.children
            elif point < range_.start and level.children:
                level.child = child_at(range_.start, level.offset, level.children) - 1
            while not self._down_to_next():
                if len(self._levels) == 1:
                    return
                self._up()

    def _down_to_next(self) -> bool:
        level, depth = self._levels[-1], len(self._levels) - 1
        while level.child + 1 < level.children:
            level.child += 1
            self._moves += 1
            children = self._move(self._state, DOWN, depth, level.child)
            if children != REFUSED:
                self._path += child_bits(level.child, level.children)
                self._levels.append(Level(len(self._path), children))
                return True
        return False

    def _up(self) -> None:
        self._levels.pop()
        self._path = self._path[: self._levels[-1].offset]
        self._move(self._state, UP, len(self._levels) - 1, self._levels[-1].child)

    def _is_worth_returning(self, prune: Prune) -> bool:
        """Whether the present node is more than a leaf; or, for "paths", more than a path."""
        if prune == "none":
            return True
        depth, forks = len(self._levels), False
        while not forks and self._down_to_next():
            self._up()
            only = self._levels[-1].child
            forks = prune == "leaves" or self._down_to_next()
            if not forks:
                self._levels[-1].child = only - 1
                self._down_to_next()
        while len(self._levels) > depth:
            self._up()
        return forks
