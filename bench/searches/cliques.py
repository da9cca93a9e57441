"""A maximum clique, bounded by greedy colouring, with the candidates as rows of bits.

A node's children are its candidates, from the last that was coloured to the first. Each child
leaves out those that came before it.
"""

from pathlib import Path

import numpy as np

import treeswarm


def as_bits(matrix):
    padded = np.pad(np.ascontiguousarray(matrix), ((0, 0), (0, -matrix.shape[1] % 64)))
    return np.packbits(padded, axis=1, bitorder="little").view(np.uint64)


class Natural(treeswarm.Search):
    """With operations on whole rows, and arrays made as they are needed."""

    goal = "maximise"

    def __init__(self, graph: Path):
        lines = [line.split() for line in graph.read_text().splitlines()]
        n = next(int(words[2]) for words in lines if words[0] == "p")
        joined = np.zeros((n, n), np.bool_)
        for _, u, v in (words for words in lines if words[0] == "e"):
            joined[int(u) - 1, int(v) - 1] = joined[int(v) - 1, int(u) - 1] = True
        by_degree = np.argsort(-joined.sum(axis=1), kind="stable")
        self.neighbours = as_bits(joined[by_degree][:, by_degree])
        self.candidates = as_bits(np.ones((n + 1, n), np.bool_))
        self.words = self.neighbours.shape[1]
        self.vertex, self.colour = np.zeros((n, n), np.int32), np.zeros((n, n), np.int32)
        self.count = np.zeros(n + 1, np.int64)
        self.colours_left = 0

    def children(self, depth):
        uncoloured = self.candidates[depth].copy()
        count = colour = 0
        while uncoloured.any():
            colour += 1
            free = uncoloured.copy()
            for word in range(self.words):
                while free[word]:
                    bit = treeswarm.trailing_zeros(free[word])
                    free[word] ^= 1 << bit
                    uncoloured[word] ^= 1 << bit
                    free &= ~self.neighbours[64 * word + bit]
                    self.vertex[depth, count], self.colour[depth, count] = 64 * word + bit, colour
                    count += 1
        self.count[depth] = count
        return count

    def descend(self, depth, child):
        at = self.count[depth] - 1 - child
        self.candidates[depth + 1] = (
            self.candidates[depth] & self.neighbours[self.vertex[depth, at]]
        )
        for tried in self.vertex[depth, at + 1 : self.count[depth]]:
            self.candidates[depth + 1, tried // 64] &= ~(1 << tried % 64)
        self.colours_left = self.colour[depth, at] - 1
        return True

    def is_solution(self, depth):
        return True

    def value(self, depth):
        return depth

    def bound(self, depth):
        return depth + self.colours_left


class Careful(Natural):
    """With plain loops, arrays that are made once, and no sibling tried after a failed bound."""

    def __init__(self, graph: Path):
        super().__init__(graph)
        self.uncoloured, self.free = self.candidates[0].copy(), self.candidates[0].copy()

    def children(self, depth):
        uncoloured, free = self.uncoloured, self.free
        left = count = colour = 0
        for word in range(self.words):
            uncoloured[word] = self.candidates[depth, word]
            left += treeswarm.popcount(uncoloured[word])
        while count < left:
            colour += 1
            for word in range(self.words):
                free[word] = uncoloured[word]
            for word in range(self.words):
                while free[word]:
                    bit = treeswarm.trailing_zeros(free[word])
                    free[word] ^= 1 << bit
                    uncoloured[word] ^= 1 << bit
                    vertex = 64 * word + bit
                    for later in range(word, self.words):
                        free[later] &= ~self.neighbours[vertex, later]
                    self.vertex[depth, count], self.colour[depth, count] = vertex, colour
                    count += 1
        self.count[depth] = count
        return count

    @treeswarm.prune_level
    def bound(self, depth):
        return depth + self.colours_left
