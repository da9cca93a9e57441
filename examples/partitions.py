"""Partitions counted by their sum and their parts, with sums: `treeswarm run partitions.py 12`."""

import numpy as np

import treeswarm


class Partitions(treeswarm.Search):
    """Count the partitions of n. Each node is a partition of n or less, largest part first."""

    def __init__(self, n: int):
        self.n = n
        self.total = np.zeros(n + 1, np.int64)
        self.last = np.full(n + 1, n)
        self.by_total = treeswarm.sums(n + 1)
        self.by_parts = treeswarm.sums(n + 1)  # of the partitions of n itself

    def children(self, depth):
        return min(self.last[depth], self.n - self.total[depth])

    def descend(self, depth, child):
        self.last[depth + 1] = child + 1
        self.total[depth + 1] = self.total[depth] + child + 1
        return True

    def is_solution(self, depth):
        return self.total[depth] == self.n

    def solution(self, depth):
        return self.last[1 : depth + 1]

    def tally(self, depth):
        self.by_total[self.total[depth]] += 1
        if self.is_solution(depth):
            self.by_parts[depth] += 1
