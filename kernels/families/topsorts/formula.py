"""Counting topological sorts without building them.

Parts with no relation between them interleave freely, and parts that follow one another multiply.
In a part that splits neither way, the sorts are the paths through its lattice of down-sets.
"""

import functools
import math
from collections.abc import Sequence
from typing import Final

from treeswarm.kernels.families.topsorts.poset import Poset, members

BITS_PER_STEP: Final = 1024  # Long masks and counts cost more time, and more memory.


class _OutOfStepsError(Exception):
    pass


@functools.lru_cache(
    maxsize=4
)  # `make_problem` finds out whether it can be done, and `kernel` asks again.
def count_sorts(poset: Poset, most_steps: int) -> int | None:
    """The number of sorts, or None if it takes more steps. A step is about 2 microseconds."""
    try:
        return _Counter(poset, most_steps).count()
    except _OutOfStepsError:
        return None


class _Counter:
    def __init__(self, poset: Poset, most_steps: int) -> None:
        self._poset, self._steps_left = poset, most_steps
        self._related = [before | after for before, after in zip(*poset, strict=True)]
        self._unrelated = [~related for related in self._related]

    def count(self) -> int:
        total, parts = 1, [(1 << len(self._related)) - 1]
        while parts:
            part = parts.pop()
            if part.bit_count() == 1:
                continue
            if len(pieces := self._components(part, self._related)) > 1:
                total *= _interleavings([piece.bit_count() for piece in pieces])
                parts += pieces
            elif len(pieces := self._components(part, self._unrelated)) > 1:
                parts += pieces
            else:
                total *= self._count_by_down_sets(part)
        return total

    def _components(self, part: int, neighbours: Sequence[int]) -> list[int]:
        components = []
        while part:
            whole, frontier = part, part & -part
            part ^= frontier
            while frontier and part:
                self._spend(1)
                vertex = frontier.bit_length() - 1
                reached = neighbours[vertex] & part
                frontier ^= reached | 1 << vertex
                part ^= reached
            components.append(whole ^ part)
        return components

    def _count_by_down_sets(self, part: int) -> int:
        """Take a ready vertex at a time, merging the ways that leave the same set behind."""
        before = self._poset.before
        covers = {vertex: self._least(self._poset.after[vertex] & part) for vertex in members(part)}
        # The ready vertices are the least of those left, so they tell one down-set from another.
        layer = {sum(1 << vertex for vertex in self._least(part)): [part, 1]}
        cost = 1 + part.bit_length() // BITS_PER_STEP
        for _ in covers:
            following: dict[int, list[int]] = {}
            for ready, (left, ways) in layer.items():
                if 1 << ready.bit_count() > self._steps_left:  # Each subset makes a down-set.
                    raise _OutOfStepsError
                for vertex in members(ready):
                    self._spend(cost + len(covers[vertex]) // 4)
                    rest, next_ready = left ^ 1 << vertex, ready ^ 1 << vertex
                    for head in covers[vertex]:
                        if not before[head] & rest:
                            next_ready |= 1 << head
                    following.setdefault(next_ready, [rest, 0])[1] += ways
            layer = following
        return layer[0][1]

    def _least(self, vertices: int) -> list[int]:
        """Those of a set that no other of it precedes."""
        least, unseen = [], vertices
        while unseen:
            self._spend(1)
            vertex = next(members(unseen))
            unseen &= ~(self._poset.after[vertex] | 1 << vertex)
            if not self._poset.before[vertex] & vertices:
                least.append(vertex)
        return least

    def _spend(self, steps: int) -> None:
        self._steps_left -= steps
        if self._steps_left < 0:
            raise _OutOfStepsError


def _interleavings(sizes: Sequence[int]) -> int:
    ways, placed = 1, 0
    for size in sizes:
        placed += size
        ways *= math.comb(placed, size)
    return ways
