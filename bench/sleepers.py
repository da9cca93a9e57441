"""A family whose workers sleep in place of computing, so that a few cores can stand for many.

A node holds some naps, and splits them between two children, at random from 1:15 to 15:1. A node
with one nap is a leaf, and takes it. So the count, and the work, are known beforehand.
"""

import time
from typing import Annotated, Final, NamedTuple

import numpy as np
from numba import types

from treeswarm.kernels.contract import Family, Kernel, Problem, Steps, whole_number
from treeswarm.kernels.engine.steps import Integers, Tally, step

NAP_US: Final = 10_000
NAP_NODES: Final = 1_000  # What a nap counts for, so that the nodes between naps hardly do.
MAX_NAPS: Final = 10**8
MAX_DEPTH: Final = 512  # 15/16 of the naps, this many times over, is less than one.
PRIME: Final = (1 << 31) - 1
MONOTONIC: Final = time.CLOCK_MONOTONIC

clock_gettime = types.ExternalFunction("clock_gettime", types.int32(types.int32, types.uintp))
usleep = types.ExternalFunction("usleep", types.int32(types.uint32))


class Path(NamedTuple):
    naps: Integers
    seeds: Integers
    clock: Integers  # a timespec
    overslept_us: Integers  # one number


@step
def now_us(path: Path) -> int:
    clock_gettime(MONOTONIC, path.clock.ctypes.data)
    return int(path.clock[0] * 1_000_000 + path.clock[1] // 1_000)


@step
def nap(path: Path) -> None:
    # The system wakes a sleeper late, so the next nap is that much shorter. Time spent between
    # naps is the swarm's overhead, and is not made up for.
    due_us, began_us = NAP_US - path.overslept_us[0], now_us(path)
    usleep(max(0, due_us))
    path.overslept_us[0] = now_us(path) - began_us - due_us


@step
def children(path: Path, depth: int) -> int:
    return 2 if path.naps[depth] > 1 else 0


@step
def descend(path: Path, depth: int, child: int) -> bool:
    naps, seed = path.naps[depth], path.seeds[depth]
    first = max(1, naps * (1 + seed % 15) // 16)
    path.naps[depth + 1] = naps - first if child else first
    path.seeds[depth + 1] = (seed * seed + 48271 * (child + 1)) % PRIME
    return True


@step
def visit(path: Path, depth: int, tally: Tally) -> int:
    if path.naps[depth] > 1:
        return 0
    nap(path)
    tally.counts[0] += 1
    return NAP_NODES


class SleepersKernel(Kernel):
    steps = Steps(children, descend, visit)

    def __init__(self, naps: int) -> None:
        self._naps = naps

    def root(self) -> Path:
        naps, seeds = np.full(MAX_DEPTH, self._naps, np.int64), np.ones(MAX_DEPTH, np.int64)
        return Path(naps, seeds, np.zeros(2, np.int64), np.zeros(1, np.int64))


class Sleepers(Family):
    name = "sleepers"
    tree_version = 1
    is_repeatable = True

    @staticmethod
    def make_problem(naps: Annotated[int, "How many naps of 10 ms."]) -> Problem:
        """Sleep through a lopsided tree, and count the naps."""
        return {"naps": naps}

    def __init__(self, problem: Problem) -> None:
        self._naps = whole_number(problem.get("naps"), "naps", 1, MAX_NAPS)

    def title(self) -> str:
        return f"{self._naps:,} naps"

    def kernel(self) -> Kernel:
        return SleepersKernel(self._naps)
