"""Searches that misbehave. Each notes, in the file `$IMPORTERS`, which process has imported it."""

import ctypes
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import ClassVar

import numpy as np

import treeswarm

if "IMPORTERS" in os.environ:
    with Path(os.environ["IMPORTERS"]).open("a") as importers:
        print(os.getpid(), file=importers)


class Bits(treeswarm.Search):
    """It has 2**levels solutions, and writes far out of bounds at the one numbered `wild`."""

    def __init__(self, levels: int, wild: int = -1):
        self.levels, self.wild = levels, wild
        self.number = np.zeros(levels + 1, np.int64)

    def children(self, depth):
        return 2 if depth < self.levels else 0

    def descend(self, depth, child):
        self.number[depth + 1] = 2 * self.number[depth] + child
        return True

    def is_solution(self, depth):
        if depth == self.levels and self.number[depth] == self.wild:
            self.number[self.levels << 40] = 1
        return depth == self.levels


class Slow(Bits):
    compiled = False

    def is_solution(self, depth):
        time.sleep(0.01)
        return depth == self.levels


class Stuck(Bits):
    """A step starts a process, writes a note, and never gives up the GIL."""

    compiled = False

    def __init__(self, note: str):
        super().__init__(0)
        self.note = note

    def is_solution(self, depth):
        sleeper = subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(300)"])
        seen = {"processes": [os.getpid(), sleeper.pid], "environment": dict(os.environ)}
        Path(f"{self.note}.new").write_text(json.dumps(seen))
        Path(f"{self.note}.new").rename(self.note)
        ctypes.PyDLL(None).sleep(300)


class Fussy(Bits):
    """In a runner, its `__init__` runs a statement."""

    compiled = False

    def __init__(self, statement: str):
        super().__init__(1)
        if "TREESWARM_SCRATCH" in os.environ:
            exec(statement)


def larger(one, other):
    return np.where(one > other, one, other)


class Sevenths(Bits):
    """The numbers that leave 3 when divided by 7. It shares the largest of each parity."""

    compiled = False
    goal = "maximise"
    shared: ClassVar = {"largest": larger}

    def __init__(self, levels: int):
        super().__init__(levels)
        self.largest = np.zeros(2, np.int64)

    def is_solution(self, depth):
        number = self.number[depth]
        if depth == self.levels and number % 7 == 3:
            self.largest[number % 2] = max(self.largest[number % 2], number)
            return True
        return False

    def value(self, depth):
        return self.number[depth]

    def solution(self, depth):
        return f"number {self.number[depth]}"
