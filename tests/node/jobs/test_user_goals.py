"""Sums, real values, cutoffs and gaps, through the commands and between processes."""

import json
import math

import pytest

from tests.node.lab import wait_for

SEARCHES = """
import math
import time

import treeswarm

class Bits(treeswarm.Search):
    compiled = False

    def __init__(self, n: int, nap: float = 0.0, offset: float = 0.0):
        self.n, self.nap, self.offset, self.ones = n, nap, offset, [0] * (n + 1)

    def children(self, depth):
        time.sleep(self.nap)
        return 3 if depth < self.n else 0

    def descend(self, depth, child):
        self.ones[depth + 1] = self.ones[depth] + child
        return child < 2

    def is_solution(self, depth):
        return depth == self.n

class Counted(Bits):
    by_ones = treeswarm.sums(12)

    def tally(self, depth):
        self.by_ones[self.ones[depth]] -= (depth == self.n) << 70

class Most(Bits):
    goal = "maximise"

    def value(self, depth):
        return self.ones[depth] / 4 + self.offset

    def bound(self, depth):
        return (self.ones[depth] + self.n - depth + 1) / 4 + self.offset
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "bits.py").write_text(SEARCHES)
    return tmp_path / "bits.py"


@pytest.mark.slow
def test_sums_outlive_a_crash_and_are_shown_by_a_node_without_the_code(lab, file):
    watcher = lab.node("watcher", "--workers", 0)
    first, second = (lab.node(name, "--load", file, via=watcher) for name in ("first", "second"))
    job = first.submit(f"{file}:Counted", 10, "--nap", 0.002)
    wait_for(lambda: watcher.status()["jobs"] and watcher.job(job)["progress"] > 0)
    second.wait_until_searching()

    second.kill()

    totals = [-math.comb(10, ones) << 70 for ones in range(12)]
    assert watcher.result(job)["result"] == {"count": 1024, "sums": {"by_ones": totals}}


def test_a_cutoff_in_a_job_file_and_nodes_by_kind(lab, file):
    (job_file := file.with_name("most.toml")).write_text(
        'family = "bits.py:Most"\nn = 4\ncutoff = 1.1'
    )

    view = lab.json("run", job_file, "--workers", 1)
    assert view["result"] == {"value": None, "solution": None, "cutoff": 1.1}
    assert (view["stats"]["entered"], view["stats"]["refused"], view["stats"]["nodes"]) == (
        5,
        8,
        13,
    )

    text = lab.treeswarm("run", job_file, "--cutoff", "-2", "--offset", "inf", "--json").stdout
    assert json.loads(text, parse_constant=pytest.fail)["result"]["value"] == math.inf
    assert "cutoff needs the goal" in lab.refusal("run", f"{file}:Counted", 4, "--cutoff", 1)


@pytest.mark.slow
def test_an_unfinished_job_shows_its_gap(lab, file):
    node = lab.node("alone", "--load", file)
    job = node.submit(f"{file}:Most", 60, "--nap", 0.001)
    wait_for(lambda: node.job(job)["best"])

    running = lab.json("result", job, "--state", node.state, status=3)
    stopped = lab.treeswarm("run", f"{file}:Most", 60, "--time-limit", 0.1, "--workers", 1)

    assert (running["bound"], running["gap"]) == (15.25, 15.25 - running["best"]["value"])
    assert "no solution is better than 15.25" in stopped.stdout
