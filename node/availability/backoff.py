"""Giving way by measured load, where Linux lets no priority count against other logins.

The runners are moved off the cores that other programs want. If those want every core, the runners
are stopped for most of each second, and so a job still ends.
"""

import asyncio
import contextlib
import math
import os
import signal
import sys
from collections.abc import Iterable
from typing import Final

import psutil

from treeswarm.node.system.host import allowed_cores
from treeswarm.node.system.load import Load

NOISE_CORES: Final = 0.25  # A program that shares its core with a worker or two still shows more.
MIN_RUNNING_S: Final = 0.08  # Of each second.
MIN_CORE_SHARE: Final = 0.02  # For each worker.


def cores_left(load: Load, workers: int) -> frozenset[int] | None:
    """The cores to search on, which may be none. None if there is room for everybody."""
    taken = math.ceil(load.others - NOISE_CORES)
    left = len(load.by_core) - taken
    if taken <= 0 or left >= workers:
        return None
    return frozenset(sorted(load.by_core, key=load.by_core.__getitem__)[: max(0, left)])


def running_time(last_s: float, core_share: float) -> float:
    """How much of the next second to run, given the last one's, and what each worker got from it.

    Against a program in the runners' own group, their nice value does count. To stop them as well
    would starve them.
    """
    factor = min(2.0, MIN_CORE_SHARE / max(core_share, 1e-9))
    return min(max(last_s * factor, MIN_RUNNING_S), 1.0)


class BackOff:
    def __init__(self, workers: int) -> None:
        self._workers = max(1, workers)
        self._moved: set[int] = set()
        self._stopped: list[int] = []
        self._running_s = 1.0
        self._timer: asyncio.TimerHandle | None = None

    def apply(self, runners: list[int], load: Load) -> None:
        """For the next second. A runner that is no longer named is let go."""
        self._continue()
        cores = cores_left(load, self._workers)
        theirs = [each for each in load.descendants if each.branch in runners]
        self._move({each.pid for each in theirs} if cores else set(), cores or ())
        if cores or cores is None or not theirs:
            self._running_s = 1.0
            return
        core_share = sum(each.cores for each in theirs) / min(self._workers, len(load.by_core))
        self._running_s = running_time(self._running_s, core_share)
        if self._running_s < 1:
            self._stopped = runners
            self._signal("SIGSTOP")
            loop = asyncio.get_running_loop()
            self._timer = loop.call_later(1 - self._running_s, self._continue)

    def release(self) -> None:
        self._continue()
        self._move(set(), ())
        self._running_s = 1.0

    def _move(self, pids: set[int], cores: Iterable[int]) -> None:
        for pid in self._moved - pids:
            _set_cores(pid, allowed_cores())
        for pid in pids:
            _set_cores(pid, cores)
        self._moved = pids

    def _continue(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._signal("SIGCONT")
        self._stopped = []

    def _signal(self, name: str) -> None:
        if sys.platform == "linux":
            for group in self._stopped:
                with contextlib.suppress(OSError):
                    os.killpg(group, signal.Signals[name])


def _set_cores(pid: int, cores: Iterable[int]) -> None:
    if sys.platform == "linux":
        with contextlib.suppress(psutil.Error):
            for thread in psutil.Process(pid).threads():
                with contextlib.suppress(OSError):
                    os.sched_setaffinity(thread.id, cores)
