"""The shortest tour of points in the plane, with real values: `treeswarm run tour.py POINTS`."""

from pathlib import Path
from typing import Annotated

import numpy as np

import treeswarm


class Tour(treeswarm.Search):
    """Find the shortest closed tour. A solution lists the points in order, from point 0."""

    goal = "minimise"

    def __init__(self, points: Annotated[Path, "The coordinates of a point on each line."]):
        places = np.loadtxt(points, ndmin=2)
        if len(places) < 2:
            raise treeswarm.InputError("a tour needs at least two points")
        self.n = len(places)
        self.distance = np.sqrt(((places[:, None] - places) ** 2).sum(axis=2))
        apart = self.distance + np.diag(np.full(self.n, np.inf))
        self.nearest = np.argsort(apart, axis=1, kind="stable")
        self.shortest = apart.min(axis=1)
        self.order = np.zeros(self.n, np.int64)
        self.is_visited = np.arange(self.n) == 0
        self.excess = 0.0  # of the legs so far, over the shortest legs from the same points
        self.least = self.shortest.sum()

    def children(self, depth):
        return self.n - 1 if depth < self.n - 1 else 0

    def descend(self, depth, child):
        here = self.order[depth]
        there = self.nearest[here, child]
        if self.is_visited[there]:
            return False
        self.is_visited[there] = True
        self.order[depth + 1] = there
        self.excess += self.distance[here, there] - self.shortest[here]
        return True

    def ascend(self, depth, child):
        self.is_visited[self.order[depth + 1]] = False

    def is_solution(self, depth):
        return depth == self.n - 1

    def solution(self, depth):
        return self.order

    def value(self, depth):
        length = 0.0
        for leg in range(self.n):
            length += self.distance[self.order[leg - 1], self.order[leg]]
        return length

    @treeswarm.prune_level  # The nearest point comes first, so each child's bound is no better.
    def bound(self, depth):
        return self.least + self.excess
