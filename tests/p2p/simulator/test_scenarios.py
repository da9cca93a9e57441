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
