"""A peer of this machine's kind, and one that `environment.py` has made, in one swarm."""

import json
import os

import pytest

from tests.node.lab import COINS, LANGFORD, Lab, Node, wait_for
from tests.test_formats import V1
from treeswarm.node.storage import checkpoints

pytestmark = pytest.mark.foreign


class ForeignNode(Node):
    def status(self):
        return json.loads(self.command("status", "--json"))


@pytest.fixture(scope="module")
def swarm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("swarm")
    here, there = Lab(folder), Lab(folder, [os.environ["FOREIGN_PYTHON"], "-m", "treeswarm"])
    try:
        options = ["--listen", "127.0.0.1:0", "--load", COINS]
        native = here.node("native", *options)
        foreign = ForeignNode(there, "foreign", ["join", native.invite()], options, {})
        wait_for(lambda: len(native.peers()) == 2)
        yield native, foreign
        foreign.command("node", "stop")
        native.stop()
    finally:
        here.close()
        there.close()


def shared(swarm, *words):
    """The foreign peer submits, and the schedule gives each peer a fixed part of the tree."""
    native, foreign = swarm
    job = foreign.submit(*words, "--schedule", "modulo")
    outcome = foreign.result(job)
    assert native.result(job)["result"] == outcome["result"]
    assert {each["name"] for each in outcome["stats"]["peers"] if each["nodes"]} == {
        "native",
        "foreign",
    }
    assert native.submit(*words, "--schedule", "modulo") == job
    return job, outcome["result"]


def test_both_search_a_part_of_one_built_in_job(swarm):
    job, result = shared(swarm, "langford", 15)

    released = checkpoints.decode((V1 / "godfrey.checkpoint").read_bytes())
    assert (job, result) == (released.job, {"count": LANGFORD[15]})


def test_both_search_a_part_of_a_users_job(swarm):
    assert shared(swarm, COINS, 10)[1] == {"count": 2**10}
