"""Invites as people pass them on."""

import base64
import textwrap
from dataclasses import replace
from pathlib import Path

import pytest
from zmq.utils import z85

from treeswarm.p2p.transports.invite import (
    Invite,
    InviteError,
    VolunteerInvite,
    new_volunteer_invite,
    read_invite,
)
from treeswarm.p2p.transports.keys import Keys, gateway_keys

SECRET = bytes(range(20))
MEMBERS = Invite(SECRET, ("127.0.0.1:7470", "[::1]:1", "localhost:65535"))
VOLUNTEERS = VolunteerInvite(
    z85.decode(gateway_keys(SECRET).public),
    bytes(range(32)),
    ("127.0.0.1:7471", "[::1]:7471"),
    "Über-class",
    1_800_000_000.0,
)
both_kinds = pytest.mark.parametrize("invite", [MEMBERS, VOLUNTEERS], ids=["ts1", "ts2"])


@both_kinds
def test_an_invite_survives_pasting(invite):
    text = invite.text()
    for pasted in [
        text,
        text.upper(),
        f"  treeswarm node join '{text}'\r\n",
        f"Here it is:\n\n{textwrap.fill(text, 30)}\n\nsee you",
    ]:
        assert read_invite(pasted) == invite


@both_kinds
def test_every_cut_and_every_typo_is_refused_without_repeating_the_secret(invite):
    text = invite.text()
    cuts = [text[:length] for length in range(len(text))]
    typos = [text[:at] + "ab"[text[at] == "a"] + text[at + 1 :] for at in range(len(text) - 1)]
    other_kind = text[:2] + "12"[text[2] == "1"] + text[3:]
    for damaged in [*cuts, *typos, other_kind]:
        with pytest.raises(InviteError) as refusal:
            read_invite(damaged)
        assert text[8:20] not in str(refusal.value)


def test_a_stored_volunteers_invite_opens_and_names_the_key_that_its_swarm_has_today():
    fixture = Path(__file__).parents[2] / "fixtures" / "v2" / "volunteer-invite.txt"
    assert read_invite(fixture.read_text()) == VOLUNTEERS


def test_an_invites_key_is_the_public_half_of_its_secret():
    # Alice's keys, from section 6.1 of RFC 7748.
    secret = bytes.fromhex("77076d0a7318a57d3c16c17251b26645df4c2f87ebc0992ab177fba51db92c2a")
    public = bytes.fromhex("8520f0098930a754748b7ddcb43ef75a0dbf3a0d26381af4eba4a98eaa9b4e6a")
    assert replace(VOLUNTEERS, secret=secret).key == public


def test_a_volunteers_invite_holds_no_secret_of_the_swarms():
    first, second = (new_volunteer_invite(SECRET, MEMBERS.addresses, "a", 0) for _ in range(2))
    letters = first.text()[4:]
    content = base64.b32decode(letters + "=" * (-len(letters) % 8), casefold=True)
    members = [key for role in (b"server", b"client") for key in Keys.derive(SECRET, role)]

    assert first.server_key in content
    assert SECRET not in content
    assert not any(z85.decode(key) in content for key in [*members, gateway_keys(SECRET).secret])
    assert first.secret != second.secret


def test_the_longest_volunteers_invite_can_be_read():
    longest = new_volunteer_invite(SECRET, ("h" * 294 + ":65535",) * 5, "\U0001f333" * 64, 1e30)
    assert read_invite(longest.text()) == longest


@pytest.mark.parametrize(
    "fields",
    [
        {"server_key": bytes(31)},
        {"addresses": ()},
        {"addresses": ("ipc:///a/socket",)},
        {"label": "x" * 65},
        {"expires": float("nan")},
    ],
    ids=str,
)
def test_a_volunteers_invite_with_a_good_checksum_and_a_bad_field_is_refused(fields):
    with pytest.raises(InviteError):
        read_invite(replace(VOLUNTEERS, **fields).text())


def test_a_later_version_asks_for_an_upgrade():
    with pytest.raises(InviteError, match="version 3: upgrade"):
        read_invite(VOLUNTEERS.text().replace("ts2", "ts3", 1))
