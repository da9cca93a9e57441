"""`treeswarm.connect`, against real nodes."""

import asyncio
import concurrent.futures
import importlib
import json
import stat
import subprocess
import sys
import threading
from pathlib import Path

import psutil
import pytest

import treeswarm
from tests.node.client.searches import WORDS, fibonacci
from tests.node.lab import PATIENCE_S, Lab, wait_for
from treeswarm.kernels.user.loading import searches_in
from treeswarm.node.control import client
from treeswarm.node.jobs import submitted_code

ENDLESS = 90


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    lab = Lab(tmp_path_factory.mktemp("connect"))
    yield lab.node("desk")
    lab.close()


def defined(source=WORDS):
    """As a notebook would define it."""
    exec(source, namespace := {"__name__": "__main__"})
    return namespace["Words"]


def script(node, text):
    path = node.lab.folder / "script.py"
    path.write_text(text)
    words = [sys.executable, path]
    environment = node.lab.environment | {"TREESWARM_STATE": str(node.state)}
    done = subprocess.run(
        words, env=environment, capture_output=True, text=True, timeout=PATIENCE_S, check=False
    )
    assert done.returncode == 0, done.stderr
    assert len(done.stderr.splitlines()) == 1  # What was sent, or why nothing was.
    return done.stdout.split()


def test_jobs_are_futures_and_two_versions_of_a_class_both_run(node):
    words, any_words = defined(), defined(WORDS.replace('1 if self.word[-1] == "1" else ', ""))
    called, listing = threading.Event(), node.lab.folder / "words.txt"

    async def awaited(job):
        return await asyncio.wrap_future(job)

    with treeswarm.connect(node.state) as swarm:
        jobs = {swarm.submit(words, 8, priority=2): fibonacci(10), swarm.submit(any_words, 8): 2**8}
        listed = swarm.submit(words, 2, listing=listing)
        listed.add_done_callback(lambda _: called.set())
        for job in concurrent.futures.as_completed(jobs, PATIENCE_S):
            assert isinstance(job.result(), treeswarm.Result)
            assert (job.result(), job.result().job) == ({"count": jobs[job]}, job.id)
            assert (job.progress, job.cancel()) == (1, False)

    assert asyncio.run(awaited(listed)) == {"count": 3}
    assert called.wait(PATIENCE_S)
    assert sorted(listing.read_text().split()) == ["00", "01", "10"]


def test_a_job_shows_its_best_and_a_cancel_here_or_elsewhere_wakes_its_waiters(node):
    swarm, words = treeswarm.connect(node.state), defined()
    job = swarm.submit(words, ENDLESS, goal="maximise")
    with pytest.raises(TimeoutError):
        job.result(0.01)
    wait_for(lambda: job.running() and job.best and job.progress)
    assert job.best["value"] == job.best["solution"].count("1")
    same = swarm.job(job.id[:6])

    assert job.cancel()

    assert node.job(job.id)["status"] == "cancelled"
    assert not concurrent.futures.wait([job, same], PATIENCE_S).not_done
    with pytest.raises(concurrent.futures.CancelledError):
        same.result()


def test_bad_input_is_refused_and_a_step_that_raises_fails_the_job_at_its_line(node):
    swarm = treeswarm.connect(node.state)
    for call, cause in [
        (lambda: swarm.submit("langford", 0), "at least 1"),
        (lambda: swarm.submit("langford", 7, priority=0), "priority"),
        (lambda: swarm.submit("langford", 7, verify=2), "verify"),
        (lambda: swarm.submit(int), "not a class derived"),
        (lambda: swarm.submit(defined(WORDS + "    name = 'sat'"), 3), "treeswarm's own"),
        (lambda: swarm.job("xyz"), "no job's id starts"),
    ]:
        with pytest.raises(treeswarm.InputError, match=cause):
            call()

    job = swarm.submit(defined(WORDS.replace("str(child)", "str(child // (9 - depth))")), 12)

    with pytest.raises(treeswarm.FailedError, match=r"line \d+: ZeroDivisionError"):
        job.result(PATIENCE_S)


def test_no_node_or_one_of_another_version_is_one_clear_error(node, tmp_path, monkeypatch):
    with pytest.raises(ConnectionError, match="no node is running on"):
        treeswarm.connect(tmp_path)
    monkeypatch.setattr(client, "VERSION", 0)
    with pytest.raises(ConnectionError, match="another version"):
        treeswarm.connect(node.state)


