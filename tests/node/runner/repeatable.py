"""Small searches of the kinds that examples/ lacks, whose counts of nodes depend on knowledge."""

from typing import ClassVar

import numpy as np

import treeswarm


class Subsets(treeswarm.Search):
    """The heaviest subset within a limit, with the bound in a shared array."""

    shared: ClassVar = {"heaviest": np.maximum}

    def __init__(self, items: int):
        self.weights = np.arange(1, items + 1) ** 3 * 7919 % 100_003
        self.limit = int(self.weights.sum() // 2)
        self.rest = self.weights.sum() - np.cumsum(self.weights)
        self.weight = np.zeros(items + 1, np.int64)
        self.heaviest = np.zeros(1, np.int64)

    def children(self, depth):
        return 2 if depth < len(self.weights) else 0

    def descend(self, depth, child):
        weight = self.weight[depth + 1] = self.weight[depth] + child * self.weights[depth]
        return weight <= self.limit and weight + self.rest[depth] > self.heaviest[0]

    def is_solution(self, depth):
        self.heaviest[0] = max(self.heaviest[0], self.weight[depth])
        return False


class PlainSubsets(Subsets):
    compiled = False


class Words(treeswarm.LegacySearch):
    """Binary words with no two ones together."""

    def __init__(self, length: int):
        self.length, self.root, self.budget = length, "", 20

    def search(self, node, budget):
        stack, count = [node], 0
        while stack and budget:
            word, budget = stack.pop(), budget - 1
            self.note(word)
            if len(word) == self.length:
                count += 1
            else:
                stack += [word + last for last in "10" if word[-1:] + last != "11"]
        return count, stack[::-1]

    def note(self, word):
        pass


class NotedWords(Words):
    shared: ClassVar = {"most_ones": np.maximum}

    def __init__(self, length: int):
        super().__init__(length)
        self.most_ones = np.zeros(1, np.int64)

    def note(self, word):
        self.most_ones[0] = max(self.most_ones[0], word.count("1"))
