"""Numerical semigroups of a genus, by Fromentin and Hivert's decomposition numbers.

`ways[g, x]` is the number of ways to write x as a sum of two members, so a generator has just one.
A child removes a generator that is no smaller than the conductor.
"""

import numpy as np

import treeswarm


class Natural(treeswarm.Search):
    """With a row assignment, and a store under an `if`."""

    def __init__(self, genus: int):
        self.genus, self.width = genus, 3 * genus + 3
        self.ways = np.zeros((genus + 1, self.width), np.uint8)
        self.ways[0] = np.arange(self.width) // 2 + 1
        self.conductor = np.ones(genus + 1, np.int64)
        self.multiplicity = np.ones(genus + 1, np.int64)

    def children(self, depth):
        return 0 if depth == self.genus else self.multiplicity[depth]

    def descend(self, depth, child):
        removed = self.conductor[depth] + child
        if self.ways[depth, removed] != 1:
            return False
        self.ways[depth + 1] = self.ways[depth]
        for number in range(removed, self.width):
            if self.ways[depth, number - removed]:
                self.ways[depth + 1, number] -= 1
        self.note(depth, removed)
        return True

    def note(self, depth, removed):
        least = self.multiplicity[depth]
        self.multiplicity[depth + 1] = least + 1 if removed == least else least
        self.conductor[depth + 1] = removed + 1

    def is_solution(self, depth):
        return depth == self.genus


class Careful(Natural):
    """With plain loops that have no branches."""

    def descend(self, depth, child):
        removed = self.conductor[depth] + child
        parent, row = self.ways[depth], self.ways[depth + 1]
        if parent[removed] != 1:
            return False
        for number in range(self.width):
            row[number] = parent[number]
        for member in range(self.width - removed):
            row[removed + member] -= parent[member] != 0
        self.note(depth, removed)
        return True
