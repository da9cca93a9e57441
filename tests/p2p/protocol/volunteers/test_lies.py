"""Volunteers who lie, in the simulator."""

import dataclasses
import math

import pytest

from tests.p2p.protocol.volunteers.project import (
    KEY,
    account_of,
    assert_exact,
    claim_a_false_witness,
    even,
    id_of,
    miscount,
    project,
    run_until_unchecked,
)
from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.messages import Update
from treeswarm.p2p.protocol.volunteers import policy
from treeswarm.p2p.simulator.volunteer import Volunteer


def lie_once(volunteer, lie=miscount):
    def tamper(order, report):
        volunteer.tamper = lambda _, report: report
        return lie(order, report)

    volunteer.tamper = tamper


def slip_a_lie_past(swarm, liar, machine, job):
    run_until_unchecked(swarm, liar, machine, job)
    lie_once(liar)
    tree = swarm.trees[job]
    assert swarm.clock.run(
        10, lambda: any(e != tree.search(e.range) for e in account_of(liar, machine, job).segments)
    )


@pytest.fixture
def _no_samples(monkeypatch):
    monkeypatch.setattr(policy, "CHECKED_SHARE", 0.0)


@pytest.mark.parametrize("lie", [miscount, claim_a_false_witness])
def test_a_volunteer_that_always_lies_is_shut_out_at_once(lie):
    swarm, machines, tree, job = project(0, 10_000)
    liar, honest = (Volunteer(swarm, KEY, machines) for _ in range(2))
    liar.tamper = lie

    assert_exact(swarm, tree, job, within_s=15)

    assert (liar.borrower.refusal, honest.borrower.refusal) == ("caught", None)


@pytest.mark.parametrize("version", ["1", "2"])
def test_saying_that_nothing_is_there_hides_no_optimum(version):
    def nothing(order, report):
        segment = tree.search(order.item.range)
        return dataclasses.replace(report, segment=segment, knowledge=None, nodes=0, busy_s=0.01)

    finds = [(40 - step, 500 * step) for step in range(40)]
    swarm, machines, tree, job = project(0, 0, members=1, tree=even(20_000, finds))
    liar = Volunteer(swarm, KEY, machines, kernel_version=version)
    liar.tamper = nothing

    assert_exact(swarm, tree, job, within_s=30)

    nodes, checked = machines[0].peer.jobs[job].volunteers_nodes
    assert nodes == checked
    assert liar.borrower.refusal == "caught" or version == "2"


def test_a_volunteer_that_lies_once_trusted_loses_its_work_and_credit_and_nobody_else_does():
    swarm, machines, tree, job = project(1, 0, tree=even(150_000))
    liar, honest = (Volunteer(swarm, KEY, machines, workers=n) for n in (4, 1))
    for each in (liar, honest):
        run_until_unchecked(swarm, each, machines[1], job)
    kept = account_of(honest, machines[1], job).nodes
    liar.tamper = miscount

    assert swarm.clock.run(60, lambda: not account_of(liar, machines[1], job))

    assert account_of(honest, machines[1], job).nodes >= kept
    assert_exact(swarm, tree, job, within_s=100)
    credits = {row.volunteer: row for row in machines[1].peer.lending.roster_sync.credits()}
    assert credits[id_of(liar)].core_seconds == 0 < credits[id_of(honest)].core_seconds


@pytest.mark.usefixtures("_no_samples")
@pytest.mark.parametrize("first_dies", [False, True])
def test_a_lie_at_one_member_discards_the_returns_at_another(first_dies):
    swarm, (first, second), tree, job = project(0, 0, tree=even(50_000))
    liar = Volunteer(swarm, KEY, [first, second])
    slip_a_lie_past(swarm, liar, second, job)
    liar.tamper = miscount
    if first_dies:
        first.kill()
    liar.borrower.members.reverse()
    liar.cut_link()

    assert_exact(swarm, tree, job, within_s=80)


@pytest.mark.usefixtures("_no_samples")
def test_a_member_that_has_caught_a_liar_never_takes_a_root_with_its_work():
    swarm, (unaware, aware), tree, job = project(0, 0, tree=even(40_000))
    unaware.port.side = 1
    liar = Volunteer(swarm, KEY, [unaware], workers=2)
    slip_a_lie_past(swarm, liar, unaware, job)
    aware.handle(events.Paused(True))
    assert swarm.clock.run(60, lambda: unaware.knows_end_of(job))
    liar.tamper = claim_a_false_witness
    aware.handle(events.Paused(False))
    liar.borrower.members[:] = [(aware.port.address,)]
    liar.cut_link()
    assert swarm.clock.run(60, lambda: liar.borrower.refusal)

    aware.handle(
        events.Received(unaware.peer.state.peer, Update(jobs=(unaware.peer.jobs[job].whole(),)))
    )

    assert aware.peer.jobs[job].status == "running"
    unaware.port.side = 0
    assert swarm.clock.run(30, lambda: not unaware.knows_end_of(job))
    assert_exact(swarm, tree, job, within_s=80)


@pytest.mark.usefixtures("_no_samples")
def test_a_failed_final_check_has_the_members_redo_the_returns():
    swarm, machines, tree, job = project(0, 0, tree=even(40_000))
    tree.passes_final_check = lambda root, knowledge: root[0] == tree.leaves
    slip_a_lie_past(swarm, Volunteer(swarm, KEY, machines), machines[0], job)

    assert_exact(swarm, tree, job, within_s=60)

    assert machines[1].peer.jobs[job].volunteers_nodes == (0, 0)


def test_a_full_queue_of_checks_lets_no_return_through_unchecked(monkeypatch):
    swarm, (member,), _, job = project(0, 0, members=1, tree=even(10**6))
    liar = Volunteer(swarm, KEY, [member])
    run_until_unchecked(swarm, liar, member, job)
    monkeypatch.setattr(policy, "MAX_PENDING_BYTES", 0)
    nodes, checked = member.peer.jobs[job].volunteers_nodes
    unchecked = nodes - checked

    swarm.clock.run(10)

    nodes, checked = member.peer.jobs[job].volunteers_nodes
    assert nodes - checked == unchecked


@pytest.mark.parametrize("names", [12, pytest.param(300, marks=pytest.mark.slow)])
def test_lies_are_caught_at_the_share(monkeypatch, names):
    """Each name earns trust and then only lies, so its lies until it is caught are geometric."""
    monkeypatch.setattr(policy, "FIRST_SECONDS", 0.0)
    monkeypatch.setattr(policy, "MAX_PROBATION", 1)
    monkeypatch.setattr(policy, "MAX_LOAN_S", policy.FIRST_LOAN_S)
    swarm, (member,), _, job = project(0, 0, members=1, tree=even(2**20), speed=40, report_s=50.0)
    passed = 0
    for _ in range(names):
        liar = Volunteer(swarm, KEY, [member], speed=40)
        run_until_unchecked(swarm, liar, member, job)
        lies = []
        liar.tamper = lambda order, report, lies=lies: lies.append(1) or miscount(order, report)

        def is_picked():
            lender = member.peer.lending._lent[job].lender
            return any(
                each.outcome.segment != swarm.trees[job].search(each.outcome.segment.range)
                for each in lender.checks.pending.values()
            )

        assert swarm.clock.run(600, is_picked)
        passed += len(lies) - 1
        assert swarm.clock.run(10, lambda liar=liar: liar.borrower.refusal == "caught")
        liar.leave()

    share, lies = 0.05, passed + names  # As docs/guides/trust.md states.
    assert abs(names - share * lies) < 3 * math.sqrt(lies * share * (1 - share))
