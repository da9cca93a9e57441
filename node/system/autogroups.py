"""Priority between logins, on Linux.

Linux shares the processor equally between sessions, which it calls autogroups, and a nice value
counts only within one (see sched(7)). So a runner that is to yield gets a session of its own, and
the node sets that session's nice value. Unlike a thread's, this one may be put back without
privilege, so a runner can compile at the usual priority and search at a low one.
"""

import asyncio
import contextlib
import functools
import math
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Final

from treeswarm.node.system import cgroups

# This leaves a search 5% of a core that another program wants, so that it still ends.
SEARCH_NICENESS: Final = 13
MAX_NICENESS: Final = 19
WEIGHT_STEP: Final = 1.25  # From one nice value to the next.
MAX_RUNNERS: Final = 6  # More weigh over a tenth of a login, even at the lowest priority.
RETRY_S: Final = 0.11  # Without privilege, the whole machine may make ten changes a second.


@functools.cache
def are_in_effect() -> bool:
    """A CPU cgroup overrides them."""
    try:
        is_enabled = Path("/proc/sys/kernel/sched_autogroup_enabled").read_text().strip() == "1"
    except OSError:
        return False
    return is_enabled and not cgroups.is_in_cpu_group()


def are_needed(niceness: int) -> bool:
    return niceness > 0 and are_in_effect()


def session_niceness(niceness: int, runners: int) -> int:
    """For each of so many searching runners, so that together they weigh as much as one."""
    steps = math.ceil(math.log(max(1, runners), WEIGHT_STEP))
    return min(min(niceness, SEARCH_NICENESS) + steps, MAX_NICENESS)


class Sessions:
    """Keeps the nice values of some children's sessions as they are wanted."""

    def __init__(self) -> None:
        self._written: dict[int, int] = {}
        self._retry: asyncio.TimerHandle | None = None

    def want(self, niceness_by_pid: Mapping[int, int]) -> None:
        self._written = {pid: self._written.get(pid, 0) for pid in niceness_by_pid}
        if self._retry:
            self._retry.cancel()
        for pid, niceness in niceness_by_pid.items():
            if self._written[pid] != niceness:
                if not _write(pid, niceness):
                    loop = asyncio.get_running_loop()
                    self._retry = loop.call_later(RETRY_S, self.want, niceness_by_pid)
                    return
                self._written[pid] = niceness


def _write(pid: int, niceness: int) -> bool:
    """Returns False if it is too soon after another change."""
    with contextlib.suppress(OSError):
        try:
            if sys.platform == "linux" and os.getsid(pid) == pid:  # Never the user's own session.
                Path(f"/proc/{pid}/autogroup").write_text(str(niceness))
        except BlockingIOError:
            return False
    return True
