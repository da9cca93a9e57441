"""What this machine has to offer, and how to be a good guest on it."""

import contextlib
import math
import os
import socket
import sys
from pathlib import Path
from typing import Final

from treeswarm.node.system import cgroups

IDLE_CLASS_NICENESS: Final = 15
POWER_SUPPLIES: Final = Path("/sys/class/power_supply")


def host_name() -> str:
    return socket.gethostname().partition(".")[0] or "localhost"


def allowed_cores() -> list[int]:
    """The numbers of the cores that this process may run on."""
    cores = os.sched_getaffinity(0) if sys.platform == "linux" else range(os.cpu_count() or 1)
    return sorted(cores)


def within_quota(cores: int) -> int:
    """That many cores, or fewer if a cgroup of this process has a quota."""
    quota = cgroups.cpu_quota()
    return cores if quota is None else min(cores, math.ceil(quota))


def usable_cores() -> int:
    return within_quota(len(allowed_cores()))


def memory() -> tuple[cgroups.Memory, ...]:
    """The machine's, and that of each cgroup of this process that has less."""
    import psutil

    machine = psutil.virtual_memory()
    limits = [each for each in cgroups.memory_limits() if each.total_bytes < machine.total]
    return cgroups.Memory(machine.total, machine.available), *limits


def usable_memory_bytes() -> int:
    return min(each.total_bytes for each in memory())


def is_on_battery() -> bool:
    import psutil

    try:
        battery = psutil.sensors_battery()
    except Exception:  # Some systems lack the call, and some drivers answer it with nonsense.
        return False
    is_discharging = battery is not None and battery.power_plugged is False
    return is_discharging and (sys.platform != "linux" or has_own_battery(POWER_SUPPLIES))


def has_own_battery(supplies: Path) -> bool:
    """On a Linux desktop, psutil takes the battery of a wireless mouse for the machine's."""
    for events in supplies.glob("*/uevent"):
        with contextlib.suppress(OSError, ValueError):
            is_battery = events.with_name("type").read_text().strip() == "Battery"
            if is_battery and "POWER_SUPPLY_SCOPE=Device" not in events.read_text():
                return True
    return False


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

            if niceness >= IDLE_CLASS_NICENESS:
                psutil.Process().nice(psutil.IDLE_PRIORITY_CLASS)
            elif niceness:
                psutil.Process().nice(psutil.BELOW_NORMAL_PRIORITY_CLASS)
        else:
            os.setpriority(os.PRIO_PROCESS, 0, niceness)
