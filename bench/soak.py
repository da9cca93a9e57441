"""Twenty minutes of L(2,32) on four real nodes, one of which is killed and restarted every 10 s."""

import contextlib
import itertools
import statistics
import time
from collections.abc import Iterator
from typing import Final

from bench.footprint import node
from bench.harness import SCRATCH, TREESWARM, Row, timed
from treeswarm.node.control.client import ask

KILL_EVERY_S: Final = 10.0
KILLS: Final = 120
QUARTERS: Final = 4


def churn() -> Iterator[Row]:
    watched, *others = (SCRATCH / f"soak-{number}" for number in range(4))
    readings = []
    with contextlib.ExitStack() as everything:
        process = everything.enter_context(node(watched, "start", "--workers", 1))
        invite = timed(*TREESWARM, "node", "invite", "--state", watched)[1].strip()
        lives = {state: everything.enter_context(contextlib.ExitStack()) for state in others}
        for state, life in lives.items():
            life.enter_context(node(state, "join", invite, "--workers", 1))
        timed(*TREESWARM, "submit", "langford", 32, "--state", watched)
        sent = 0
        for state in itertools.islice(itertools.cycle(others), KILLS):
            began = time.monotonic()
            lives[state].close()
            lives[state].enter_context(node(state, "start", "--workers", 1))
            time.sleep(max(0.0, began + KILL_EVERY_S - time.monotonic()))
            before, sent = sent, ask(watched / "node", "status")["sent_bytes"]
            saved = sum(path.stat().st_size for path in watched.glob("node/*.checkpoint"))
            traffic = (sent - before) / (time.monotonic() - began)
            readings.append((process.memory_info().rss / 1e6, saved / 1e3, traffic / 1e3))
    measures = ("memory, MB", "checkpoint, kB", "traffic, kB/s")
    for measure, values in zip(measures, zip(*readings, strict=True), strict=True):
        size = KILLS // QUARTERS
        means = [statistics.fmean(values[at : at + size]) for at in range(0, KILLS, size)]
        figures = ", ".join(f"{mean:.3g}" for mean in means)
        yield Row(f"under churn, one peer's {measure}", figures, "the mean of each 5 minutes")
