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
STOPPED_S: Final = 0.92  # Of each second.


def cores_left(load: Load, workers: int) -> frozenset[int] | None:
    """The cores to search on, which may be none. None if there is room for everybody."""
    taken = math.ceil(load.others - NOISE_CORES)
    left = len(load.by_core) - taken
    if taken <= 0 or left >= workers:
        return None
    return frozenset(sorted(load.by_core, key=load.by_core.__getitem__)[: max(0, left)])


class BackOff:
    def __init__(self) -> None:
        self._moved: set[int] = set()
        self._stopped: list[int] = []
        self._timer: asyncio.TimerHandle | None = None

    def apply(self, runners: Iterable[int], cores: frozenset[int] | None) -> None:
        """For the next second. A runner that is no longer named is let go."""
        self._continue()
        moved = set(runners) if cores else set()
        for pid in self._moved - moved:
            _move(pid, allowed_cores())
        for pid in moved:
            _move(pid, cores or ())
        self._moved = moved
        if cores is not None and not cores:
            self._stopped = list(runners)
            self._signal("SIGSTOP")
            self._timer = asyncio.get_running_loop().call_later(STOPPED_S, self._continue)

    def release(self) -> None:
        self.apply((), None)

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


def _move(runner: int, cores: Iterable[int]) -> None:
    """With its threads, and the programs that it runs."""
    if sys.platform == "linux":
        with contextlib.suppress(psutil.Error):
            leader = psutil.Process(runner)
            for process in (leader, *leader.children(recursive=True)):
                with contextlib.suppress(psutil.Error, OSError):
                    for thread in process.threads():
                        os.sched_setaffinity(thread.id, cores)
