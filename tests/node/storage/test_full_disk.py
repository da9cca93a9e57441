"""A full disk, played by a limit of zero on the size of a process's files."""

import json
import subprocess
import sys

import psutil
import pytest

from tests.node.lab import ENDLESS_JOB, LANGFORD, wait_for
from treeswarm.node.control.client import ask
from treeswarm.node.storage import swarm_file

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="limits a running process")


def fill_disk(process=None):
    process = psutil.Process(process and process.pid)
    process.rlimit(psutil.RLIMIT_FSIZE, (0, process.rlimit(psutil.RLIMIT_FSIZE)[1]))


def make_room(process):
    psutil.Process(process.pid).rlimit(
        psutil.RLIMIT_FSIZE, psutil.Process().rlimit(psutil.RLIMIT_FSIZE)
    )


@pytest.mark.slow
def test_a_full_disk_is_reported_and_the_search_goes_on(lab):
    node = lab.node("full")
    node.result(node.submit("langford", 8))  # Compiling is not what is tested.
    fill_disk(node.process)

    job = node.submit("langford", 7)
    assert node.result(job)["result"] == {"count": LANGFORD[7]}
    assert "progress is not being saved" in node.command("status")

    make_room(node.process)
    wait_for(lambda: node.saved(job) and not node.status()["save_error"])


def test_a_node_that_first_starts_on_a_full_disk_recovers_when_room_is_made(lab):
    folder = lab.folder / "state" / "node"
    words = "node", "start", "--workers", 0, "--state", folder.parent
    process = lab.spawn(*words, preexec_fn=fill_disk, stderr=subprocess.PIPE)
    with process.stderr as log:
        assert any(b"is up" in line for line in log)
        assert not (folder / "control.json").exists()

        make_room(process)

        wait_for(lambda: (folder / "control.json").exists() and swarm_file.load(folder))
        ask(folder, "stop")
        assert process.wait() == 0
    assert "has left the swarm" in (folder / "node.log").read_text()


def test_a_run_that_could_not_save_never_says_that_it_kept_its_progress(lab):
    assert lab.json("run", "langford", 7)["save_error"] is None
    lab.json("run", *ENDLESS_JOB, "--time-limit", 0.1, status=3)

    stopped = lab.treeswarm(
        "run", *ENDLESS_JOB, "--time-limit", 0.1, "--json", preexec_fn=fill_disk
    )
    finished = lab.json("run", "langford", 7, preexec_fn=fill_disk)

    assert stopped.returncode == 1
    assert "progress is lost" in stopped.stderr
    assert "kept" not in stopped.stderr
    assert json.loads(stopped.stdout)["save_error"]
    assert finished["result"] == {"count": LANGFORD[7]}


def test_a_script_whose_run_could_not_save_is_not_told_to_resume(lab):
    lab.json("run", *ENDLESS_JOB, "--time-limit", 0.1, status=3)
    lab.program = [sys.executable, "-c"]

    script = f"import treeswarm; treeswarm.run(*{ENDLESS_JOB}, time_limit=0.1)"
    done = lab.treeswarm(script, preexec_fn=fill_disk)

    assert "FailedError" in done.stderr
    assert "progress is lost" in done.stderr
