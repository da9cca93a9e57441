"""Seeded scenarios with volunteers, and a bug for each invariant to show that they can tell."""

import pytest

from treeswarm.p2p.protocol.volunteers import accounts, judge, policy, roster
from treeswarm.p2p.simulator.invariants import ViolationError
from treeswarm.p2p.simulator.lending.scenarios import LendingScenario

SLOW = [pytest.param(range(first, first + 20), marks=pytest.mark.slow) for first in (0, 20, 40)]


@pytest.mark.parametrize("seeds", [(1, 2, 4, 10, 12), *SLOW], ids=str)
def test_no_caught_lie_reaches_the_answer_through_any_faults(seeds):
    for seed in seeds:
        try:
            LendingScenario(seed).run()
        except Exception as error:
            command = f"python -m treeswarm.p2p.simulator --volunteers --replay {seed}"
            pytest.fail(f"{error!r}: {command}")


def trust_newcomers(patch):
    patch(judge.Judge, "_must_check", lambda *given: False)


def keep_a_liars_returns(patch):
    patch(accounts, "discards", lambda *given: iter(()))


def convict_on_any_check(patch):
    patch(judge.Judge, "_agree", lambda *given: False)
    patch(judge.Judge, "_is_confirmed", lambda *given: True)


def lend_a_half(patch):
    patch(policy, "PARTS_OF_WHAT_IS_LEFT", 2)


def keep_the_roster_to_oneself(patch):
    patch(roster.RosterSync, "on_news", lambda *given: iter(()))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plant", "symptom"),
    [
        (trust_newcomers, "a newcomer's lie is believed"),
        (keep_a_liars_returns, "a caught liar's work stands"),
        (convict_on_any_check, "an honest volunteer is convicted"),
        (lend_a_half, "over a twentieth"),
        (keep_the_roster_to_oneself, "members disagree"),
    ],
)
def test_a_planted_bug_is_caught(monkeypatch, plant, symptom):
    plant(monkeypatch.setattr)

    assert any(symptom in violation_in(seed) for seed in range(200))


def violation_in(seed):
    try:
        LendingScenario(seed).run()
    except ViolationError as error:
        return str(error)
    return ""
