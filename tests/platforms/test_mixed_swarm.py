"""A peer of this machine's kind, and one that `environment.py` has made, in one swarm."""

import os

import pytest

from tests.node.lab import COINS, LONG_COUNT, LONG_JOB, Lab, wait_for
from treeswarm.node.control.client import ask

pytestmark = pytest.mark.foreign


@pytest.fixture(scope="module")
def swarm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("swarm")
    here, there = Lab(folder), Lab(folder, [os.environ["FOREIGN_PYTHON"], "-m", "treeswarm"])
    try:
        options = ["--listen", "127.0.0.1:0", "--load", COINS]
        native = here.node("native", *options)
        foreign = there.node("foreign", *options, via=native)
        wait_for(lambda: len(native.peers()) == 2)
        yield native, foreign
        foreign.command("node", "stop")
        native.stop()
    finally:
        here.close()
        there.close()


def shared(swarm, *words):
    """The native peer holds back until the slower one is searching, and then steals from it."""
    native, foreign = swarm
    ask(native.state / "node", "pause", paused=True)
    job = foreign.submit(*words)
    wait_for(lambda: native.job(job).get("progress"))
    ask(native.state / "node", "pause", paused=False)

    outcome = native.result(job)

    nodes = {each["name"]: each["nodes"] for each in outcome["stats"]["peers"]}
    assert nodes["native"] > 0 < nodes["foreign"]
    assert foreign.result(job)["result"] == outcome["result"]
    assert native.submit(*words) == job
    return outcome["result"]


def test_both_search_a_part_of_one_built_in_job(swarm):
    assert shared(swarm, *LONG_JOB) == {"count": LONG_COUNT}


def test_both_search_a_part_of_a_users_job(swarm):
    assert shared(swarm, COINS, 10, "--milliseconds", 15) == {"count": 2**10}
