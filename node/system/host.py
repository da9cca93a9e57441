"""What this machine has to offer, and how to be a good guest on it."""

import contextlib
import math
import os
import socket
import sys
from pathlib import Path


def host_name() -> str:
    return socket.gethostname().partition(".")[0] or "localhost"


def allowed_cores() -> list[int]:
    """The numbers of the cores that this process may run on."""
    cores = os.sched_getaffinity(0) if sys.platform == "linux" else range(os.cpu_count() or 1)
    return sorted(cores)


def within_quota(cores: int) -> int:
    """That many cores, or fewer if this process's container has a quota."""
    with contextlib.suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores


def usable_cores() -> int:
    return within_quota(len(allowed_cores()))


def usable_memory_bytes() -> int:
    """The machine's memory, or less if this process's container has a limit."""
    import psutil

    memory = psutil.virtual_memory().total
    with contextlib.suppress(OSError, ValueError):
        memory = min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return memory


def share_of_cores(cores: int, peers: int, number: int) -> int:
    """The workers for one of several peers on the same cores."""
    return max(1, cores // peers + (number < cores % peers))


def deal_cores(allowed: list[list[int]], most: int) -> list[int]:
    """The workers for each of several processes on one host, given the cores that each may use.

    At most `most` cores are dealt, each to whichever process that may use it has the fewest.
    """
    takers: dict[int, list[int]] = {}
    for process, cores in enumerate(allowed):
        for core in cores:
            takers.setdefault(core, []).append(process)
    dealt = [0] * len(allowed)
    for core in sorted(takers, key=lambda core: len(takers[core])):
        dealt[min(takers[core], key=dealt.__getitem__)] += 1
    workers = [max(1, count) for count in dealt]
    while sum(workers) > max(most, len(workers)):
        workers[workers.index(max(workers))] -= 1
    return workers


def lower_thread_priority(niceness: int) -> None:
    """On Linux only the calling thread yields, so the node still answers on a busy machine."""
    with contextlib.suppress(OSError):
        if sys.platform == "win32":
            import psutil

            if niceness:
                psutil.Process().nice(psutil.BELOW_NORMAL_PRIORITY_CLASS)
        else:
            os.setpriority(os.PRIO_PROCESS, 0, niceness)
