"""A user's search for tests of commands: it needs no compiling, and can be made to miscount."""

import os
import time

import treeswarm


class Coins(treeswarm.Search):
    """The 2**tosses ways that some coins can fall. With MISCOUNT set, it finds too many."""

    compiled = False

    def __init__(self, tosses: int, milliseconds: int = 0):
        self.tosses, self.milliseconds = tosses, milliseconds

    def children(self, depth):
        return 2 if depth < self.tosses else 0

    def descend(self, depth, child):
        return True

    def is_solution(self, depth):
        time.sleep(self.milliseconds / 1000)
        return depth >= self.tosses - ("MISCOUNT" in os.environ)
