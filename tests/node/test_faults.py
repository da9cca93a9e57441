"""Real nodes that are killed, frozen, broken, and cut off."""

import os
import shutil
import subprocess

import pytest

from tests.node.lab import LANGFORD, TREESWARM, wait_for
from treeswarm.p2p.transports.invite import SECRET_BYTES, Invite

# On `slow` nodes this takes about ten seconds of one worker.
JOB, COUNT = ("langford", 12, "--method", "miller"), {"count": LANGFORD[12]}


def slow_swarm(lab, peers):
    founder = lab.faulty_node("n0", "slow")
    return [founder, *(lab.faulty_node(f"n{n}", "slow", founder) for n in range(1, peers))]


def test_the_count_survives_the_loss_of_all_peers_but_one(lab):
    founder, submitter, last = slow_swarm(lab, 3)
    job = submitter.submit(*JOB)
    founder.wait_until_searching()

    founder.kill()
    submitter.kill()

    assert last.result(job)["result"] == COUNT


def test_a_frozen_peer_is_worked_around_and_learns_the_answer_when_it_wakes(lab):
    first, second = slow_swarm(lab, 2)
    job = first.submit(*JOB)
    second.wait_until_searching()

    second.freeze()
    assert first.result(job)["result"] == COUNT
    second.thaw()

    assert second.result(job)["result"] == COUNT
    wait_for(lambda: len(first.peers()) == len(second.peers()) == 2)


@pytest.mark.slow
def test_after_a_power_cut_nodes_find_each_other_without_invite_or_founder(lab):
    nodes = slow_swarm(lab, 3)
    job = nodes[0].submit("langford", 15, "--method", "miller")
    saved = wait_for(lambda: nodes[1].saved(job))
    for node in nodes:
        node.kill()

    first, second = lab.node("n1", "--workers", 0), lab.node("n2", "--workers", 0)

    wait_for(lambda: second.peers().keys() == {"n1", "n2"})
    assert "resuming L(2,15)" in first.log()
    wait_for(lambda: any(run.end >= saved[0].end for run in second.saved(job)[:1]))


def test_any_one_state_folder_resumes_the_job_on_other_peers(lab):
    (node,) = slow_swarm(lab, 1)
    job = node.submit(*JOB)
    wait_for(lambda: node.saved(job))
    node.kill()
    copy = shutil.copytree(node.state, lab.folder / "copy", ignore=shutil.ignore_patterns("*.sock"))

    outcome = lab.json("run", *JOB, "--peers", 2, "--state", copy)

    assert outcome["result"] == COUNT
    assert "n0" in [peer["name"] for peer in outcome["stats"]["peers"]]


def test_a_peer_that_miscounts_is_named_and_the_answer_is_right(lab):
    liar = lab.faulty_node("liar", "miscounts")
    job = liar.submit(*JOB, "--verify", "20%")
    wait_for(lambda: liar.job(job)["progress"])
    honest = [lab.node(name, via=liar) for name in ("one", "two")]

    wait_for(lambda: (honest[0].job(job).get("verification") or {}).get("distrusted"))
    outcome = honest[0].result(job)

    assert outcome["result"] == COUNT
    assert outcome["verification"]["distrusted"] == ["liar"]
    assert outcome["verification"]["checked"] >= 0.2


def test_a_lone_peer_says_that_nothing_was_checked(lab):
    done = lab.treeswarm("run", "langford", 7, "--verify", 1)

    assert done.stdout == "L(2,7) = 26\n"
    assert "0.0% of the work was checked" in done.stderr


def test_a_kernel_that_raises_fails_its_job_alone_and_is_skipped_in_a_swarm(lab):
    broken = lab.faulty_node("broken", "raises")
    job = broken.submit(*JOB)
    failed = lab.json("result", job, "--wait", "--state", broken.state, status=1)
    assert (failed["status"], failed["reason"]) == (
        "failed",
        "broken: its kernel raised MemoryError: no room",
    )
    assert broken.result(broken.submit("langford", 7))["result"] == {"count": 26}

    lab.node("sound", via=broken)
    wait_for(lambda: len(broken.peers()) == 2)

    assert broken.result(broken.submit(*JOB))["result"] == COUNT


