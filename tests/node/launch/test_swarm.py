"""Nodes that found a swarm, join it, share a job and leave."""

import socket

from tests.node.lab import ENDLESS_JOB, LANGFORD, wait_for
from treeswarm.p2p.transports.invite import Invite, new_secret, read_invite


def test_every_peer_reports_the_count_and_a_share_though_one_joined_late(lab):
    first = lab.faulty_node("n0", "crawls")
    second = lab.faulty_node("n1", "crawls", first)
    job = first.submit("langford", 12, "--method", "miller")
    second.wait_until_searching()

    late = lab.node("late", via=second)

    for node in (first, second, late):
        outcome = node.result(job)
        assert outcome["result"] == {"count": LANGFORD[12]}
        shares = {peer["name"]: peer["nodes"] for peer in outcome["stats"]["peers"]}
        assert shares.keys() == {"n0", "n1", "late"}
        assert all(shares.values())


def test_a_peer_without_workers_submits_and_reads_the_answer(lab):
    listings = lab.node("desk", "--workers", 0)
    lab.node("worker", via=listings)

    result = listings.result(listings.submit("golomb", 11, "--all", "--no-first-ruler")[:6])[
        "result"
    ]

    assert (result["length"], result["count"]) == (72, 2)  # OEIS A003022 and A036501


def test_a_newcomer_learns_the_answers_from_before_its_time(lab):
    founder = lab.node("founder")
    job = founder.submit("langford", 7)
    founder.result(job)

    newcomer = lab.node("newcomer", via=founder)

    assert newcomer.result(job)["result"] == {"count": LANGFORD[7]}
    assert job in newcomer.command("jobs")
    assert "founder" in newcomer.command("status")


def test_cancel_and_stop(lab):
    first, second = lab.swarm(2)
    job = first.submit(*ENDLESS_JOB)
    second.wait_until_searching()

    second.command("cancel", job)
    assert lab.json("result", job, "--wait", "--state", first.state, status=3)["progress"] < 1
    assert first.job(job)["status"] == "cancelled"

    second.command("node", "stop")
    assert second.process.wait(30) == 0
    wait_for(lambda: list(first.peers()) == ["n0"])
    assert "n1 left" in first.log()


def test_the_founder_prints_a_line_that_joins_and_an_invite_may_be_a_file(lab):
    founder = lab.node("founder")
    wait_for(lambda: "ts1-" in founder.process.out.read_text())
    file = lab.folder / "invite.txt"
    file.write_text(founder.process.out.read_text(), encoding="utf-16")

    lab.spawn("node", "join", file, "--state", lab.folder / "other", "--name", "other")

    assert wait_for(lambda: founder.peers().get("other"))["workers"] >= 1


def test_bad_invites_are_refused(lab):
    founder = lab.node("founder")
    (invite,) = founder.command("node", "invite").splitlines()
    join = ("node", "join", "--state", lab.folder / "stranger")

    assert "not an invite" in lab.refusal(*join, "hello")
    assert "cut off" in lab.refusal(*join, invite[:-3])
    forged = Invite(new_secret(), read_invite(invite).addresses).text()
    assert "another swarm" in lab.refusal(*join, forged)
    assert list(founder.peers()) == ["founder"]

    founder.kill()
    assert "no node answers at 127.0.0.1" in lab.refusal(*join, invite, status=1)


def test_a_busy_port_a_taken_folder_and_a_missing_node_are_named(lab):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        address = f"127.0.0.1:{busy.getsockname()[1]}"
        assert "in use" in lab.refusal("node", "start", "--listen", address, status=1)
    assert "HOST:PORT" in lab.refusal("node", "start", "--listen", "7470")
    assert "no node is running" in lab.refusal("submit", "langford", 7, status=1)

    node = lab.node("only")
    assert "already running" in lab.refusal("node", "start", "--state", node.state, status=1)
    assert "no job" in lab.refusal("result", "abc", "--state", node.state)
