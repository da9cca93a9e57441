"""What a lasting node and its runner add to a job: to a long one, and to a trivial one."""

import json
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from bench.footprint import node
from bench.harness import SCRATCH, TREESWARM, Row, bare_time, timed
from treeswarm.kernels.families.golomb.family import Golomb
from treeswarm.kernels.families.langford.family import Langford
from treeswarm.node.control.client import ask


def overhead() -> Iterator[Row]:
    """The bare kernel runs at the same time, so that both meet the same noise."""
    state = SCRATCH / "overhead"
    with node(state, "start", "--workers", 1, "--nice", 0):
        for family, words in (
            (Langford(Langford.make_problem(19)), ("langford", 19)),
            (Golomb(Golomb.make_problem(15, limit=150)), ("golomb", 15, "--limit", 150)),
        ):
            timed(*TREESWARM, "warm", family.name)
            with ThreadPoolExecutor(1) as pool:
                bare = pool.submit(bare_time, family)
                job = _submit(state, *words)
                shown = timed(*TREESWARM, "result", job, "--wait", "--json", "--state", state)[1]
            node_s, bare_s = json.loads(shown)["stats"]["seconds"], bare.result()
            yield Row(
                f"{family.title()} through a node and its runner, over its bare kernel",
                f"{node_s / bare_s - 1:+.1%}",
                f"{node_s:.3g} s against {bare_s:.3g} s",
            )


def trivial_job() -> Iterator[Row]:
    """The best of several, since the first compiles or starts a runner."""
    run_s = min(timed(*TREESWARM, "run", "langford", 7)[0] for _ in range(6))
    yield Row("a trivial job, warm: `run`", f"{run_s:.2f} s")
    state, times = SCRATCH / "trivial", []
    with node(state, "start"):
        for n in (3, 4, 7, 8, 11, 12):
            began = time.perf_counter()
            view = ask(
                state / "node", "result", job=_submit(state, "langford", n), wait=True, report=False
            )
            assert view["status"] == "done"
            times.append(time.perf_counter() - began)
    first = f"{times[0]:.2f} s when a runner has to start"
    yield Row("a trivial job, warm: from `submit` to its result", f"{min(times):.2f} s", first)


def _submit(state: Path, *words: object) -> str:
    return timed(*TREESWARM, "submit", *words, "--state", state)[1].strip()
