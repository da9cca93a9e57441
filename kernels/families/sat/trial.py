"""A trial of the look-ahead on one cube, to forecast how long the whole of it would take."""

import bisect
import math
import time
from typing import Final, NamedTuple

from treeswarm.kernels.contract import Data, Kernel
from treeswarm.kernels.engine.cursor import Cursor
from treeswarm.p2p.index import block_range

FEWEST_NODES: Final = 32  # in a stride
STRIDE_S: Final = 0.01
SIGNIFICANT_BITS: Final = 60


class Mark(NamedTuple):
    seconds: float
    share_done: float


class Trial:
    """It has a cursor of its own, so the worker's stays at the cube, which stays whole."""

    def __init__(self, kernel: Kernel, path: str) -> None:
        self.nodes, self.seconds = 0, 0.0
        self.model: bytes | None = None
        self._kernel, self._path = kernel, path
        self._cursor: Cursor | None = None
        self._marks = [Mark(0.0, 0.0)]

    @property
    def done(self) -> bool:
        return self.model is not None or (self._cursor is not None and self._cursor.done)

    def run_until(self, seconds: float, knowledge: Data) -> None:
        """Search until the trial has had that long in all."""
        while self.seconds < seconds and not self.done:
            began = time.thread_time()
            cursor = self._cursor = self._cursor or Cursor(self._kernel, block_range(self._path))
            stride = int(self.nodes * STRIDE_S / max(self.seconds, 8 * STRIDE_S))
            self.nodes += cursor.advance(max(stride, FEWEST_NODES), knowledge)
            self.model = cursor.discovered()
            cursor.finished()
            self.seconds += time.thread_time() - began
            if not cursor.done:
                bits = cursor.range.start[len(self._path) :][:SIGNIFICANT_BITS]
                self._marks.append(Mark(self.seconds, int(bits or "0", 2) / 2 ** len(bits)))

    def forecast_s(self) -> float:
        """By the pace of the trial's later part: branches that fell at once say nothing."""
        now = self._marks[-1]
        then = self._marks[max(bisect.bisect(self._marks, (now.seconds / 3, 1.0)) - 1, 0)]
        gain = now.share_done - then.share_done
        if gain <= 0:
            return math.inf
        return now.seconds + (1 - now.share_done) * (now.seconds - then.seconds) / gain
