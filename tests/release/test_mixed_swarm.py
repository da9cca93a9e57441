"""The first release and today's code, in one swarm and on one state folder.

`make test-release` installs the release from the clone's history, and runs these.
"""

import os
from pathlib import Path

import pytest

import treeswarm
from tests.node.lab import LONG_COUNT, LONG_JOB, Lab, wait_for

pytestmark = pytest.mark.release

SEARCH = Path(__file__).with_name("searches.py")


@pytest.fixture
def labs(tmp_path):
    labs = {"old": Lab(tmp_path, [os.environ["TREESWARM_RELEASE"]]), "new": Lab(tmp_path)}
    labs["old"].environment.pop("PYTHONPATH", None)  # It might lead to this clone.
    yield labs
    for lab in labs.values():
        lab.close()


@pytest.fixture(params=[("old", "new"), ("new", "old")], ids="-founds-".join)
def pair(labs, request):
    """The founder and the joiner of a swarm."""
    first, second = request.param
    founder = labs[first].node(first, "--load", SEARCH)
    joiner = labs[second].node(second, "--load", SEARCH, via=founder)
    wait_for(lambda: len(founder.peers()) == len(joiner.peers()) == 2)
    return founder, joiner


def searched_by(view):
    return {peer["name"] for peer in view["stats"]["peers"] if peer["nodes"]}


def test_connect_says_that_a_released_node_is_too_old(labs):
    with pytest.raises(ConnectionError, match="another version"):
        treeswarm.connect(labs["old"].node("old").state)


def test_a_released_node_sees_a_pause_that_has_a_reason(pair):
    old, new = sorted(pair, key=lambda node: node.name == "new")
    new.command("node", "pause", "--for", "1h")
    wait_for(lambda: old.peers()["new"]["state"] == "paused")
    assert not old.status()["dropped"]
    for command, state in (("pause", "paused"), ("resume", "idle")):
        assert new.lab.treeswarm("node", command, "--state", old.state).returncode == 0
        assert old.peers()["old"]["state"] == state


def test_they_share_a_job(pair):
    for node in pair:  # Or one might finish the job while the other compiles.
        scratch = node.lab.folder / f"{node.name}-warming"
        node.lab.treeswarm("run", *LONG_JOB, "--time-limit", 0.01, "--state", scratch)
    job = pair[0].submit(*LONG_JOB)
    for node in pair:
        assert node.result(job)["result"] == {"count": LONG_COUNT}
        assert node.status()["dropped"] == {}
    wait_for(lambda: searched_by(pair[0].result(job)) == {"old", "new"})


def test_they_share_a_users_optimisation_with_shared_arrays(pair):
    job = pair[0].submit(f"{SEARCH}:Heaviest", 9)
    for node in pair:
        result = node.result(job)["result"]
        assert (result["value"], result["solution"]) == (9, [1] * 9)
        assert result["shared"] == {"deepest": [9]}
    wait_for(lambda: searched_by(pair[0].result(job)) == {"old", "new"})


def test_a_released_node_skips_more_points_than_it_can_triangulate(labs, tmp_path):
    many, few = tmp_path / "many.dat", tmp_path / "few.dat"
    many.write_text(str([[0, 1]] * 35 + [[1, 1]] * 35))
    few.write_text(str([[x, 1] for x in range(6)]))
    new = labs["new"].node("new")
    old = labs["old"].node("old", via=new)
    wait_for(lambda: len(new.peers()) == len(old.peers()) == 2)

    view = new.result(new.submit("triangulations", many))

    assert view["result"]["count"] == 35 * 35
    assert "old" not in searched_by(view)
    assert old.result(new.submit("triangulations", few))["result"]["count"] == 2**4
    assert len(new.peers()) == len(old.peers()) == 2


def test_they_share_a_listing(pair, tmp_path):
    job = pair[0].submit(f"{SEARCH}:Leaves", 9, "--list", tmp_path / "out")
    assert [node.result(job)["result"] for node in pair] == [{"count": 512}] * 2
    lines = (tmp_path / "out").read_text().splitlines()
    assert len(lines) == len(set(lines)) == 512


def test_each_obeys_the_others_cancel_and_fresh(pair):
    founder, joiner = pair
    words = (f"{SEARCH}:Leaves", 10)
    job = founder.submit(*words)
    wait_for(lambda: joiner.job(job).get("progress", 0) > 0.05)
    joiner.command("cancel", job)
    wait_for(lambda: founder.job(job)["status"] == "cancelled")

    founder.submit(*words)
    assert [node.result(job)["result"] for node in pair] == [{"count": 1024}] * 2

    joiner.submit(*words, "--fresh")
    wait_for(lambda: founder.job(job)["status"] == "running")
    assert [node.result(job)["result"] for node in pair] == [{"count": 1024}] * 2


def test_the_new_code_resumes_an_old_nodes_state_folder(labs, tmp_path):
    old = labs["old"].node("lab", "--load", SEARCH)
    done = old.submit("golomb", 8)
    old.result(done)
    counting = old.submit(*LONG_JOB)
    listing = old.submit(f"{SEARCH}:Leaves", 10, "--list", tmp_path / "out")
    wait_for(lambda: old.saved(counting) and old.saved(listing))
    secret = old.invite()[:30]
    old.command("node", "stop")
    old.process.wait()

    new = labs["new"].node("lab", "--load", SEARCH)

    assert new.invite()[:30] == secret
    assert new.job(done)["result"]["length"] == 34  # OEIS A003022
    assert new.job(counting)["progress"] > 0
    assert new.result(counting)["result"] == {"count": LONG_COUNT}
    assert new.result(listing)["result"] == {"count": 1024}
    lines = (tmp_path / "out").read_text().splitlines()
    assert len(lines) == len(set(lines)) == 1024


def test_the_new_code_resumes_an_old_run(labs, tmp_path):
    words = ("run", f"{SEARCH}:Leaves", 9, "--workers", 1, "--state", tmp_path / "state")
    assert 0 < labs["old"].json(*words, "--time-limit", 2, status=3)["progress"] < 1

    resumed = labs["new"].treeswarm(*words)

    assert "resuming from the checkpoint" in resumed.stderr
    assert resumed.stdout == "leaves(9) = 512\n"


CALLS = """
import treeswarm

class Calls(treeswarm.LegacySearch):
    root = -1

    def search(self, node, budget):
        if node < 0:
            return [], list(range(30))
        return [f"{node * 500 + number:01000}" for number in range(500)], []
"""


@pytest.mark.parametrize("writer", ["old", "new"])
def test_they_share_the_listing_of_a_legacy_search(labs, tmp_path, writer):
    source, file = tmp_path / "calls.py", tmp_path / "lines"
    source.write_text(CALLS)
    founder = labs[writer].node(writer, "--load", source, "--workers", 0)
    (other,) = labs.keys() - {writer}
    labs[other].node(other, "--load", source, via=founder)

    job = founder.submit(source, "--list", file)

    assert founder.result(job)["result"]["count"] == 15_000
    assert sorted(map(int, file.read_text().split())) == list(range(15_000))
