"""Volunteers' invites, from `node invite` to `revoke`, and the port that they lead to."""

import re
import socket
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from tests.node.lab import COINS, wait_for
from tests.node.lending.project import borrow, converse, first_reply, invite_to, roster_of
from treeswarm.kernels.contract import InputError
from treeswarm.node.cli.app import app
from treeswarm.node.consent import Consent
from treeswarm.node.launch import daemon, join, succession
from treeswarm.node.storage import roster_file, swarm_file
from treeswarm.node.storage.state_dir import StateFolder
from treeswarm.p2p.protocol import volunteer_messages as wire
from treeswarm.p2p.transports.invite import Invite, new_secret, read_invite

IDLE = ("--workers", 0)


def gateway_of(member):
    return wait_for(lambda: member.peers()[member.name].get("gateway"))


def test_an_invite_admits_until_it_is_revoked_which_closes_the_link(lab):
    member, label = lab.node("member", *IDLE), "[b]\x1b[2J\nclass"
    assert "gateway" not in member.peers()["member"]
    words = ("--role", "volunteer", "--label", label, "--expires", "7d")
    made = lab.treeswarm("node", "invite", *words, "--state", member.state)
    (invite,) = made.stdout.splitlines()
    assert "Only this machine can reach" in made.stderr
    assert "\x1b" not in made.stderr
    own_addresses = {*gateway_of(member), *member.peers()["member"]["addresses"]}
    assert converse(invite, b"TV\x01 nonsense") == []
    assert converse(invite, b"TV\x63") == [wire.HEADER]

    replies = converse(invite, borrow(), on_reply=lambda: member.command("revoke", label))

    assert isinstance(wire.decode_reply(replies[0]), wire.Offer)
    assert wire.decode_reply(replies[-1]) == wire.Refusal("revoked")
    member.kill()
    (guest,) = lab.json("volunteers", "--state", member.state)["volunteers"]
    assert {"name": "guest", "label": label, "revoked": True}.items() <= guest.items()
    assert guest["core_hours"] == 0
    logged = (member.state / "node/node.log").read_text()
    assert set(re.findall(r"127\.0\.0\.1\S*\d", logged)) == own_addresses


@pytest.mark.slow
def test_revoke_reaches_a_member_that_was_away(lab):
    first = lab.node("first", *IDLE)
    away = lab.node("away", *IDLE, via=first)
    wait_for(lambda: len(first.peers()) == 2)
    revoked, kept = invite_to(first, "forum"), invite_to(first, "class")
    wait_for(lambda: len(roster_of(away)["invites"]) == 2)
    place = gateway_of(away)
    assert isinstance(first_reply(revoked, place), wire.Offer)
    away.stop()
    assert "`class`, `forum`" in lab.refusal("revoke", "froum", "--state", first.state)
    first.command("revoke", "forum")

    away = lab.node("away", *IDLE)

    wait_for(lambda: first_reply(revoked, place) == wire.Refusal("revoked"))
    assert isinstance(first_reply(kept, place), wire.Offer)


@pytest.mark.slow
def test_an_invite_expires_and_may_name_a_public_address(lab):
    member = lab.node("member", *IDLE)
    words = ("node", "invite", "--address", "localhost:8470", "--role")
    for role in "member", "volunteer":
        assert read_invite(member.command(*words, role)).addresses == ("localhost:8470",)

    brief = invite_to(member, "brief", lasts_s=0.1)

    wait_for(lambda: first_reply(brief) == wire.Refusal("expired"))
    invites = {each["label"]: each["expired"] for each in roster_of(member)["invites"]}
    assert invites == {"brief": True, "volunteers": False}


@pytest.mark.slow
def test_a_member_whose_port_is_busy_says_so_and_takes_it_once_it_is_free(lab):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = busy.getsockname()[1]
        member = lab.node("member", "--volunteer-port", port)
        words = ("node", "invite", "--role", "volunteer", "--state", member.state)
        assert "--volunteer-port" in lab.refusal(*words, status=1)
        assert roster_of(member)["invites"] == []
    invite = invite_to(member)
    member.stop()
    with socket.create_server(("127.0.0.1", port)):
        member = lab.node("member")
        assert "cannot take volunteers" in member.command("status")
        assert member.result(member.submit(COINS, 3))["result"] == {"count": 8}

    assert gateway_of(member) == [f"127.0.0.1:{port}"]
    assert isinstance(first_reply(invite), wire.Offer)
    assert "gateway_error" not in member.status()


