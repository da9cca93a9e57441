"""Jobs from Python: a sweep over a class that was never compiled, and a thousand futures."""

import concurrent.futures
import os
import threading
import time
from collections.abc import Iterator
from typing import Final
from unittest import mock

import treeswarm
from bench.footprint import node
from bench.harness import SCRATCH, Row

JOBS: Final = 13
FUTURES: Final = 1_000
WATCHED_S: Final = 5.0

# As text, so that it is defined in `__main__`, as a notebook's class is.
CELL: Final = """
import numpy as np
import treeswarm

class Compositions(treeswarm.Search):
    def __init__(self, n: int):
        self.left = np.full(n + 2, n)

    def children(self, depth):
        return self.left[depth]

    def descend(self, depth, child):
        self.left[depth + 1] = child

    def is_solution(self, depth):
        return self.left[depth] == 0
"""


def sweep() -> Iterator[Row]:
    state, search = SCRATCH / "sweep", _defined()
    empty_cache = mock.patch.dict(os.environ, TREESWARM_CACHE=str(SCRATCH / "sweep-cache"))
    with empty_cache, node(state, "start", "--nice", 0) as process:
        began, runners, ended_s = time.perf_counter(), set(), []
        with treeswarm.connect(state) as swarm:
            jobs: dict[concurrent.futures.Future[treeswarm.Result], int] = {
                swarm.submit(search, n): n for n in range(5, 5 + JOBS)
            }
            for job in concurrent.futures.as_completed(jobs):
                assert job.result()["count"] == 2 ** (jobs[job] - 1)
                ended_s.append(time.perf_counter() - began)
                runners.update(process.children())
        used_s = sum(sum(each.cpu_times()[:2]) for each in (process, *runners))
    yield Row(
        f"{JOBS} small jobs of a new compiled class",
        f"{ended_s[-1]:.1f} s",
        f"the first after {ended_s[0]:.1f} s; runners: {len(runners)}; "
        f"{used_s:.1f} s of processor time",
    )


def futures() -> Iterator[Row]:
    state, search = SCRATCH / "futures", _defined()
    with node(state, "start", "--workers", 0) as process, treeswarm.connect(state) as swarm:
        threads, began = threading.active_count(), time.perf_counter()
        jobs = [swarm.submit(search, 100 + n) for n in range(FUTURES)]
        each_ms = 1000 * (time.perf_counter() - began) / FUTURES
        yield Row(f"submitting {FUTURES:,} jobs of a class", f"{each_ms:.0f} ms each")
        process.cpu_percent()
        before_s = time.process_time()
        concurrent.futures.wait(jobs, WATCHED_S)
        yield Row(
            "waiting for their futures",
            f"{(time.process_time() - before_s) / WATCHED_S:.1%} of a core",
            f"threads: {threading.active_count() - threads}; "
            f"the node takes {process.cpu_percent():.1f}%",
        )


def _defined() -> type[treeswarm.Search]:
    namespace: dict[str, object] = {"__name__": "__main__"}
    exec(CELL, namespace)
    search = namespace["Compositions"]
    assert isinstance(search, type)
    return search
