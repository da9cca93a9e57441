"""Invites as people pass them on."""

import textwrap

import pytest

from treeswarm.p2p.transports.invite import Invite, InviteError, read_invite

INVITE = Invite(bytes(range(20)), ("127.0.0.1:7470", "[::1]:1", "localhost:65535"))
TEXT = INVITE.text()


@pytest.mark.parametrize(
    "pasted",
    [
        TEXT,
        TEXT.upper(),
        f"  treeswarm node join '{TEXT}'\r\n",
        f"Here it is:\n\n{textwrap.fill(TEXT, 30)}\n\nsee you",
    ],
)
def test_an_invite_survives_pasting(pasted):
    assert read_invite(pasted) == INVITE


def test_every_cut_and_every_typo_is_refused_without_repeating_the_secret():
    cuts = [TEXT[:length] for length in range(len(TEXT))]
    typos = [TEXT[:at] + "ab"[TEXT[at] == "a"] + TEXT[at + 1 :] for at in range(len(TEXT) - 1)]
    for text in cuts + typos:
        with pytest.raises(InviteError) as refusal:
            read_invite(text)
        assert TEXT[8:20] not in str(refusal.value)
