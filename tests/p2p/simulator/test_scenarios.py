"""Seeded scenarios of faults and commands."""

import pytest

from treeswarm.p2p.simulator.scenarios import Scenario


@pytest.mark.parametrize("first", range(0, 80, 20))
def test_the_answer_is_exact_through_any_faults(first):
    for seed in range(first, first + 20):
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


def test_a_released_peer_is_not_offered_a_removed_job_for_ever():
    story = []
    Scenario(3197, story.append).run()  # It raises unless the swarm goes quiet.
    assert any("COMMAND remove" in line for line in story)


def test_a_hub_without_workers_keeps_no_kernel():
    story = []
    Scenario(8339, story.append).run()  # It raises if a peer has more than four.
    assert not any(" m0 Inform(" in line for line in story)


@pytest.mark.slow
def test_a_listing_reaches_a_writer_that_only_the_hub_hears():
    story = []
    Scenario(9999, story.append).run()  # It raises unless the listing ends.
    assert any(" Ended(" in line for line in story)
