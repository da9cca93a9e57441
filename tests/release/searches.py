"""Searches that sleep at each leaf, so that they last long enough to be shared and stopped."""

import time
from typing import ClassVar

import numpy as np

import treeswarm


class Leaves(treeswarm.Search):
    compiled = False

    def __init__(self, levels: int):
        self.levels = levels
        self.path = [0] * levels
        self.deepest = np.zeros(1, np.int64)

    def children(self, depth):
        return 2 if depth < self.levels else 0

    def descend(self, depth, child):
        self.path[depth] = child
        self.deepest[0] = max(self.deepest[0], depth + 1)
        return True

    def is_solution(self, depth):
        time.sleep(0.01 * (depth == self.levels))
        return depth == self.levels


class Heaviest(Leaves):
    goal = "maximise"
    shared: ClassVar = {"deepest": np.maximum}

    def value(self, depth):
        return sum(self.path)
