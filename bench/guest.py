"""What a node costs the machine's owner, and what giving way costs the node."""

import contextlib
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Final

import psutil

from bench.harness import SCRATCH, TREESWARM, Row, timed
from treeswarm.node.control.client import ask

SETTLE_S: Final = 3.0
MEASURE_S: Final = 10.0
ROUNDS: Final = 7
# In a CPU cgroup a node cannot use autogroups, and weighs as much as any other login. So does this.
WITHOUT_AUTOGROUPS: Final = (
    sys.executable,
    "-c",
    "from treeswarm.node.system import autogroups; autogroups.are_in_effect = lambda: False\n"
    "from treeswarm.node.cli import main; main()",
)


def owners_share() -> Iterator[Row]:
    """Both are pinned to one core and their processor times compared, so other load cancels out."""
    pinned = ("taskset", "--cpu-list", max(os.sched_getaffinity(0)))
    for title, program, options in (
        ("by default", TREESWARM, ()),
        ("backing off by load, as in a CPU cgroup", WITHOUT_AUTOGROUPS, ()),
        ("at --nice 0", TREESWARM, ("--nice", 0)),
    ):
        with _node((*pinned, *program), *options) as (node, state):
            timed(*TREESWARM, "submit", "langford", 28, "--state", state)
            while not ask(state / "node", "status")["peers"][0]["rate"]:
                time.sleep(0.2)
            with _login(*pinned, sys.executable, "-c", "while True: pass") as owner:
                time.sleep(SETTLE_S)
                before = _cpu_s(owner), _cpu_s(node)
                time.sleep(MEASURE_S)
                owner_s, node_s = _cpu_s(owner) - before[0], _cpu_s(node) - before[1]
        yield Row(
            f"the share of its core that a program from another login keeps, {title}",
            f"{owner_s / (owner_s + node_s):.1%}",
            f"{owner_s:.2f} s against the node's {node_s:.2f} s",
        )


def idle_rate() -> Iterator[Row]:
    """It needs an idle machine. The two nodes take turns, each with a worker for every core."""
    with _node(TREESWARM) as (_, guest), _node(TREESWARM, "--nice", 0) as (_, plain):
        times = [(_job_s(guest), _job_s(plain)) for _ in range(1 + ROUNDS)][1:]  # The first warms.
    ratios = [plain_s / guest_s for guest_s, plain_s in times]
    yield Row(
        "a node's rate on an idle machine, over its rate at --nice 0",
        f"{statistics.median(ratios):.3f}",
        f"{min(ratios):.3f} to {max(ratios):.3f}, in jobs of {times[0][1]:.2g} s",
    )


def _job_s(state: Path) -> float:
    words = ("submit", "langford", 17, "--skolem", "--fresh", "--state", state)
    job = timed(*TREESWARM, *words)[1].strip()
    return float(
        ask(state / "node", "result", job=job, wait=True, report=False)["stats"]["seconds"]
    )


@contextlib.contextmanager
def _login(*command: object) -> Iterator[psutil.Popen]:
    words = list(map(str, command))
    with psutil.Popen(
        words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, start_new_session=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def _node(program: tuple[object, ...], *options: object) -> Iterator[tuple[psutil.Popen, Path]]:
    state = Path(tempfile.mkdtemp(dir=SCRATCH))
    with _login(*program, "node", "start", *options, "--state", state) as node:
        if not any(b"is up" in line for line in node.stderr):
            raise RuntimeError("the node did not start")
        yield node, state


def _cpu_s(process: psutil.Process) -> float:
    """With its children's. The usual figure counts only hundredths of a second."""
    total_ns = 0
    for each in (process, *process.children(recursive=True)):
        for thread in Path(f"/proc/{each.pid}/task").glob("*/schedstat"):
            with contextlib.suppress(OSError):
                total_ns += int(thread.read_text().split()[0])
    return total_ns / 1e9
