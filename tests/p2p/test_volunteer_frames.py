"""A stored frame of every message about volunteers reads as it did, and is written as it was."""

import typing
from pathlib import Path

import pytest

from treeswarm.p2p import codec, frames
from treeswarm.p2p.index import Range
from treeswarm.p2p.ledger import Segment
from treeswarm.p2p.protocol import messages
from treeswarm.p2p.protocol import volunteer_messages as wire
from treeswarm.p2p.protocol.loans import Credit, Invitation, Loan, Outcome, Terms
from treeswarm.p2p.protocol.records import Gateway, PeerState, Spec

V2 = Path(__file__).parents[1] / "fixtures/v2"
PEER, JOB, VOLUNTEER, KEY = "0123456789ab", "7bca52f3adb60b12", "00112233aabbccdd", bytes(range(32))
LOAN = Loan(7, JOB, Range("01", "1"), Terms((3, 4), 100, 5_000), 4_096)
OUTCOME = Outcome(Segment("01", "011", (2**70,)), 5_050, (2, 9), "1")
ADDRESSES = ("tcp://192.0.2.1:7001",)
ROWS = Invitation(KEY, "class", 2e9, True, {"a": 1}), Credit(VOLUNTEER, KEY, "pi", {"a": 1.5}, JOB)
CARD = wire.JobCard(JOB, "langford", "Langford 16", 0.25, "hash", 99, "why")

BETWEEN_MEMBERS = {
    "roster-news": messages.RosterNews(5),
    "roster-request": messages.RosterRequest(3),
    "roster-rows": messages.RosterRows(3, 5, ROWS, False),
    "check-request": messages.CheckRequest(LOAN),
    "check-reply": messages.CheckReply(JOB, 7, OUTCOME, 0.5),
    "heartbeat-with-gateway": messages.Heartbeat(
        PeerState(PEER, "a", "lab-1", (), 4, extension=Gateway(ADDRESSES, 2, 6))
    ),
}
REQUESTS = {
    "borrow": wire.Borrow(bytes(16), "pi", 4, (JOB,), (7,), True),
    "return": wire.Return(PEER, 7, OUTCOME),
    "fetch-package": wire.FetchPackage(JOB, 1),
}
PACKAGE = wire.Package(Spec("langford", 1, b"problem"), "fingerprint", b"code")
REPLIES = {
    "offer": wire.Offer(PEER, "lab-1", (CARD,), (6, 7), (LOAN,), 12.5, 1.0, (ADDRESSES,)),
    "package-piece": wire.PackagePiece(JOB, 0, codec.pack(PACKAGE)),
    "redirect": wire.Redirect(ADDRESSES),
    "refusal": wire.Refusal("revoked"),
}


@pytest.mark.parametrize("name", BETWEEN_MEMBERS)
def test_a_frame_between_members(name):
    frame = (V2 / f"frames/{name}.frame").read_bytes()
    assert frames.decode(frame) == (PEER, BETWEEN_MEMBERS[name])
    assert frames.encode(PEER, BETWEEN_MEMBERS[name]) == frame


@pytest.mark.parametrize("name", REQUESTS | REPLIES)
def test_a_frame_between_a_volunteer_and_a_member(name):
    frame, message = (
        (V2 / f"volunteer-frames/{name}.frame").read_bytes(),
        (REQUESTS | REPLIES)[name],
    )
    assert (wire.decode_request if name in REQUESTS else wire.decode_reply)(frame) == message
    assert wire.encode(message) == frame


def test_every_message_of_the_volunteers_has_a_fixture():
    kinds = {*typing.get_args(wire.Request), *typing.get_args(wire.Reply)}
    assert set(map(type, (REQUESTS | REPLIES).values())) == kinds
