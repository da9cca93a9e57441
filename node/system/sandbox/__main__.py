"""Confine this process by a policy, and then run a module in it: POLICY MODULE [ARGUMENT...]"""

import contextlib
import ctypes
import json
import os
import runpy
import signal
import sys
from pathlib import Path
from typing import Final

from treeswarm.node.system.sandbox import Policy, UnavailableError, files, system_calls

MAX_OPEN_FILES: Final = 512  # This also bounds the kernel's memory for its pipes.
MAX_QUEUED_SIGNALS: Final = 64
MAX_NEW_THREADS: Final = 4096
PR_SET_PDEATHSIG: Final = 1
CAPABILITY_VERSION_3: Final = 0x20080522


def confine(policy: Policy) -> None:
    """Raises UnavailableError or OSError, and then the process must not go on."""
    if len(list(Path("/proc/self/task").iterdir())) > 1:  # Landlock binds only the caller.
        raise UnavailableError("something in this Python starts a thread before any program runs")
    allowed_calls = system_calls.allow_list()  # Finding libseccomp runs a program.
    _limit_resources(policy)
    files.restrict(policy)
    _drop_capabilities()
    _end_with(policy.parent)
    system_calls.enforce(allowed_calls)


def _limit_resources(policy: Policy) -> None:
    import resource

    # Linux counts all of a user's threads against this limit, so it can only be a backstop.
    threads_now = int(Path("/proc/loadavg").read_text().split()[3].partition("/")[2])
    limits = {
        resource.RLIMIT_NPROC: threads_now + MAX_NEW_THREADS,
        resource.RLIMIT_NICE: 0,
        resource.RLIMIT_AS: policy.address_space_bytes,
        resource.RLIMIT_FSIZE: policy.file_bytes,
        resource.RLIMIT_NOFILE: MAX_OPEN_FILES,
        resource.RLIMIT_SIGPENDING: MAX_QUEUED_SIGNALS,
        resource.RLIMIT_CORE: 1,  # Unlike 0, this also stops a dump that is piped to a program.
    }
    for kind, wanted in limits.items():
        soft, _ = resource.getrlimit(kind)
        limit = wanted if soft == resource.RLIM_INFINITY else min(wanted, soft)
        resource.setrlimit(kind, (limit, limit))
    with contextlib.suppress(OSError):  # If the machine runs out of memory, let this go first.
        Path("/proc/self/oom_score_adj").write_text("1000")
    os.nice(max(0, policy.niceness - os.nice(0)))


def _drop_capabilities() -> None:
    """Root would get them back by running a program, which the filter forbids."""
    header, empty_sets = (ctypes.c_uint32 * 2)(CAPABILITY_VERSION_3, 0), (ctypes.c_uint32 * 6)()
    _call("capset", header, empty_sets)


def _end_with(parent: int) -> None:
    """Other children end when a pipe closes, but this one could close its end first."""
    _call("prctl", PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    if os.getppid() != parent:
        raise UnavailableError("the process to be confined is not the node's own child")


def _call(function: str, *arguments: object) -> None:
    if ctypes.CDLL(None, use_errno=True)[function](*arguments):
        raise UnavailableError(f"{function} failed: {os.strerror(ctypes.get_errno())}")


if __name__ == "__main__":
    try:
        confine(Policy(*json.loads(sys.argv.pop(1))))
    except (UnavailableError, OSError) as error:
        sys.exit(str(error))
    runpy.run_module(sys.argv.pop(1), run_name="__main__")
