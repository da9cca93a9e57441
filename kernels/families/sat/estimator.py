"""Knuth's estimate of the size of a cube's tree, from the depths of random dives."""

import random
import time
from typing import Final

import numpy as np

from treeswarm.kernels.contract import Kernel
from treeswarm.kernels.engine.cursor import Cursor
from treeswarm.kernels.families.sat.kernel import LookAhead
from treeswarm.kernels.families.sat.tree import STEPS, SatState
from treeswarm.p2p.index import block_range

DEEPEST: Final = 40  # A dive that gets so far has shown that the tree is too large.


class KnuthEstimator(Kernel):
    """A cursor that seeks a random block is a dive, and its state shows how far it got."""

    steps = STEPS

    def __init__(self, look_ahead: LookAhead) -> None:
        self._look_ahead, self._rng = look_ahead, random.Random(0)
        self.aim("")

    def root(self) -> SatState:
        self._state = self._look_ahead.root()
        return self._state

    def aim(self, path: str) -> None:
        """Start afresh, on the cube with that path."""
        self._path, self._dives, self._total, self._seconds = path, 0, 0, 0.0

    def size(self, seconds: float) -> float:
        """In nodes, after diving for that long in all. It is right on average, but mostly low."""
        while not self._dives or (self._seconds < seconds and self._total < 1 << DEEPEST):
            began = time.thread_time()
            self._dives, self._total = self._dives + 1, self._total + (2 << self._dive())
            self._seconds += time.thread_time() - began
        return self._total / self._dives

    def _dive(self) -> int:
        turns = "".join(self._rng.choices("01", k=DEEPEST + 1))
        cube_depth = 1 + len(self._path)
        Cursor(self, block_range(self._path + turns + "1")).advance(1 + cube_depth + DEEPEST)
        return int(np.count_nonzero(self._state.levels["turn"][cube_depth + 1 :][:DEEPEST]))
