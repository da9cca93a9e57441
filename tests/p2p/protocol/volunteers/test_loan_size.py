"""How the size of a loan follows from the last."""

import pytest

from treeswarm.p2p.protocol.volunteers.policy import Standing


def sizes(speed, delay_s):
    standing, nodes = Standing(0), [250.0]
    for _ in range(8):
        standing.note_full_loan(nodes[-1], nodes[-1] / speed + delay_s, job_s=1.0)
        nodes.append(standing.rate * standing.loan_s)
    return nodes


def test_a_delay_on_the_way_does_not_make_loans_smaller():
    assert min(sizes(speed=1_000, delay_s=2.0)) == pytest.approx(250)


def test_a_very_slow_volunteer_gets_smaller_loans():
    assert sizes(speed=10, delay_s=0.0)[-1] < 25
