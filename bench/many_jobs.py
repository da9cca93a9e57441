"""What a thousand waiting jobs cost a node."""

import os
import time
from collections.abc import Iterator
from typing import Final

from bench.footprint import node
from bench.harness import SCRATCH, TREESWARM, Row, timed
from treeswarm.kernels.families.topsorts.family import Topsorts
from treeswarm.node.control.client import ask
from treeswarm.node.jobs.spec import spec_of
from treeswarm.p2p import codec
from treeswarm.p2p.protocol.records import JobControl, JobUpdate

JOBS: Final = 1_000
STATE: Final = SCRATCH / "many-jobs"
GRAPH: Final = SCRATCH / "many-jobs.txt"


def waiting_jobs() -> Iterator[Row]:
    with node(STATE, "start", "--workers", 1) as process:
        yield _command("status, with no jobs", "status")
        began = time.perf_counter()
        job = [_submit(number) for number in range(JOBS)][-1]
        each_ms = 1000 * (time.perf_counter() - began) / JOBS
        yield Row(f"submitting {JOBS:,} jobs through the control socket", f"{each_ms:.0f} ms each")
        again = "submit", "topsorts", GRAPH, "--format", "edges"
        for words in ("status",), ("jobs", "--json"), ("result", job), ("cancel", job), again:
            yield _command(f"{words[0]}, with those jobs", *words)
        process.cpu_percent()
        time.sleep(10)
        size, load = process.memory_info().rss / 1e6, process.cpu_percent()
        yield Row("the node, without its runners", f"{size:.0f} MB", f"{load:.1f}% of a core")
        timed(*TREESWARM, "node", "stop", "--state", STATE)
        process.wait()
    yield _command("jobs, with no node running", "jobs")
    began = time.perf_counter()
    with node(STATE, "start", "--workers", 1):
        yield Row("starting the node again", f"{time.perf_counter() - began:.2f} s")


def _submit(number: int) -> str:
    """A job with 18!/2 orders to count, which never ends."""
    GRAPH.write_text(f"a{number} b\n" + "".join(f"v{each}\n" for each in range(16)))
    spec = spec_of(Topsorts, Topsorts.make_problem(GRAPH, format="edges"))
    payload = codec.pack(JobUpdate(spec.id, JobControl(), spec))
    ask(STATE / "node", "submit", payload=payload, fresh=False, kept=[])
    return spec.id


def _command(work: str, *words: object) -> Row:
    """The slowest of three, with the processor time, which a busy machine changes less."""
    before = os.times()
    slowest_s = max(timed(*TREESWARM, *words, "--state", STATE)[0] for _ in range(3))
    after = os.times()
    used_s = after.children_user + after.children_system
    used_s -= before.children_user + before.children_system
    return Row(work, f"{slowest_s:.2f} s", f"{used_s / 3:.2f} s of processor time")
