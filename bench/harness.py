"""What the benchmarks share: running treeswarm and the yardsticks, and printing a row."""

import functools
import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Final, NamedTuple

from treeswarm.kernels.contract import Family
from treeswarm.kernels.engine.cursor import Cursor
from treeswarm.p2p.index import WHOLE

TREESWARM: Final = (sys.executable, "-m", "treeswarm")
YARDSTICKS: Final = Path(__file__).with_name("yardsticks")

_scratch = tempfile.TemporaryDirectory(prefix="treeswarm-bench-")
SCRATCH: Final = Path(_scratch.name)
PLOTS: Final = Path("build", "bench")


class Row(NamedTuple):
    work: str
    figure: str
    detail: str = ""


def timed(*command: object, environment: Mapping[str, str] | None = None) -> tuple[float, str]:
    """A command's wall time, and what it printed."""
    began = time.perf_counter()
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, check=False, env=environment
    )
    if done.returncode not in (0, 3):
        raise RuntimeError(f"{command} failed: {done.stderr}")
    return time.perf_counter() - began, done.stdout


def run(*words: object, launcher: tuple[object, ...] = ()) -> dict[str, Any]:
    """The JSON of a fresh `treeswarm run`."""
    state = tempfile.mkdtemp(dir=SCRATCH)
    outcome: dict[str, Any] = json.loads(
        timed(*launcher, *TREESWARM, "run", *words, "--state", state, "--json")[1]
    )
    return outcome


def bare_time(family: Family) -> float:
    """Of a kernel with no node around it, in slices of a tenth of a second."""
    cursor, budget = Cursor(family.kernel(), WHOLE), 1
    knowledge, began = family.prior(), time.perf_counter()
    while not cursor.done:
        before = time.perf_counter()
        cursor.advance(budget, knowledge)
        budget *= 2 if time.perf_counter() - before < 0.05 else 1
    return time.perf_counter() - began


def search_time(*words: object, repeats: int = 1) -> float:
    """The shortest time from the job's start to its answer, through a whole node."""
    return min(float(run(*words)["stats"]["seconds"]) for _ in range(repeats))


def estimate(*words: object) -> dict[str, Any]:
    found: dict[str, Any] = json.loads(timed(*TREESWARM, "estimate", *words, "--json")[1])
    return found


@functools.cache
def yardstick(name: str) -> Path:
    timed("gcc", "-O3", "-march=native", YARDSTICKS / f"{name}.c", "-o", SCRATCH / name)
    return SCRATCH / name


def speed_up(work: str, theirs_s: float, ours_s: float) -> Row:
    return Row(work, f"{theirs_s / ours_s:.3g}×", f"{ours_s:.3g} s against {theirs_s:.3g} s")


def doubled(work: str, one_s: float, *words: object) -> Iterator[Row]:
    """Two workers against one; and what the machine allows, since cores slow each other down."""
    yield speed_up(f"{work}: two workers against one", one_s, search_time(*words, "--workers", 2))
    peers_s = search_time(*words, "--peers", 2, "--workers", 1)
    yield speed_up(f"{work}: two peers against one", one_s, peers_s)
    with ThreadPoolExecutor(2) as pool:
        both = [pool.submit(search_time, *words, "--workers", 1) for _ in range(2)]
    half_s = statistics.harmonic_mean([each.result() for each in both]) / 2
    yield speed_up(f"{work}: the ceiling, from two separate runs at once", one_s, half_s)