def test_a_script_leaves_its_job_running_with_the_id_and_fingerprint_of_its_file(node):
    main = f"""
if __name__ == "__main__":
    with treeswarm.connect() as swarm:
        print(swarm.submit(Words, {ENDLESS}).id, swarm.submit(Words, 5).result()["count"])
"""
    job, count = script(node, WORDS + main)

    assert (node.job(job)["status"], int(count)) == ("running", fibonacci(7))
    # With another fingerprint, this would be refused.
    again = node.command("submit", node.lab.folder / "script.py", ENDLESS, "--json")
    assert json.loads(again) == {"job": job}
    assert treeswarm.connect(node.state).job(job[:8]).cancel()


def test_a_script_may_use_a_module_beside_it_and_an_error_shows_its_line(node):
    (node.lab.folder / "letters.py").write_text("def spelt(child): return str(child)")
    source = "import letters\n" + WORDS.replace(
        "str(child)", "letters.spelt(child + 0 // (9 - depth))"
    )
    main = """
import dataclasses, typing
Words.extras = typing.NamedTuple("Pair", [("a", int)]), dataclasses.make_dataclass("Box", ["b"])
swarm = treeswarm.connect()
print(swarm.submit(Words, 6).result(60)["count"], swarm.submit(Words, 10).exception(60))
"""

    count, *error = script(node, source + main)

    assert int(count) == fibonacci(8)
    assert "script.py, line 18: ZeroDivisionError" in " ".join(error)
    assert "letters.spelt(child" in error


def test_a_module_that_is_edited_after_its_import_is_never_run(node, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    source = WORDS.replace("self.length, self.word =", "SEEN.append(1); self.length, self.word =")
    (tmp_path / "my_words.py").write_text(source + "SEEN = []")
    words, swarm = importlib.import_module("my_words").Words, treeswarm.connect(node.state)
    jobs = [swarm.submit(words, length) for length in (3, 4)]
    assert [job.result(PATIENCE_S)["count"] for job in jobs] == [fibonacci(5), fibonacci(6)]

    (tmp_path / "my_words.py").write_text(source.replace("== self.length\n", "> 1\n") + "SEEN = []")
    job = swarm.submit(words, 7)

    skipped = wait_for(lambda: node.peers()["desk"]["sits_out"].get(job.id))
    assert "import it anew" in skipped
    assert job.cancel()


def test_a_class_from_a_file_that_is_not_on_the_import_path_runs(node, tmp_path):
    (tmp_path / "far.py").write_text(WORDS)
    (words,) = searches_in(tmp_path / "far.py")

    job = treeswarm.connect(node.state).submit(words, 2, label="far")

    assert job.result(PATIENCE_S) == {"count": 3}


def test_a_job_and_its_future_outlive_a_restart_and_remove_drops_its_code(lab):
    node = lab.node("desk", "--workers", 0)
    swarm, words = treeswarm.connect(node.state), defined()
    threads = threading.active_count()
    job, *others = (swarm.submit(words, length) for length in range(9, 40))
    assert threading.active_count() <= threads + 1
    assert all(each.cancel() for each in others)
    code = node.state / "node" / f"{job.id}.code"
    assert stat.S_IMODE(code.stat().st_mode) == 0o600

    node.kill()
    node = lab.node("desk")

    assert job.result(PATIENCE_S) == {"count": fibonacci(11)}
    node.command("remove", job.id)
    assert not code.exists()


def test_the_guide_works_and_its_sweep_has_one_runner(lab):
    node = lab.node("desk")
    guide = (Path(__file__).parents[3] / "docs/guides/python.md").read_text()

    numbers = list(map(int, script(node, guide.split("```python")[1].split("```")[0])))

    assert dict(zip(numbers[::2], numbers[1::2], strict=True)) == {
        n: 2 ** (n - 1) for n in range(10, 23)
    }
    assert len(psutil.Process(node.process.pid).children()) == 1


def test_stored_code_opens():
    code = submitted_code.decode(
        (Path(__file__).parents[2] / "fixtures/v2/queens.code").read_bytes()
    )

    assert (list(code.source.searches), code.is_for_this_python) == (["queens"], True)
    assert b"class Queens" in code.source.content
