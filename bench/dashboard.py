"""What an open dashboard costs its node, by the node's processor time with and without it."""

import contextlib
import json
import subprocess
import sys
import time
import urllib.request
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean
from typing import Final

import psutil

from bench.crowded_node import JOBS, PEERS
from bench.harness import SCRATCH, TREESWARM, Row
from treeswarm.node.control.client import ask

BROWSERS: Final = 20
# So many look in each spell. In this order, a steady drift in the node's own load cancels out.
SPELLS: Final = (0, BROWSERS, BROWSERS, 0) * 2
ANSWERS: Final = 50
SPELL_S: Final = 10.0
CROWDED: Final = (sys.executable, "-m", "bench.crowded_node")


def cost() -> Iterator[Row]:
    yield _cost("one peer, and no job", TREESWARM)
    yield _cost(f"{PEERS} peers and {JOBS:,} jobs", CROWDED)


def _cost(swarm: str, program: tuple[str, ...]) -> Row:
    folder = SCRATCH / f"dashboard-{program[-1]}"
    state = "--state", str(folder)
    with _running(*program, "node", "start", "--workers", "0", *state) as node:
        assert node.stdout
        while b"is up" not in node.stdout.readline() and node.poll() is None:
            pass
        with _running(*TREESWARM, "dashboard", "--listen", "127.0.0.1:0", *state) as dashboard:
            assert dashboard.stdout
            url, process = dashboard.stdout.readline().decode().strip(), psutil.Process(node.pid)
            for _ in range(2):  # The node is still saving its new jobs.
                _spell(process, url, BROWSERS)
            spells = [(browsers, *_spell(process, url, browsers)) for browsers in SPELLS]
        answer_s = _answer_cost_s(process, folder)
    alone, watched = (fmean(share for n, share, _ in spells if n == m) for m in (0, BROWSERS))
    pace_s = SPELL_S / fmean(answers for browsers, _, answers in spells if browsers)
    return Row(
        f"{BROWSERS} browsers; {swarm}",
        f"{watched - alone:.2%} of a core",
        f"{watched:.2%} against {alone:.2%}; {1000 * answer_s:.2g} ms every {pace_s:.1f} s",
    )


def _answer_cost_s(node: psutil.Process, folder: Path) -> float:
    """From answers in quick succession, beside which the node's other work is small."""
    version = ask(folder / "node", "overview")["version"]
    used_s = sum(node.cpu_times()[:2])
    for _ in range(ANSWERS):
        version = ask(folder / "node", "overview", since=version)["version"]
    return float(sum(node.cpu_times()[:2]) - used_s) / ANSWERS


def _spell(node: psutil.Process, url: str, browsers: int) -> tuple[float, int]:
    """The node's share of a core while each browser asks every second, and its answers."""
    began, used_s, heard = time.time(), sum(node.cpu_times()[:2]), set()
    while time.time() < began + SPELL_S:
        if browsers:
            with urllib.request.urlopen(f"{url}data") as response:
                heard.add(json.load(response)["heard_at"] or 0)
        time.sleep(1 / max(1, browsers))
    share = (sum(node.cpu_times()[:2]) - used_s) / (time.time() - began)
    return share, sum(when >= began for when in heard)


@contextlib.contextmanager
def _running(*command: str) -> Iterator["subprocess.Popen[bytes]"]:
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        try:
            yield process
        finally:
            process.kill()