@pytest.mark.slow
def test_a_damaged_roster_is_fetched_from_another_member(lab):
    first = lab.node("first", *IDLE)
    second = lab.node("second", *IDLE, via=first)
    invite = invite_to(first)
    wait_for(lambda: roster_of(second)["invites"])
    first.stop()
    roster_file.path_in(first.state / "node").write_text("scribbles")

    first = lab.node("first", *IDLE)

    assert "roster is damaged" in first.log()
    wait_for(lambda: isinstance(first_reply(invite, gateway_of(first)), wire.Offer))


@pytest.mark.slow
def test_jobs_and_credit_enter_a_strangers_swarm_only_when_that_is_asked_for(lab):
    stranger, mover, bare = (lab.node(name, *IDLE) for name in ("stranger", "mover", "bare"))
    job = mover.submit(COINS, 3)
    for node in mover, bare:
        invite_to(node, node.name)
        node.stop()
    assert "--keep-jobs" in lab.refusal("node", "join", stranger.invite(), "--state", mover.state)

    bare = lab.node("bare", *IDLE, via=stranger)
    lab.node("mover", *IDLE, "--keep-jobs", via=stranger)

    wait_for(lambda: stranger.job(job))
    (invite,) = wait_for(lambda: roster_of(bare)["invites"])
    assert (invite["label"], invite["revoked"]) == ("mover", True)


@pytest.mark.parametrize("is_successor", [True, False])
def test_leave_to_run_code_follows_a_new_secret_but_not_into_a_strangers_swarm(
    tmp_path, monkeypatch, is_successor
):
    state = StateFolder(tmp_path)
    old = swarm_file.SwarmFile(secret=new_secret(), consent=Consent.UNCONFINED, allow=["/bin/sh"])
    state.node.mkdir()
    succession.save_or_refuse(state.node, old)
    secret = succession.secret_after(old.secret) if is_successor else new_secret()
    monkeypatch.setattr(join, "find_inviter", lambda invite: invite.addresses[0])
    config = SimpleNamespace(state=state, invite=Invite(secret, ("127.0.0.1:1",)), keep_jobs=True)

    new = daemon._swarm_for(config)

    assert (new.secret, new.home) == (secret, old.home)
    expected = (old.consent, old.allow) if is_successor else (Consent.NONE, [])
    assert (new.consent, new.allow) == expected


@pytest.mark.slow
def test_a_new_secret_that_cannot_be_saved_changes_nothing(lab):
    member = lab.node("member", *IDLE)
    member.stop()
    secret = swarm_file.load(member.state / "node").secret
    (member.state / "node/swarm.json.draft").mkdir()

    error = lab.refusal("node", "start", "--new-secret", "--state", member.state, status=1)

    assert "the new secret cannot be saved" in error
    assert swarm_file.load(member.state / "node").secret == secret


def test_a_new_secret_is_known_for_the_successor_of_its_own_alone():
    old = new_secret()
    new = succession.secret_after(old)

    assert len(new) == len(old)
    assert new != succession.secret_after(old)
    assert succession.follows(new, old)
    assert not succession.follows(old, new)
    assert not succession.follows(new, new_secret())


VOLUNTEER = ("--role", "volunteer")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--label", "class"), "--role volunteer"),
        (("--expires", "7d"), "--role volunteer"),
        (("--role", "owner"), "owner"),
        ((*VOLUNTEER, "--expires", "soon"), "not a time"),
        ((*VOLUNTEER, "--expires", "0"), "not a time"),
        ((*VOLUNTEER, "--expires", "9" * 40 + "d"), "at most 3650d"),
        ((*VOLUNTEER, "--label", "é" * 33), "64 bytes"),
        ((*VOLUNTEER, "--label", " "), "only spaces"),
        ((*VOLUNTEER, "--label", "\udcff"), "UTF-8"),
        ((*VOLUNTEER, "--address", "example.org"), "HOST:PORT"),
        ((*VOLUNTEER, "--address", "0.0.0.0:8470"), "others can dial"),
        ((*VOLUNTEER, "--address", "example.org:0"), "others can dial"),
        ([f"--address=example.org:{port}" for port in range(1, 6)], "at most 4"),
    ],
)
def test_a_bad_option_is_refused_before_the_node_is_asked(tmp_path, words, cause):
    done = CliRunner().invoke(app, ["node", "invite", "--state", str(tmp_path), *words])

    assert done.exit_code == 2 or isinstance(done.exception, InputError)
    assert cause in f"{done.output}{done.exception}"
