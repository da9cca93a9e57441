"""Real volunteers, borrowing from real members."""

import dataclasses
import json
import socket
import stat
import sys
from functools import partial

import psutil
import pytest

import treeswarm
from tests.node.coins import Coins
from tests.node.lab import COINS, ENDLESS_JOB, LANGFORD, PATIENCE_S, Node, wait_for
from treeswarm.node.control.client import ask
from treeswarm.node.errors import NodeError
from treeswarm.node.storage import volunteer_file
from treeswarm.node.system.confinement import why_not_confinable
from treeswarm.p2p.transports.invite import new_volunteer_invite, read_invite


def invite_from(member, label="class", **options):
    return ask(member.state / "node", "invite_volunteers", label=label, **options)["invite"]


def only_to(member, invite):
    """The invite as it would be if the swarm had had no other member."""
    invite = read_invite(invite)
    own = ask(member.state / "node", "invite_volunteers", label="unused")["listening"]
    return dataclasses.replace(invite, addresses=tuple(own)).text()


def volunteer(lab, *how, name="helper", **launch):
    return Node(lab, name, how, (), launch)


def lender_of(node):
    return node.status()["volunteer"]["member"]


def credit_of(node):
    return node.status()["volunteer"]["core_hours"]


def last_words(node):
    assert node.process.wait(PATIENCE_S) == 1, node.log()
    return node.log().splitlines()[-1]


def files_in(state):
    kept = (path for path in state.glob("node/*.json") if path.name != "control.json")
    return {path.name: path.read_bytes() for path in kept}


