"""Scale with real processes: many peers that sleep in place of computing, and MPI's own costs."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Final

import psutil

from bench.harness import SCRATCH, TREESWARM, Row, run, speed_up, timed

MPIEXEC: Final = Path(sys.executable).with_name("mpiexec")
WORK_EACH_S: Final = 30
IDLE_S: Final = 10
# A slice may last ten times its setting while it uses no processor, so this makes it four naps,
# and one after a steal. With one always, 64 peers spend most of a core between slices.
ONE_SLEEPER: Final = ("--workers", 1, "--slice", 0.004)


def sleeping_peers(peers: int = 64) -> Iterator[Row]:
    yield _efficiency(f"{peers} processes on ZeroMQ", peers, (), ("--peers", peers))


def sleeping_ranks(ranks: int = 16) -> Iterator[Row]:
    yield _efficiency(f"{ranks} MPI ranks", ranks, (MPIEXEC, "-n", ranks), ("--mpi",))


def two_ranks() -> Iterator[Row]:
    job = ("langford", 19, "--mpi", "--workers", 1)
    one_s, two_s = (run(*job, launcher=(MPIEXEC, "-n", n))["stats"]["seconds"] for n in (1, 2))
    yield speed_up("L(2,19), two MPI ranks against one", one_s, two_s)


def idle_rank() -> Iterator[Row]:
    """The job is cut into one task, so all ranks but one have nothing to do."""
    state = Path(tempfile.mkdtemp(dir=SCRATCH))
    job = ("sleepers", 10**6, "--schedule", "static", "--depth", 0, *ONE_SLEEPER)
    command = (MPIEXEC, "-n", 4, *TREESWARM, "run", *job, "--mpi", "--state", state)
    with subprocess.Popen(
        list(map(str, command)),
        env=with_sleepers(),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    ) as launcher:
        try:
            while not list(state.glob("runs/*/*.previous")):  # By now the start is well past.
                if launcher.poll() is not None:
                    raise RuntimeError(f"{command} failed")
                time.sleep(0.1)
            shares = sorted(_shares_of_a_core(launcher.pid))[:-1]
        finally:
            launcher.terminate()
    yield Row("an idle MPI rank", f"{max(shares):.1%} of a core", f"the most of 3, in {IDLE_S} s")


def _efficiency(
    work: str, peers: int, launcher: tuple[object, ...], options: tuple[object, ...]
) -> Row:
    from bench.sleepers import NAP_US  # It imports numba, which other benchmarks are spared.

    naps = peers * WORK_EACH_S * 10**6 // NAP_US
    command = (*launcher, *TREESWARM, "run", "sleepers", naps, *ONE_SLEEPER, *options)
    state = tempfile.mkdtemp(dir=SCRATCH)
    _, printed = timed(*command, "--state", state, "--json", environment=with_sleepers())
    outcome = json.loads(printed)
    if outcome["result"] != {"count": naps}:
        raise RuntimeError(f"{naps} naps were counted as {outcome['result']}")
    stats = outcome["stats"]
    return Row(
        f"{work}, asleep for {WORK_EACH_S} s each",
        f"{WORK_EACH_S / stats['seconds']:.1%} efficient",
        f"{stats['seconds']:.1f} s, {stats['steals']:,} steals, "
        f"active ratio {stats['active_ratio']:.1%}, load {psutil.getloadavg()[0]:.1f}",
    )


def _shares_of_a_core(launcher: int) -> list[float]:
    ranks = [p for p in psutil.Process(launcher).children(recursive=True) if not p.children()]
    for rank in ranks:
        rank.cpu_percent()
    time.sleep(IDLE_S)
    return [rank.cpu_percent() / 100 for rank in ranks]


def with_sleepers() -> dict[str, str]:
    """An environment in which `bench.sleepers` is an installed family."""
    package = SCRATCH / "site" / "sleepers-0.dist-info"
    package.mkdir(parents=True, exist_ok=True)
    (package / "METADATA").write_text("Metadata-Version: 2.1\nName: sleepers\nVersion: 0\n")
    (package / "entry_points.txt").write_text(
        "[treeswarm.families]\nsleepers = bench.sleepers:Sleepers\n"
    )
    folders = (package.parent, Path(__file__).parents[1])
    return {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, folders))}
