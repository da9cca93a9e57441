"""Lending, in the simulator."""

import dataclasses
import random

import pytest

from treeswarm.p2p.index import WHOLE
from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.loans import Invitation
from treeswarm.p2p.simulator.swarm import Swarm
from treeswarm.p2p.simulator.tree import Tree
from treeswarm.p2p.simulator.volunteer import Volunteer

KEY = bytes(32)


def project(seed, leaves, members=2, **traits):
    swarm = Swarm(seed)
    machines = swarm.start(members, **traits)
    machines[0].handle(events.Enrolled((Invitation(KEY, "class"),)))
    swarm.clock.run(2)
    tree = Tree.lopsided(random.Random(seed), leaves)
    return swarm, machines, tree, swarm.submit(machines[0], tree)


def assert_exact(swarm, tree, job, within_s):
    assert swarm.finish(job, within_s)
    for machine in swarm.alive:
        assert machine.peer.jobs[job].status == "done"
        assert machine.peer.jobs[job].ledger.root == tree.search(WHOLE).results[0]
        assert machine.peer.jobs[job].knowledge == min(tree.finds)


def miscount(order, report):
    (count, total), *rest = report.segment.results
    segment = report.segment._replace(results=((count + 1, total), *rest))
    return dataclasses.replace(report, segment=segment)


@pytest.mark.parametrize("seed", range(3))
def test_volunteers_do_most_of_a_job(seed):
    swarm, machines, tree, job = project(seed, 1_000_000)
    for _ in range(10):
        Volunteer(swarm, KEY, machines[:1])

    assert_exact(swarm, tree, job, within_s=200)  # The members alone would need 500 s.

    nodes, checked = machines[1].peer.jobs[job].volunteers_nodes
    print(swarm.clock.now, nodes, checked, sum(m.sent for m in machines))
    assert 0 < checked < nodes / 2
    assert nodes > tree.leaves / 2


def test_a_volunteer_that_always_miscounts_is_shut_out_at_once():
    swarm, machines, tree, job = project(0, 50_000)
    liar, honest = (Volunteer(swarm, KEY, machines) for _ in range(2))
    liar.tamper = miscount

    assert_exact(swarm, tree, job, within_s=60)

    assert (liar.borrower.refusal, honest.borrower.refusal) == ("caught", None)


def test_a_volunteer_that_lies_once_trusted_loses_all_its_work_and_credit():
    swarm, machines, tree, job = project(1, 600_000)
    liar, honest = (Volunteer(swarm, KEY, machines, workers=4) for _ in range(2))
    swarm.clock.run(20)
    assert liar.borrower.core_seconds > 0
    liar.tamper = miscount

    assert_exact(swarm, tree, job, within_s=300)

    credits = machines[1].peer.lending.roster.credits.values()
    assert sorted(row.core_seconds > 0 for row in credits) == [False, True]
    assert (liar.borrower.refusal, honest.borrower.refusal) == ("caught", None)


def test_a_hub_without_workers_lends_and_has_other_members_check():
    swarm, (hub,), tree, job = project(2, 300_000, members=1, workers=0)
    swarm.join(hub)
    for _ in range(6):
        Volunteer(swarm, KEY, [hub])

    assert_exact(swarm, tree, job, within_s=150)

    assert hub.peer.jobs[job].volunteers_nodes[0] > tree.leaves / 2