@pytest.fixture
def nowhere():
    """A loopback address that is held, and at which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


def test_a_volunteer_may_only_borrow_and_is_told_when_it_is_revoked(lab):
    member = lab.node("member", "--workers", 0)
    helper = volunteer(lab, "join", invite_from(member))
    wait_for(lambda: lender_of(helper) == "member")

    assert list(helper.peers()) == ["helper"]
    for command in "submit", "cancel", "remove", "result", "invite", "invite_volunteers", "revoke":
        with pytest.raises(NodeError, match="a volunteer cannot"):
            ask(helper.state / "node", command, job="3fa9")
    (row,) = ask(helper.state / "node", "volunteers")["volunteers"]
    assert (row["name"], row["label"], row["revoked"]) == ("helper", "class", False)
    if sys.platform != "win32":
        assert stat.S_IMODE(volunteer_file.path_in(helper.state / "node").stat().st_mode) == 0o600
        links = partial(psutil.Process(helper.process.pid).net_connections, "tcp")
        wait_for(lambda: psutil.CONN_LISTEN not in {link.status for link in links()})

    ask(member.state / "node", "revoke", label="class")

    assert "error: the invite `class` has been revoked" in last_words(helper)


@pytest.mark.slow
def test_it_moves_on_when_its_member_is_killed_and_comes_back_with_its_credit(lab):
    first, second = lab.swarm(2)
    job = first.submit(*ENDLESS_JOB)
    invite = only_to(first, invite_from(first))
    helper = volunteer(lab, "join", invite)
    wait_for(lambda: len(volunteer_file.load(helper.state / "node").members) > 1)
    earned = wait_for(lambda: sum(row["core_hours"] for row in rows_of(second)))
    assert (lender_of(helper), helper.job(job)["status"]) == ("n0", "running")

    first.kill()

    wait_for(lambda: lender_of(helper) == "n1" and credit_of(helper) > earned)
    for how in ["start"], ["join", invite], ["join"]:
        helper.kill()
        helper = volunteer(lab, *how, stdin=None)
        wait_for(lambda: lender_of(helper) == "n1")  # noqa: B023
        assert credit_of(helper) > earned
    helper.wait_until_searching()
    assert [row["name"] for row in rows_of(second)] == ["helper"]


def rows_of(member):
    return ask(member.state / "node", "volunteers")["volunteers"]


@pytest.mark.slow
def test_it_pauses_resumes_and_stops_and_the_answer_is_exact(lab):
    member = lab.node("member")
    helper = volunteer(lab, "join", invite_from(member))
    endless = member.submit(*ENDLESS_JOB)
    wait_for(lambda: credit_of(helper))
    shown = helper.command("status")
    assert "borrowing from member" in shown
    assert endless[:8] in shown
    assert endless in helper.command("jobs")
    assert "helper" in helper.command("volunteers")

    helper.command("node", "pause")
    assert helper.peers()["helper"]["state"] == "paused"
    wait_for(lambda: rows_of(member)[0]["workers"] == 0)
    helper.command("node", "resume")
    helper.wait_until_searching()

    member.command("cancel", endless)
    wait_for(lambda: not helper.status()["jobs"])
    assert member.result(member.submit("langford", 16))["result"]["count"] == LANGFORD[16]
    helper.command("node", "stop")
    assert helper.process.wait(PATIENCE_S) == 0
    assert "Traceback" not in helper.log()


@pytest.mark.slow
def test_the_commands_of_members_are_refused_in_words(lab):
    member = lab.node("member", "--workers", 0)
    helper = volunteer(lab, "join", env=lab.environment | {"TREESWARM_INVITE": invite_from(member)})
    for command in (
        "submit langford 7",
        "cancel 3fa9",
        "remove 3fa9",
        "result 3fa9",
        "node invite",
        "node invite --role volunteer",
        "revoke class",
    ):
        line = lab.refusal(*command.split(), "--state", helper.state, status=1)
        assert "a volunteer cannot" in line
    with (
        treeswarm.connect(helper.state) as swarm,
        pytest.raises(treeswarm.FailedError, match="a volunteer cannot"),
    ):
        swarm.submit(Coins, 6)
    assert member.status()["jobs"] == []


@pytest.mark.slow
def test_a_folder_has_one_role_and_a_refused_invite_replaces_nothing(lab, nowhere):
    member, stranger = lab.node("member", "--workers", 0), lab.node("stranger", "--workers", 0)
    first, second, revoked = (invite_from(member, label) for label in ("a", "b", "c"))
    ask(member.state / "node", "revoke", label="c")
    (file := lab.folder / "invite.txt").write_text(f"Please run\n  treeswarm node join {first}\n")
    helper = volunteer(lab, "join", file)
    elsewhere = read_invite(invite_from(stranger)).addresses
    helper.stop()
    stranger.stop()
    before = files_in(helper.state), files_in(stranger.state)

    def join(invite, *options, state=helper.state, status=1):
        return lab.refusal("node", "join", invite, *options, "--state", state, status=status)

    def changed(**fields):
        return dataclasses.replace(read_invite(second), **fields).text()

    assert "is a volunteer's folder" in join(member.invite(), status=2)
    assert "is a member's folder" in join(first, state=stranger.state, status=2)
    assert "listens on no port" in join(first, "--listen", elsewhere[0], status=2)
    assert "`c` has been revoked" in join(revoked)
    assert f"no node answers at {nowhere}" in join(changed(addresses=(nowhere,)))
    assert "`b` expired on 1970" in join(changed(addresses=(nowhere,), expires=10.0**6))
    other = new_volunteer_invite(bytes(20), read_invite(first).addresses, "x", 0)
    assert "it is for another swarm" in join(other.text())
    assert (files_in(helper.state), files_in(stranger.state)) == before

    helper = volunteer(lab, "join", second)
    assert helper.status()["volunteer"]["label"] == "b"


@pytest.mark.slow
def test_an_invite_that_expires_says_so_with_or_without_a_member(lab):
    member = lab.node("member", "--workers", 0)
    ended = invite_from(member, lasts_s=0.001)
    helper = volunteer(lab, "join", invite_from(member))
    helper.stop()
    path = volunteer_file.path_in(helper.state / "node")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"invite": ended}))

    for _ in "with", "without":
        done = lab.treeswarm("node", "start", "--state", helper.state)
        assert done.returncode == 1
        assert "error: the invite `class` expired on" in done.stderr
        member.kill()


@pytest.mark.slow
def test_one_that_miscounts_is_told_that_it_was_caught_also_when_it_comes_back(lab):
    member = lab.node("member", "--load", COINS)
    faulty = {"env": lab.environment | {"MISCOUNT": "1"}}
    helper = volunteer(lab, "join", invite_from(member), "--load", COINS, **faulty)
    member.submit(COINS, 40, "--milliseconds", 1)

    assert "was caught returning a false result" in last_words(helper)
    done = lab.treeswarm("node", "start", "--state", helper.state)
    assert (done.returncode, "was caught" in done.stderr) == (1, True)


@pytest.mark.slow
def test_a_search_that_it_has_not_agreed_to_is_skipped_until_it_does(lab):
    member = lab.node("member")
    helper = volunteer(lab, "join", invite_from(member))
    job = member.submit(COINS, 40, "--milliseconds", 1)
    assert "--accept-code" in wait_for(lambda: helper.peers()["helper"]["sits_out"].get(job))
    helper.stop()

    helper = volunteer(
        lab, "start", "--accept-code", *["--unconfined"] * bool(why_not_confinable())
    )

    wait_for(lambda: credit_of(helper))