@pytest.mark.parametrize("order", [("sound", "odd"), ("odd", "sound")], ids="-then-".join)
@pytest.mark.slow
def test_a_third_peer_decides_between_two_trees(lab, order):
    faults = {"sound": "slow", "odd": "builds_another_tree"}
    donor = lab.faulty_node(order[0], faults[order[0]])
    job = donor.submit(*JOB)
    donor.wait_until_searching()
    thief = lab.faulty_node(order[1], faults[order[1]], donor)
    wait_for(lambda: donor.job(job)["disputed"] and thief.job(job).get("disputed"))

    judge = lab.node("judge", via=donor)

    assert wait_for(lambda: judge.job(job).get("result")) == COUNT
    assert "odd builds another tree" in judge.log()
    assert "sound builds" not in judge.log()


def test_each_side_of_a_version_gap_is_told_which_to_upgrade(lab):
    old = lab.node("old")
    new = lab.faulty_node("new", "speaks_a_later_protocol", old)

    wait_for(lambda: "upgrade treeswarm on this machine" in old.log())
    wait_for(lambda: "upgrade treeswarm on that peer" in new.log())
    assert list(old.peers()) == ["old"]


class Wire:
    """Two hosts, each a network namespace of its own, and the cable between them."""

    def __init__(self):
        self.hosts = [f"treeswarm-{os.getpid()}-{side}" for side in "ab"]

    def ip(self, host, *words):
        subprocess.run(["ip", "-n", self.hosts[host], *words], check=True, capture_output=True)

    def lay(self):
        for name in self.hosts:
            subprocess.run(["ip", "netns", "add", name], check=True, capture_output=True)
        self.ip(0, "link", "add", "cable", "type", "veth", "peer", "cable", "netns", self.hosts[1])
        for host in (0, 1):
            self.ip(host, "address", "add", f"10.47.0.{host + 1}/24", "dev", "cable")
            self.ip(host, "link", "set", "cable", "up")
            self.ip(host, "link", "set", "lo", "up")

    def remove(self):
        for name in self.hosts:
            subprocess.run(["ip", "netns", "delete", name], check=False, capture_output=True)

    def on(self, host):
        return ["ip", "netns", "exec", self.hosts[host]]


@pytest.fixture
def wire():
    if not shutil.which("ip"):
        pytest.skip("network namespaces need iproute2")
    wire = Wire()
    try:
        wire.lay()
    except subprocess.CalledProcessError as error:
        wire.remove()
        pytest.skip(f"cannot make network namespaces: {error.stderr.decode().strip()}")
    yield wire
    wire.remove()


def two_hosts(lab, wire, *options):
    first = lab.faulty_node("a", "slow", None, "--listen", "0.0.0.0:7470", prefix=wire.on(0))
    return first, lab.faulty_node("b", "slow", first, *options, prefix=wire.on(1))


def test_a_joiner_whose_packets_are_dropped_is_told_of_firewalls(lab, wire):
    invite = Invite(bytes(SECRET_BYTES), ("10.47.0.9:7470",))
    wire.ip(1, "neighbour", "add", "10.47.0.9", "lladdr", "02:00:00:00:00:09", "dev", "cable")
    join = [*wire.on(1), *TREESWARM, "node", "join", invite.text(), "--state", lab.folder]
    done = subprocess.run(join, capture_output=True, text=True, timeout=60, check=False)
    assert done.returncode == 1
    assert "no firewall blocks that TCP port" in done.stderr


def test_a_partition_heals_though_an_address_changed_meanwhile(lab, wire):
    first, second = two_hosts(lab, wire, "--listen", "0.0.0.0:0")
    job = first.submit(*JOB)
    second.wait_until_searching()

    wire.ip(1, "address", "delete", "10.47.0.2/24", "dev", "cable")
    wait_for(lambda: len(first.peers()) == len(second.peers()) == 1)
    later = second.submit("langford", 7, "--method", "miller")
    wire.ip(1, "address", "add", "10.47.0.9/24", "dev", "cable")

    wait_for(lambda: "10.47.0.9" in str(first.peers().get("b")))
    assert first.result(job)["result"] == second.result(job)["result"] == COUNT
    assert first.result(later)["result"] == {"count": 26}


def test_a_peer_that_can_only_dial_out_gives_and_takes_work(lab, wire):
    first, hidden = two_hosts(lab, wire, "--listen", "127.0.0.1:0")

    outcome = first.result(hidden.submit(*JOB))

    assert outcome["result"] == COUNT
    assert [peer["nodes"] > 0 for peer in outcome["stats"]["peers"]] == [True, True]
