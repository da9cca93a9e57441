"""A search that crawls until its test lets it go, so that no machine is too late to take part."""

import os
import time

import treeswarm


class NoTwoHeads(treeswarm.Search):
    """The runs of tosses that have no two heads in a row. With MISCOUNT set, it finds too many."""

    compiled = False

    def __init__(self, tosses: int):
        self.tosses = tosses
        self.path = [0] * (tosses + 1)

    def children(self, depth):
        return 2 if depth < self.tosses else 0

    def descend(self, depth, child):
        self.path[depth + 1] = child
        return not (child and self.path[depth])

    def is_solution(self, depth):
        if not os.path.exists(os.environ["GATE"]):  # noqa: PTH110, since Path is slower
            time.sleep(0.02)
        return depth >= self.tosses - ("MISCOUNT" in os.environ)
