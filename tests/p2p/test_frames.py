"""Frames, whole and damaged."""

import contextlib
import random
import typing
import zlib

import pytest

from treeswarm.p2p import codec, frames
from treeswarm.p2p.codec import MalformedError
from treeswarm.p2p.index import Range
from treeswarm.p2p.ledger import Segment
from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.effects import Send
from treeswarm.p2p.protocol.loans import Credit, Invitation, Loan, Outcome, Terms
from treeswarm.p2p.protocol.messages import (
    CancelSteal,
    CheckReply,
    CheckRequest,
    Chunk,
    Fetch,
    Fragment,
    FragmentReceipt,
    Grant,
    Heartbeat,
    Message,
    NoWork,
    Piece,
    Receipt,
    RosterNews,
    RosterRequest,
    RosterRows,
)
from treeswarm.p2p.protocol.records import WorkItem
from treeswarm.p2p.simulator.swarm import Swarm
from treeswarm.p2p.simulator.tree import Tree

SENDER, JOB, KEY = "0123456789ab", "0123456789abcdef", bytes(32)
PLAIN = frames.header(SENDER) + frames.PLAIN


def conversation():
    """A swarm in the middle of a job, and messages of every kind that it has sent."""
    swarm, sent = Swarm(1), []
    swarm.watch = lambda machine, event, effects: sent.extend(
        effect.message for effect in effects if isinstance(effect, Send)
    )
    machines = swarm.start(4)
    swarm.clock.run(1)
    job = swarm.submit(machines[0], Tree.lopsided(random.Random(1), 10**6))
    swarm.clock.run(2)
    swarm.watch = lambda *_: None
    state, range_ = machines[0].peer.state, Range("01", "1")
    sent += [
        Heartbeat(state),
        CancelSteal(job),
        NoWork(job),
        Chunk(job, 0, state.peer, Segment(*range_, ((1, 1),)), None, b"a line\n"),
        Receipt(job, 0, state.peer, range_),
        Fragment(Chunk(job, 0, state.peer, Segment(*range_, ((1, 1),)), None, b"a li"), 0, 0),
        FragmentReceipt(job, 0, state.peer, 0, 0),
        Fetch(job, 0),
        Piece(job, 0, b"a piece"),
        RosterNews(1),
        RosterRequest(0),
        RosterRows(0, 2, (Invitation(KEY, "class"), Credit(JOB, KEY, "laptop")), False),
        CheckRequest(Loan(0, job, range_, Terms(None, 10, 100))),
        CheckReply(job, 0, Outcome(Segment(*range_, ((1, 1),)), 1, None, "1"), 0.5),
    ]
    assert set(map(type, sent)) == set(typing.get_args(Message))
    return swarm, sent


@pytest.mark.parametrize("number", [0, -1, 2**63, 2**64, -(2**63) - 1, 3**500, -(3**500)])
def test_integers_of_any_size_come_back(number):
    assert codec.unpack(codec.pack({"count": (number,)})) == {"count": (number,)}


def test_every_message_comes_back():
    deep = Grant(JOB, (WorkItem(Range("01" * 50_000, "1")),))
    for message in [*conversation()[1], deep]:
        assert frames.decode(frames.encode(SENDER, message)) == (SENDER, message)


@pytest.mark.parametrize(
    "frame",
    [
        b"",
        PLAIN,
        PLAIN + codec.pack((99, JOB)),
        PLAIN + codec.pack((3, "../../etc/passwd")),
        PLAIN + codec.pack((4, JOB, ((("1", "01"), None),))),
        PLAIN + codec.pack((4, JOB, ((("010", "1"), None),))),
        PLAIN + b"\x91" * 100_000,
        PLAIN + b"\xdd\xff\xff\xff\xff",
        frames.header(SENDER) + frames.DEFLATED + zlib.compress(bytes(2 * frames.MAX_BYTES)),
    ],
    ids=lambda frame: frame[16:24].hex(),
)
def test_a_malformed_frame_is_refused(frame):
    with pytest.raises(MalformedError):
        frames.decode(frame)


@pytest.mark.parametrize(("protocol", "side"), [(0, "that peer"), (200, "this machine")])
def test_the_older_side_is_told_to_upgrade(protocol, side):
    frame = bytearray(frames.encode(SENDER, NoWork(JOB)))
    frame[2] = protocol
    with pytest.raises(frames.OtherProtocolError, match=f"upgrade treeswarm on {side}"):
        frames.decode(bytes(frame))


def test_fuzzed_frames_are_refused_or_handled_and_nothing_else():
    (swarm, sent), rng, accepted = conversation(), random.Random(2), 0
    for _ in range(10_000):
        body = bytearray(codec.pack(rng.choice(sent)))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(body))
            body[at : at + rng.choice([0, 1, 1, 1, 4])] = rng.randbytes(1)
        with contextlib.suppress(MalformedError):
            message = frames.decode(PLAIN + body)[1]
            rng.choice(swarm.machines).handle(events.Received(SENDER, message))
            accepted += 1
        swarm.clock.run(0.002)
    assert 100 < accepted < 5_000
