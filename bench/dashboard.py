"""What an open dashboard costs its node, by the node's processor time with and without it."""

import contextlib
import json
import subprocess
import sys
import time
import urllib.request
from collections.abc import Iterator
from typing import Final

import psutil

from bench.crowded_node import JOBS, PEERS
from bench.harness import SCRATCH, TREESWARM, Row

BROWSERS: Final = 20
ROUNDS: Final = 3
SPELL_S: Final = 10.0
CROWDED: Final = (sys.executable, "-m", "bench.crowded_node")


def cost() -> Iterator[Row]:
    yield _cost("one peer, and no job", TREESWARM)
    yield _cost(f"{PEERS} peers and {JOBS:,} jobs", CROWDED)


def _cost(swarm: str, program: tuple[str, ...]) -> Row:
    state = "--state", str(SCRATCH / f"dashboard-{program[-1]}")
    with _running(*program, "node", "start", "--workers", "0", *state) as node:
        assert node.stdout
        while b"is up" not in node.stdout.readline() and node.poll() is None:
            pass
        with _running(*TREESWARM, "dashboard", "--listen", "127.0.0.1:0", *state) as dashboard:
            assert dashboard.stdout
            url, process = dashboard.stdout.readline().decode().strip(), psutil.Process(node.pid)
            _spell(process, url, BROWSERS)  # The node is still saving its new jobs.
            spells = [_spell(process, url, n) for _ in range(ROUNDS) for n in (0, BROWSERS)]
    alone, watched = (sum(share for share, _ in spells[at::2]) / ROUNDS for at in (0, 1))
    pace_s = ROUNDS * SPELL_S / sum(answers for _, answers in spells)
    return Row(
        f"{BROWSERS} browsers; {swarm}",
        f"{watched - alone:.2%} of a core",
        f"{watched:.2%} against {alone:.2%}; news every {pace_s:.1f} s",
    )


def _spell(node: psutil.Process, url: str, browsers: int) -> tuple[float, int]:
    """The node's share of a core while each browser asks every second, and its answers."""
    began, used_s, heard = time.monotonic(), sum(node.cpu_times()[:2]), set()
    while time.monotonic() < began + SPELL_S:
        if browsers:
            with urllib.request.urlopen(f"{url}data") as response:
                heard.add(json.load(response)["heard_at"])
        time.sleep(1 / max(1, browsers))
    return (sum(node.cpu_times()[:2]) - used_s) / (time.monotonic() - began), len(heard)


@contextlib.contextmanager
def _running(*command: str) -> Iterator["subprocess.Popen[bytes]"]:
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        try:
            yield process
        finally:
            process.kill()
