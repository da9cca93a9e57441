"""A volunteer's rate, against that of the same machine as a member.

The two search the same job at the same time, in separate swarms, so both meet the same noise. A
rate is the nodes for each second of CPU time, of the node and its runner together, times the share
of the time for which the worker had work.
"""

import queue
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Final, NamedTuple

import psutil

from bench.footprint import node
from bench.harness import SCRATCH, TREESWARM, Row, bare_time, speed_up, timed
from treeswarm.kernels.families.golomb.family import Golomb
from treeswarm.kernels.families.langford.family import Langford
from treeswarm.node.control.client import ask
from treeswarm.node.jobs.builder import PreparedJob, build_job
from treeswarm.node.monitoring.formatting import rounded
from treeswarm.node.runner.loan_search import LoanSearch
from treeswarm.p2p.index import WHOLE, Range
from treeswarm.p2p.protocol.effects import Assign
from treeswarm.p2p.protocol.events import Report
from treeswarm.p2p.protocol.loans import Terms
from treeswarm.p2p.protocol.records import Options, Schedule, WorkItem
from treeswarm.p2p.protocol.volunteers import policy

# The two search different parts of the tree, so it must be one whose nodes all cost the same.
JOB: Final = ("uts", "T1", "--levels", 22)
SETTLE_S: Final = 20.0  # For the volunteer to pass its first checks.
MEASURE_S: Final = 45.0
TRIES: Final = 3
POLL_S: Final = 0.25  # Not more often, since the answers cost the node CPU time too.
ONE_WORKER: Final = ("--workers", 1, "--nice", 0)


class Reading(NamedTuple):
    nodes: int
    busy_s: float
    node_cpu_s: float
    runner_cpu_s: float
    at: float


class Rate(NamedTuple):
    per_cpu_s: float
    busy_share: float
    node_share: float  # Of the CPU time, that which the runner did not have.

    def __str__(self) -> str:
        return (
            f"{rounded(self.per_cpu_s)} nodes per CPU second, {self.node_share:.1%} of it in the "
            f"node, busy {self.busy_share:.1%}"
        )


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


def loans() -> Iterator[Row]:
    """What searching in loans costs a tuned kernel: a whole tree both ways, with no node."""
    for family in (
        Langford(Langford.make_problem(17, skolem=True)),
        Golomb(Golomb.make_problem(14, limit=126)),
    ):
        prepared = build_job(family, Schedule())
        tries = [(_whole(prepared), _in_loans(prepared)) for _ in range(TRIES)]
        whole_s, loans_s = map(min, zip(*tries, strict=True))
        yield speed_up(f"{family.title()} in loans, against in one piece", whole_s, loans_s)


def _whole(prepared: PreparedJob) -> float:
    began = time.process_time()
    bare_time(prepared.family)
    return time.process_time() - began


def _in_loans(prepared: PreparedJob) -> float:
    """The loans are as short as a newcomer's first."""
    reports: list[Report] = []
    left: Range | None = WHOLE
    slice_nodes, began = 10_000, time.process_time()
    while left:
        budget = round(slice_nodes * policy.FIRST_LOAN_S / policy.SLICE_S)
        terms = Terms(prepared.family.prior(), slice_nodes, budget)
        order = Assign(0, "", WorkItem(left), Options(), terms=terms)
        LoanSearch(queue.SimpleQueue(), reports.append, prepared, order).run()
        last = reports.pop()
        left, slice_nodes = last.left, max(1, round(policy.SLICE_S * last.nodes / last.busy_s))
    return time.process_time() - began


def _of_member(state: Path, job: str) -> tuple[int, float]:
    (peer,) = ask(state / "node", "result", job=job, wait=False, report=False)["stats"]["peers"]
    return peer["nodes"], peer["busy_seconds"]


def _of_volunteer(state: Path) -> tuple[int, float]:
    view = ask(state / "node", "status")["volunteer"]
    return view["nodes"], view["busy_seconds"]


def _measure(process: psutil.Process, effort: Callable[[], tuple[int, float]]) -> Rate:
    first = _next_reading(process, effort)
    time.sleep(MEASURE_S)
    nodes, busy_s, node_s, runner_s, wall_s = (
        after - before for before, after in zip(first, _next_reading(process, effort), strict=True)
    )
    cpu_s = node_s + runner_s
    return Rate(nodes / cpu_s, min(1.0, busy_s / wall_s), node_s / cpu_s)


def _next_reading(process: psutil.Process, effort: Callable[[], tuple[int, float]]) -> Reading:
    """Nodes are counted only when a worker reports, so it is taken just after a report."""
    before = effort()
    while (now := effort()) == before:
        time.sleep(POLL_S)
    node_s, *runners_s = (sum(e.cpu_times()[:2]) for e in (process, *process.children(True)))
    return Reading(*now, node_s, sum(runners_s), time.monotonic())
