"""What a thousand waiting jobs cost a node."""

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
        empty_s = _command("status")
        began = time.perf_counter()
        job = [_submit(number) for number in range(JOBS)][-1]
        each_ms = 1000 * (time.perf_counter() - began) / JOBS
        yield Row(f"submitting {JOBS:,} jobs through the control socket", f"{each_ms:.0f} ms each")
        again = "submit", "topsorts", GRAPH, "--format", "edges"
        for words in ("status",), ("jobs", "--json"), ("result", job), ("cancel", job), again:
            detail = f"`status` with no jobs: {empty_s:.2f} s" * (words[0] == "status")
            yield Row(f"{words[0]}, with those jobs", f"{_command(*words):.2f} s", detail)
        process.cpu_percent()
        time.sleep(10)
        size, load = process.memory_info().rss / 1e6, process.cpu_percent()
        yield Row("the node, without its runners", f"{size:.0f} MB", f"{load:.1f}% of a core")
        timed(*TREESWARM, "node", "stop", "--state", STATE)
        process.wait()
    yield Row("jobs, with no node running", f"{_command('jobs'):.2f} s")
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


def _command(*words: object) -> float:
    """The slowest of three."""
    return max(timed(*TREESWARM, *words, "--state", STATE)[0] for _ in range(3))
