"""Damaged invites and messages, and well-typed nonsense from either end of a volunteer's link.

`python -m tests.p2p.protocol.volunteers.test_fuzzing SECONDS` goes on with further seeds.
"""

import contextlib
import itertools
import random
import sys
import time
import traceback
import typing
from dataclasses import astuple
from unittest import mock

import pytest

from treeswarm.p2p import codec
from treeswarm.p2p.codec import MalformedError
from treeswarm.p2p.index import END, WHOLE
from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol import volunteer_messages as wire
from treeswarm.p2p.protocol.effects import Assign, Prepare, Recall, ToMember, ToVolunteer
from treeswarm.p2p.protocol.loans import Invitation
from treeswarm.p2p.protocol.volunteers import policy
from treeswarm.p2p.simulator.swarm import Swarm
from treeswarm.p2p.simulator.tree import Tree
from treeswarm.p2p.simulator.volunteer import Volunteer
from treeswarm.p2p.transports import invite

HONEST_KEY, PUBLIC_KEY = bytes(32), bytes(range(32))
ODD_VALUES = [
    *(None, True, False, 0, 1, -1, 1_024, 2**31, 2**62, 2**63 - 1, 2**64, -(3**500), 3**500),
    *(0.0, 0.5, 1e30, float("nan"), float("inf")),
    *("", "0", "1", END, "01" * 2_000, "\x1b[2J[red]\n", b"", bytes(16)),
    *((), ((),), (0, 0), (None,) * 3, {}, {"a": 1}),
]


def parts_of(value):
    yield value
    if isinstance(value, tuple):
        for each in value:
            yield from parts_of(each)


def mutated(rng, value, spares):
    """Plain data with one part changed: a little, to something odd, or to one of the spares."""
    if isinstance(value, tuple) and value and rng.random() < 0.9:
        at = rng.choices(range(len(value)), [len(list(parts_of(e))) for e in value])[0]
        if rng.random() < 0.1:
            return value[:at] + value[at : at + 1] * rng.choice([0, 2]) + value[at + 1 :]
        return (*value[:at], mutated(rng, value[at], spares), *value[at + 1 :])
    alike = [each for each in [*ODD_VALUES, *spares] if type(each) is type(value)]
    choices = [rng.choice(ODD_VALUES), rng.choice(alike or ODD_VALUES)]
    if type(value) is int:
        choices += [value - 1, value + 1]
    elif type(value) is str:
        choices += [value + "1", value[:-1].rstrip("0")]
    return rng.choice(choices)


def damaged(rng, packed, spares=()):
    if rng.random() < 0.8:
        return codec.pack(mutated(rng, codec.unpack(packed), spares))
    at = rng.randrange(len(packed))
    return packed[:at] + rng.randbytes(1) + packed[at + rng.choice([0, 1, 1, 4]) :]


def damaged_message(rng, message, decode, spares):
    """One that still decodes."""
    while True:
        with contextlib.suppress(MalformedError):
            return decode(wire.HEADER + damaged(rng, codec.pack(message), spares))


class Fuzzer(Volunteer):
    """It behaves, so that it gets loans and trust, but for a share of its requests."""

    def __init__(self, swarm, members, share):
        self.share, self.sent = share, []
        super().__init__(swarm, PUBLIC_KEY, members, workers=swarm.rng.randint(1, 3))

    def _perform(self, effect):
        rng = self.swarm.rng
        if isinstance(effect, ToMember):
            self.sent.append(effect.message)
            if rng.random() < self.share:
                earlier = rng.choice(self.sent)
                spares = list(parts_of(codec.unpack(codec.pack(earlier))))
                chosen = rng.choice([effect.message] * 4 + [earlier])
                message = damaged_message(rng, chosen, wire.decode_request, spares)
                effect = ToMember(effect.link, effect.addresses, message)
        super()._perform(effect)


def project(seed, leaves):
    swarm = Swarm(seed)
    members = swarm.start(2)
    invitations = Invitation(HONEST_KEY, "class"), Invitation(PUBLIC_KEY, "public")
    members[0].handle(events.Enrolled(invitations))
    swarm.clock.run(2)
    tree = Tree.lopsided(random.Random(seed), leaves)
    return swarm, members, tree, swarm.submit(members[0], tree)


