"""A user's own search: from a file, on a swarm, in worker processes, and from Python."""

import asyncio
import random
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import treeswarm
from tests.node.lab import ENDLESS_JOB, wait_for

QUEENS = Path(__file__).parents[3] / "examples" / "queens.py"

WORDS = """
import os
import time

import treeswarm

class Words(treeswarm.Search):
    "The words of noughts and ones in which no ones touch: a Fibonacci number of them."
    compiled = False

    def __init__(self, length: int, nap: float = 0.0, crash: bool = False):
        self.length, self.nap, self.crash, self.word = length, nap, crash, "0"

    def children(self, depth):
        return 0 if depth == self.length else 1 if self.word[-1] == "1" else 2

    def descend(self, depth, child):
        self.word += str(child)

    def ascend(self, depth, child):
        self.word = self.word[:-1]

    def is_solution(self, depth):
        time.sleep(self.nap)
        if self.crash and depth == self.length:
            os._exit(7)
        return depth == self.length

    def solution(self, depth):
        return self.word[1:]
"""

ZEROS = """
from pathlib import Path

import treeswarm

class Zeros(treeswarm.LegacySearch):
    def __init__(self, file: Path):
        self.root, self.content = None, file.read_bytes()

    def search(self, node, budget):
        return self.content.count(0), []
"""


@pytest.fixture
def words(tmp_path):
    (tmp_path / "words.py").write_text(WORDS)
    return tmp_path / "words.py"


@pytest.mark.slow
def test_a_file_runs_on_several_peers_and_stops_at_a_first_answer(lab):
    assert lab.json("run", QUEENS, 10, "--peers", 2)["result"] == {"count": 724}  # OEIS A000170

    columns = lab.json("run", QUEENS, 20, "--goal", "first")["result"]["solution"]

    for line in (lambda r, c: c, lambda r, c: r + c, lambda r, c: r - c):
        assert len({line(*queen) for queen in enumerate(columns)}) == 20


@pytest.mark.slow
def test_a_peer_without_the_code_or_with_other_code_sits_out_and_says_why(lab, words):
    other = lab.folder / "other.py"
    other.write_text(WORDS.replace("else 2", "else 3"))
    loaded = lab.node("loaded", "--load", words)
    bare = lab.node("bare", via=loaded)
    lab.node("other", "--load", other, via=loaded)

    assert loaded.result(bare.submit(words, 10))["result"] == {"count": 144}
    job = loaded.submit(words, 60)

    wait_for(lambda: sum(job in peer["sits_out"] for peer in loaded.peers().values()) == 2)
    assert "--accept-code, or with --load" in loaded.peers()["bare"]["sits_out"][job]
    assert "other code" in loaded.peers()["other"]["sits_out"][job]

    bare.submit(words, 60)  # Now it is its own owner's code.

    wait_for(lambda: bare.peers()["bare"]["state"] == "working")


def test_uncompiled_steps_get_a_process_each_and_a_killed_one_loses_nothing(lab, words):
    path = lab.folder / "words.txt"
    run = lab.spawn("run", words, 14, "--nap", 0.002, "--workers", 2, "--list", path)
    wait_for(lambda: path.exists() and path.stat().st_size)
    first, second = sorted(psutil.Process(run.pid).children(), key=psutil.Process.create_time)[:2]

    first.kill()

    assert run.wait(120) == 0
    every = (f"{number:014b}" for number in range(1 << 14))
    assert sorted(path.read_text().split()) == [word for word in every if "11" not in word]
    wait_for(lambda: not second.is_running() or second.status() == psutil.STATUS_ZOMBIE)


@pytest.mark.slow
def test_a_large_problem_reaches_a_late_joiner_and_is_saved_once(lab):
    code, data = lab.folder / "zeros.py", lab.folder / "data.bin"
    code.write_text(ZEROS)
    data.write_bytes(random.Random(1).randbytes(12_000_000))
    first = lab.node("first", "--workers", 0, "--load", code)
    job = first.submit(code, data)
    problem_file = first.state / "node" / f"{job}.problem"
    written_at = problem_file.stat().st_mtime_ns
    first.kill()
    first = lab.node("first", "--workers", 0, "--load", code)

    lab.node("second", "--load", code, via=first)

    assert first.result(job)["result"] == {"count": data.read_bytes().count(0)}
    wait_for(lambda: first.saved(job))
    assert problem_file.stat().st_mtime_ns == written_at
    assert problem_file.with_suffix(".checkpoint").stat().st_size < 10_000


def test_steps_that_crash_their_process_fail_the_job(lab, words):
    outcome = lab.json("run", words, 3, "--crash", "--workers", 1, status=1)

    assert "`words` exited with status 7" in outcome["reason"]


@pytest.mark.slow
def test_selftest_checks_bounds_and_a_typing_error_names_the_line(lab):
    broken = lab.folder / "broken.py"
    broken.write_text(QUEENS.read_text().replace("np.zeros(n,", "np.zeros(n - 1,"))
    done = lab.treeswarm("selftest", broken, 6)
    assert done.returncode == 1
    assert "`descend` raised" in done.stderr

    broken.write_text(QUEENS.read_text().replace("return row == self.n", "return row == self.m"))
    done = lab.treeswarm("run", broken, 6)
    assert done.returncode == 2
    assert "broken.py, line" in done.stderr
    assert "Traceback" not in done.stderr


def test_run_returns_the_result_though_an_event_loop_is_running(tmp_path):
    async def notebook():
        return treeswarm.run("langford", 7, method="miller", state=tmp_path)

    result = asyncio.run(notebook())

    assert (result, result.summary) == ({"count": 26}, "L(2,7) = 26")
    with pytest.raises(treeswarm.StoppedError) as stop:
        treeswarm.run(*ENDLESS_JOB, time_limit=0.1, state=tmp_path)
    assert 0 <= stop.value.progress < 1
    with pytest.raises(treeswarm.InputError, match="at least 1"):
        treeswarm.run("langford", 0)


def test_a_class_that_exists_only_in_memory_reaches_other_processes(lab):
    script = WORDS + 'print(treeswarm.run(Words, 10, peers=2, workers=1)["count"])'

    done = subprocess.run(
        [sys.executable, "-c", script], env=lab.environment, capture_output=True, check=True
    )

    assert done.stdout == b"144\n"
