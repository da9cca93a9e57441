"""How much of this process's cores other programs use. No treeswarm process counts as another."""

import contextlib
import time
from collections.abc import Sequence
from pathlib import PurePath
from typing import Any, NamedTuple

import psutil

from treeswarm.node.system.host import allowed_cores


class Descendant(NamedTuple):
    """A process below this one."""

    pid: int
    branch: int  # The child of this process that it is, or descends from.
    cores: float


class Load(NamedTuple):
    others: float  # In cores.
    by_core: dict[int, float]  # The share of each that went to threads of the usual priority.
    descendants: tuple[Descendant, ...] = ()


class Known(NamedTuple):
    """A treeswarm process, or one that it has started."""

    process: psutil.Process
    parent: int
    branch: int | None
    overlap: float  # The share of its cores that are this process's too.
    cpu_s: float = 0.0  # With that of the children that it has waited for.
    recent_s: float = 0.0  # Since the last reading.


def is_treeswarm(command: Sequence[str]) -> bool:
    if "-m" in command[1:4]:
        module = command[command.index("-m") + 1 :][:1]
        return any(name.partition(".")[0] == "treeswarm" for name in module)
    return any(PurePath(word).name in ("treeswarm", "treeswarm.exe") for word in command[:2])


class LoadMeter:
    """It takes treeswarm's time from the cores' total, so that short-lived programs count too."""

    def __init__(self) -> None:
        self._ours: dict[int, Known] = {}
        self._others: set[int] = set()
        self._seen: set[int] = set()
        self._own = psutil.Process().pid
        self._times, self._read_at = psutil.cpu_times(percpu=True), time.monotonic()
        self._own_cpu_s(set(allowed_cores()))

    def read(self) -> Load:
        """Since the last reading."""
        before, began = self._times, self._read_at
        self._times, self._read_at = psutil.cpu_times(percpu=True), time.monotonic()
        elapsed_s = max(self._read_at - began, 0.01)
        # psutil lists only the cores that are online, so their numbers may not be its indices.
        known = min(len(before), len(self._times))
        cores = [core for core in allowed_cores() if core < known] or list(range(known))

        def spent_s(core: int, *kinds: str) -> float:
            return _sum(self._times[core], kinds) - _sum(before[core], kinds)

        busy_s = sum(spent_s(core, "user", "system", "nice") for core in cores)
        others_s = max(0.0, busy_s - self._own_cpu_s(set(cores)))
        by_core = {core: spent_s(core, "user", "system") / elapsed_s for core in cores}
        descendants = tuple(
            Descendant(pid, known.branch, known.recent_s / elapsed_s)
            for pid, known in self._ours.items()
            if known.branch
        )
        return Load(min(others_s / elapsed_s, len(cores)), by_core, descendants)

    def _own_cpu_s(self, cores: set[int]) -> float:
        self._find_processes(cores)
        total_s = 0.0
        for pid, known in list(self._ours.items()):
            try:
                times = known.process.cpu_times()
            except psutil.Error:
                del self._ours[pid]
                if known.parent in self._ours and psutil.LINUX:  # Its time is now its parent's.
                    total_s -= known.cpu_s * known.overlap
            else:
                cpu_s = _sum(times, ("user", "system", "children_user", "children_system"))
                total_s += (cpu_s - known.cpu_s) * known.overlap
                self._ours[pid] = known._replace(cpu_s=cpu_s, recent_s=cpu_s - known.cpu_s)
        return max(0.0, total_s)

    def _find_processes(self, cores: set[int]) -> None:
        pids = set(psutil.pids())
        for pid in sorted(pids - self._others - self._ours.keys()):
            with contextlib.suppress(psutil.Error):
                process = psutil.Process(pid)
                parent = process.ppid()
                if pid == self._own or parent in self._ours or is_treeswarm(process.cmdline()):
                    theirs = set(getattr(process, "cpu_affinity", lambda: cores)())
                    above = self._ours.get(parent)
                    branch = pid if parent == self._own else above.branch if above else None
                    overlap = len(theirs & cores) / len(theirs)
                    self._ours[pid] = Known(process, parent, branch, overlap)
        # Each is looked at twice, since at first it may have been between fork and exec.
        self._others, self._seen = (pids & self._seen) - self._ours.keys(), pids


def _sum(times: Any, kinds: Sequence[str]) -> float:
    return float(sum(getattr(times, kind, 0.0) for kind in kinds))
