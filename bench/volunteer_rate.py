"""A volunteer's rate, against that of the same machine as a member.

The two search the same job at the same time, in separate swarms, so both meet the same noise. A
rate is the nodes for each second of CPU time, of the node and its runner together, times the share
of the time for which the worker had work.
"""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Final, NamedTuple

import psutil

from bench.footprint import node
from bench.harness import SCRATCH, TREESWARM, Row, timed
from treeswarm.node.control.client import ask
from treeswarm.node.monitoring.formatting import rounded

# The two search different parts of the tree, so it must be one whose nodes all cost the same.
JOB: Final = ("uts", "T1", "--levels", 22)
SETTLE_S: Final = 20.0  # For the volunteer to pass its first checks.
MEASURE_S: Final = 45.0
POLL_S: Final = 0.05
ONE_WORKER: Final = ("--workers", 1, "--nice", 0)


class Reading(NamedTuple):
    nodes: int
    busy_s: float
    cpu_s: float
    at: float


class Rate(NamedTuple):
    per_cpu_s: float
    busy_share: float

    def __str__(self) -> str:
        return f"{rounded(self.per_cpu_s)} nodes per CPU second, busy {self.busy_share:.1%}"


def rate() -> Iterator[Row]:
    timed(*TREESWARM, "warm", JOB[0])
    alone, lender, helper = (SCRATCH / name for name in ("alone", "lender", "helper"))
    with node(alone, "start", *ONE_WORKER) as member, node(lender, "start", *ONE_WORKER):
        invite = timed(*TREESWARM, "node", "invite", "--role", "volunteer", "--state", lender)[1]
        with node(helper, "join", invite, *ONE_WORKER) as volunteer:
            for state in lender, alone:
                job = timed(*TREESWARM, "submit", *JOB, "--state", state)[1].strip()
            time.sleep(SETTLE_S)
            with ThreadPoolExecutor(2) as pool:
                efforts = partial(_of_member, alone, job), partial(_of_volunteer, helper)
                ours, theirs = pool.map(_measure, (member, volunteer), efforts)
    ratio = (theirs.per_cpu_s * theirs.busy_share) / (ours.per_cpu_s * ours.busy_share)
    yield Row("a volunteer's rate, over a member's", f"{ratio:.1%}", f"{theirs}; against {ours}")


def _of_member(state: Path, job: str) -> tuple[int, float]:
    (peer,) = ask(state / "node", "result", job=job, wait=False, report=False)["stats"]["peers"]
    return peer["nodes"], peer["busy_seconds"]


def _of_volunteer(state: Path) -> tuple[int, float]:
    view = ask(state / "node", "status")["volunteer"]
    return view["nodes"], view["busy_seconds"]


def _measure(process: psutil.Process, effort: Callable[[], tuple[int, float]]) -> Rate:
    first = _next_reading(process, effort)
    time.sleep(MEASURE_S)
    nodes, busy_s, cpu_s, wall_s = (
        after - before for before, after in zip(first, _next_reading(process, effort), strict=True)
    )
    return Rate(nodes / cpu_s, min(1.0, busy_s / wall_s))


def _next_reading(process: psutil.Process, effort: Callable[[], tuple[int, float]]) -> Reading:
    """Nodes are counted only when a worker reports, so it is taken just after a report."""
    before = effort()
    while (now := effort()) == before:
        time.sleep(POLL_S)
    cpu_s = sum(sum(each.cpu_times()[:2]) for each in (process, *process.children(recursive=True)))
    return Reading(*now, cpu_s, time.monotonic())
