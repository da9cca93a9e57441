"""A search as text, to be defined in a script, a module or a cell."""

WORDS = """
import math

import treeswarm

class Words(treeswarm.Search):
    "The words of noughts and ones in which no ones touch."
    compiled = False

    def __init__(self, length: int, label: str = ""):
        self.length, self.word = math.floor(length), "0"

    def children(self, depth):
        return 0 if depth == self.length else 1 if self.word[-1] == "1" else 2

    def descend(self, depth, child):
        self.word += str(child)

    def ascend(self, depth, child):
        self.word = self.word[:-1]

    def is_solution(self, depth):
        return depth == self.length

    def value(self, depth):
        return self.word.count("1")

    def solution(self, depth):
        return self.word[1:]
"""


def fibonacci(n):
    """There are fibonacci(n + 2) words of n letters."""
    return n if n < 2 else fibonacci(n - 1) + fibonacci(n - 2)