def fuzz_members(seed):
    """On even seeds every return is checked, so the answer must be exact too."""
    is_all_checked = seed % 2 == 0
    with mock.patch.object(policy, "CHECKED_SHARE", 1.0 if is_all_checked else 0.05):
        swarm, members, tree, job = project(seed, 60_000)
        honest, fuzzers = Volunteer(swarm, HONEST_KEY, members), []
        for share in (0.02, 0.05, 0.1, 0.3, 0.3, 0.6, 0.6, 0.9):
            fuzzers.append(Fuzzer(swarm, swarm.rng.sample(members, 2), share))
            swarm.clock.run(1)
        assert swarm.finish(job, 600)

    assert honest.borrower.refusal is None
    assert {type(each) for fuzzer in fuzzers for each in fuzzer.sent} == set(
        typing.get_args(wire.Request)
    )
    for member in members:
        found = member.peer.jobs[job]
        assert (found.status, found.knowledge) == ("done", min(tree.finds))
        assert found.ledger.root == tree.search(WHOLE).results[0] or not is_all_checked


def fuzz_volunteer(seed):
    """Whatever a member says, a volunteer gives each worker one loan at a time, of an open job."""
    (swarm, members, _, _), replies, rng = project(seed, 60_000), [], random.Random(seed)
    swarm.watch = lambda machine, event, effects: replies.extend(
        each.message for each in effects if isinstance(each, ToVolunteer)
    )
    Volunteer(swarm, HONEST_KEY, members, workers=2)
    swarm.clock.run(4)
    borrower = Volunteer(swarm, HONEST_KEY, members, workers=2).borrower
    replies.insert(rng.randrange(len(replies)), wire.Redirect(("127.0.0.1:1",)))
    link, busy, waiting, assigned = 0, {}, [], 0
    for step, reply in enumerate(replies * 10):
        if step >= len(replies) and rng.random() < 0.3:
            spares = list(parts_of(codec.unpack(codec.pack(rng.choice(replies)))))
            reply = damaged_message(rng, reply, wire.decode_reply, spares)  # noqa: PLW2901
        waiting.insert(0, events.FromMember(link, reply))
        waiting += [each for each in busy.values() if rng.random() < 0.5 and each not in waiting]
        while waiting:
            event = waiting.pop(0)
            if isinstance(event, events.Report):
                del busy[event.worker]
            for effect in borrower.handle(event, swarm.clock.now + step / 10):
                match effect:
                    case ToMember(link, _, request):
                        assert wire.decode_request(wire.encode(request)) == request
                    case Prepare(job):
                        waiting.append(events.Prepared(job))
                    case Assign(worker, job, item):
                        assert worker not in busy
                        assert borrower.jobs[job].is_ready
                        busy[worker] = events.Report(worker, job, item.range, released=True)
                        assigned += 1
                    case Recall(worker):
                        assert worker in busy
    return assigned


def fuzz_invites(seed):
    """The checksum is made good, so that the damage reaches the decoder."""
    rng, taken = random.Random(seed), 0
    sample = invite.VolunteerInvite(PUBLIC_KEY, HONEST_KEY, ("a:1", "[::1]:2"), "class", 1e9)
    for _ in range(1_000):
        text = invite._spell(2, damaged(rng, codec.pack(astuple(sample))))
        with contextlib.suppress(invite.InviteError):
            found = invite.read_invite(text)
            assert invite.read_invite(found.text()) == found
            assert len(found.key) == 32
            taken += 1
    return taken


@pytest.mark.parametrize("seed", range(2))
def test_no_request_harms_a_member_or_an_honest_volunteer(seed):
    fuzz_members(seed)


def test_no_reply_harms_a_volunteer():
    assert sum(map(fuzz_volunteer, range(3))) > 10


def test_a_damaged_invite_is_read_or_refused_and_nothing_else():
    assert 0 < fuzz_invites(0) < 1_000


@pytest.mark.parametrize("decode", [wire.decode_request, wire.decode_reply])
@pytest.mark.parametrize(
    "body",
    [b"", b"\x91" * 100_000, b"\xdd\xff\xff\xff\xff", b"\xc9\xff\xff\xff\xff\x01", b"\x81\x90\x90"],
    ids=["empty", "deep", "long array", "long integer", "array as a key"],
)
def test_a_body_that_is_built_to_hurt_is_refused(decode, body):
    with pytest.raises(MalformedError):
        decode(wire.HEADER + body)


if __name__ == "__main__":
    deadline = time.monotonic() + float(sys.argv[1])
    for seed in itertools.takewhile(lambda _: time.monotonic() < deadline, itertools.count()):
        for fuzz in (fuzz_members, fuzz_volunteer, fuzz_invites):
            try:
                fuzz(seed)
            except Exception:
                print(f"{fuzz.__name__}({seed}):", traceback.format_exc(-3), flush=True)
    print(f"{seed + 1:,} seeds")
