"""Seeded scenarios of faults; and planted bugs, to show that the scenarios can tell."""

from types import SimpleNamespace

import pytest

from treeswarm.p2p import ledger, ranges
from treeswarm.p2p.protocol import job, validation
from treeswarm.p2p.protocol.listing import commit
from treeswarm.p2p.protocol.verification import audit
from treeswarm.p2p.protocol.work import local_job
from treeswarm.p2p.simulator.invariants import ViolationError
from treeswarm.p2p.simulator.scenarios import Scenario


@pytest.mark.parametrize("first", range(0, 100, 25))
def test_the_answer_is_exact_through_any_faults(first):
    for seed in range(first, first + 25):
        try:
            Scenario(seed).run()
        except Exception as error:
            pytest.fail(f"{error!r}: python -m treeswarm.p2p.simulator --replay {seed}")


def test_a_seed_replays_exactly():
    once, again = [], []
    Scenario(8, once.append).run()
    Scenario(8, again.append).run()
    assert once == again
    assert any("FAULT" in line for line in once)


def fold_a_sibling_twice(patch):
    fold = ledger._fold
    patch(ledger, "_fold", lambda p, w, combine: fold(p, w, lambda a, b: combine(a, combine(b, b))))


def send_segments_without_their_bound(patch):
    patch(job.Job, "released_knowledge", lambda self: None)


def believe_any_witness(patch):
    patch(validation, "holds", lambda check, data: True)


def never_adopt_orphans(patch):
    patch(local_job.LocalJob, "recover", lambda *given: iter(()))


def settle_a_sample_on_any_second_vote(patch):
    patch(audit.Audit, "_judge", lambda self, sample, trim: len(sample.votes) > 1)


def write_any_chunk(patch):
    patch(commit, "ranges", SimpleNamespace(**vars(ranges) | {"overlaps": lambda *given: False}))


@pytest.mark.parametrize(
    ("plant", "symptom"),
    [
        (fold_a_sibling_twice, "a wrong result"),
        (send_segments_without_their_bound, "without the bound"),
        (believe_any_witness, "false witness"),
        (never_adopt_orphans, "never ends"),
        (settle_a_sample_on_any_second_vote, "a wrong result"),
        (write_any_chunk, "in it twice"),
    ],
)
def test_a_planted_bug_is_caught(monkeypatch, plant, symptom):
    plant(monkeypatch.setattr)
    with pytest.raises(ViolationError, match=symptom):
        first = 115 if plant is write_any_chunk else 55  # The rare ones show soon after these.
        for seed in range(first, first + 300):
            Scenario(seed).run()
