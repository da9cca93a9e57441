"""What a lasting node takes of its machine."""

import os
import shutil
import sys

import psutil
import pytest

from tests.node.lab import COINS, ENDLESS_JOB, wait_for
from treeswarm.node.storage import swarm_file


def test_pause_hands_the_work_back_and_resume_takes_some_again(lab):
    first, second = lab.swarm(2)
    first.submit(*ENDLESS_JOB)
    first.wait_until_searching()

    first.command("node", "pause")
    wait_for(lambda: second.peers()["n0"]["state"] == "paused")
    first.command("node", "resume")

    wait_for(lambda: second.peers()["n0"]["state"] == "working")


@pytest.mark.skipif(sys.platform != "linux", reason="threads have priorities of their own")
def test_a_node_file_gives_the_options_and_only_workers_are_niced(lab):
    file = lab.folder / "node.toml"
    file.write_text('listen = "127.0.0.1:0"\nName = "desk"\nworkers = 2\nstate = "kept"\n')

    process = lab.spawn("node", "start", "--config", file, "--workers", 3, "--on-battery")

    wait_for(lambda: "desk is up" in process.err.read_text())
    assert lab.json("status", "--state", lab.folder / "kept")["peers"][0]["workers"] == 3
    lab.treeswarm("submit", *ENDLESS_JOB, "--state", lab.folder / "kept")

    def niced_threads():
        runners = psutil.Process(process.pid).children()
        threads = [thread.id for runner in runners for thread in runner.threads()]
        return [os.getpriority(os.PRIO_PROCESS, thread) for thread in threads].count(19)

    wait_for(lambda: niced_threads() >= 3)
    assert os.getpriority(os.PRIO_PROCESS, process.pid) == os.getpriority(os.PRIO_PROCESS, 0)


def test_a_node_remembers_its_files_and_starts_even_if_one_is_broken(lab):
    shutil.copy(COINS, lab.folder)
    other = lab.folder / "other.py"
    other.write_text(COINS.read_text().replace("Coins", "Other"))
    lab.node("desk", "--load", COINS.name, "--load", other, cwd=lab.folder).stop()
    other.write_text("import sys; sys.exit()")

    node = lab.node("desk")

    assert f"--unload {other}" in node.log()
    assert node.result(node.submit(COINS, 4))["result"]["count"] == 2**4
    node.stop()
    assert "warning" not in lab.node("desk", "--unload", other).log()
    assert swarm_file.load(node.state / "node").load == [str(lab.folder / COINS.name)]
