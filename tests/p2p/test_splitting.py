import operator
import random

import pytest

from treeswarm.p2p import frames
from treeswarm.p2p.index import Range, block_lengths
from treeswarm.p2p.ledger import Ledger, Segment
from treeswarm.p2p.protocol.messages import Heartbeat, Update
from treeswarm.p2p.protocol.records import (
    Account,
    EpochPart,
    History,
    JobControl,
    JobExtension,
    JobUpdate,
    PeerState,
    ReturnLog,
    ReturnsPart,
)
from treeswarm.p2p.protocol.returns import Returns
from treeswarm.p2p.splitting import frames_of

PEER, JOB = "0123456789ab", "0123456789abcdef"


@pytest.fixture(autouse=True)
def small_messages(monkeypatch):
    monkeypatch.setattr(frames, "MAX_BYTES", 3_000)


def scattered_segments(rng, result_bytes=300):
    ends = sorted({f"{rng.getrandbits(20):020b}1" for _ in range(6)})
    return tuple(
        Segment(*each, tuple(rng.randbytes(result_bytes) for _ in block_lengths(each)))
        for each in map(Range, ends[::2], ends[1::2])
    )


def sent(message):
    return [frames.decode(frame)[1] for frame in frames_of(PEER, message)]


def joined(parts):
    return Ledger().merge((segment for part in parts for segment in part), operator.add).segments


@pytest.mark.parametrize("seed", range(5))
def test_the_parts_of_a_large_update_add_up_to_it_in_any_order(seed):
    rng = random.Random(seed)
    own, other = scattered_segments(rng), scattered_segments(rng)
    parts = {"first": EpochPart(7), "second": EpochPart(8, {PEER: other})}
    extension = JobExtension(History(), parts)
    update = JobUpdate(JOB, JobControl(), None, 9, {PEER: own}, extension=extension)

    updates = [each for message in sent(Update(jobs=(update,))) for each in message.jobs]
    rng.shuffle(updates)

    assert joined(each.ledgers_by_author.get(PEER, ()) for each in updates) == own
    assert joined(each.extension.parts["second"].ledgers.get(PEER, ()) for each in updates) == other
    assert {each.extension.parts["first"] for each in updates} == {EpochPart(7)}
    assert {(each.knowledge, each.extension.parts["second"].claims) for each in updates} == {(9, 8)}


def test_a_large_heartbeat_follows_its_results():
    segments = scattered_segments(random.Random(0))
    state = PeerState(PEER, PEER, "lab-1", (), 1)
    update = JobUpdate(JOB, JobControl(), ledgers_by_author={PEER: segments})

    *results, last = sent(Heartbeat(state, (update,)))

    assert last == Heartbeat(state)
    assert joined(each.jobs[0].ledgers_by_author[PEER] for each in results) == segments


def test_a_block_that_no_message_can_hold_is_refused():
    segments = scattered_segments(random.Random(0), result_bytes=4_000)
    with pytest.raises(frames.TooLargeError):
        sent(Update(jobs=(JobUpdate(JOB, JobControl(), ledgers_by_author={PEER: segments}),)))


def test_the_parts_of_many_accounts_add_up_to_them_and_each_has_the_verdicts():
    rng, liars = random.Random(0), ("f" * 16,)
    accounts = [Account(f"{n:016x}", 2 * n, scattered_segments(rng, 9), 1, 0) for n in range(1, 19)]
    logs = {
        PEER: ReturnLog(0, 21, tuple(accounts[:10])),
        "b" * 12: ReturnLog(0, 40, tuple(accounts[10:])),
    }
    parts = {"only": EpochPart(extension=ReturnsPart(logs, liars))}
    update = JobUpdate(JOB, JobControl(), extension=JobExtension(History(), parts))

    arrived = [
        each.jobs[0].extension.parts["only"].extension for each in sent(Update(jobs=(update,)))
    ]

    assert len(arrived) > 2
    assert {each.discarded for each in arrived} == {liars}
    in_order, with_a_loss = Returns(), Returns()
    for part in arrived:
        in_order.merge(part)
    for part in arrived[1:]:
        with_a_loss.merge(part)
    with_a_loss.merge(in_order.beyond(with_a_loss.summary()))
    assert in_order.beyond(None) == with_a_loss.beyond(None) == ReturnsPart(logs, liars)
