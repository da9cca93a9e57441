"""Lending to volunteers who mean well, or who only get in the way, in the simulator."""

import pytest
from msgspec.structs import replace

from tests.p2p.protocol.volunteers.project import KEY, assert_exact, even, keep, miscount, project
from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.loans import Credit, Invitation
from treeswarm.p2p.protocol.volunteers import policy, pool, roster
from treeswarm.p2p.simulator.tree import Tree
from treeswarm.p2p.simulator.volunteer import Volunteer


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_volunteers_do_most_of_a_job(seed):
    swarm, machines, tree, job = project(seed, 1_000_000)
    for _ in range(10):
        Volunteer(swarm, KEY, machines[:1])

    assert_exact(swarm, tree, job, within_s=200)  # The members alone would need 500 s.

    nodes, checked = machines[1].peer.jobs[job].volunteers_nodes
    assert 0 < checked < nodes / 2
    assert nodes > tree.leaves / 2


@pytest.mark.parametrize("seed", range(3))
def test_one_volunteer_helps_one_member_with_a_job_of_30_seconds(seed):
    swarm, machines, tree, job = project(seed, 30_000, members=1)
    Volunteer(swarm, KEY, machines)

    assert_exact(swarm, tree, job, within_s=23)


def test_a_hub_without_workers_lends_and_has_other_members_check():
    swarm, (hub,), tree, job = project(2, 80_000, members=1, workers=0)
    swarm.join(hub)
    for _ in range(3):
        Volunteer(swarm, KEY, [hub])

    assert_exact(swarm, tree, job, within_s=55)

    assert hub.peer.jobs[job].volunteers_nodes[0] > tree.leaves / 3


@pytest.mark.parametrize("workers", [0, 1])
def test_volunteers_who_keep_their_loans_do_not_hold_off_the_end(workers):
    swarm, (lender,), tree, job = project(0, 6_000, members=1, workers=workers)
    if not workers:
        swarm.join(lender)
    for _ in range(3):
        Volunteer(swarm, KEY, [lender], workers=4).tamper = keep

    assert_exact(swarm, tree, job, within_s=30)


def test_a_job_ends_when_only_a_released_peer_can_search():
    swarm, (hub,), tree, job = project(0, 6_000, members=1, workers=0)
    swarm.join(hub, is_released=True)
    Volunteer(swarm, KEY, [hub])

    assert_exact(swarm, tree, job, within_s=60)


@pytest.mark.slow
def test_a_range_without_work_is_not_shared_out_for_ever():
    tree = Tree([("0" * 20, 8_000), *(("0" * zeros + "1", 0) for zeros in range(19, -1, -1))])
    swarm, machines, _, job = project(0, 0, members=1, tree=tree)
    volunteers, lengths = [Volunteer(swarm, KEY, machines, workers=2) for _ in range(4)], []
    for each in volunteers:
        each.tamper = lambda order, report: lengths.append(len(order.item.range.end)) or report

    assert_exact(swarm, tree, job, within_s=15)

    assert 0 < max(lengths) < 64


def test_a_member_that_miscounts_convicts_nobody():
    swarm, machines, _, _ = project(0, 0, members=1, tree=even(100_000))
    sound_search = machines[0].tamper
    machines[0].tamper = lambda worker, report: (
        miscount(worker, report) if report.kernel_version else sound_search(worker, report)
    )
    swarm.join(machines[0])
    swarm.clock.run(2)
    volunteer = Volunteer(swarm, KEY, machines)

    swarm.clock.run(5)

    assert volunteer.borrower.refusal is None
    assert volunteer.borrower.core_seconds > 0


@pytest.mark.parametrize(("finds", "is_lent"), [((), True), (((0, 99_999),), False)])
def test_another_kernel_version_may_count_but_not_optimise(finds, is_lent):
    swarm, machines, _, job = project(0, 0, members=1, tree=even(100_000, finds))
    volunteer = Volunteer(swarm, KEY, machines, kernel_version="2")

    swarm.clock.run(25)

    nodes, checked = machines[0].peer.jobs[job].volunteers_nodes
    assert (nodes > checked) == is_lent
    assert ("upgrade" in volunteer.borrower.jobs[job].card.why_withheld) != is_lent
    assert volunteer.borrower.refusal is None


def test_a_revocation_reaches_a_member_that_was_away():
    swarm, (home, away), _, _ = project(0, 100_000)
    volunteer = Volunteer(swarm, KEY, [away])
    away.port.side = 1
    home.handle(events.Enrolled((Invitation(KEY, "class", is_revoked=True),)))
    swarm.clock.run(10)
    assert volunteer.borrower.offer

    away.port.side = 0

    assert swarm.clock.run(30, lambda: volunteer.borrower.refusal == "revoked")
    assert not away.peer.lending.sessions


def test_an_invite_expires_under_a_volunteer_that_is_at_work():
    swarm, machines, tree, job = project(0, 10_000, members=1)
    machines[0].handle(events.Enrolled((Invitation(b"1" * 32, "a day", expires=5.0),)))
    volunteer = Volunteer(swarm, b"1" * 32, machines)

    assert_exact(swarm, tree, job, within_s=15)

    assert volunteer.borrower.refusal == "expired"


def test_a_stream_of_new_names_does_not_put_off_the_entry_of_credit():
    _, (machine,), _, _ = project(0, 1, members=1)
    sync, waited = machine.peer.lending.roster_sync, []
    for second in range(2_000):
        sync.add_credit(replace(Credit("0" * 16, KEY, ""), volunteer=f"{second:016x}"), 1.0)
        waited.append(len(sync.take_unentered(1e6 + second)))
        sync.add_credit(Credit(f"{second:016x}"[::-1], KEY, ""), 1.0)

    assert sum(waited) >= 2 * (2_000 - roster.MAX_CREDIT_S) - 2


@pytest.mark.slow
def test_a_member_keeps_little_however_many_volunteers_come_and_go(monkeypatch):
    monkeypatch.setattr(policy, "KEPT_SEGMENTS", 6)
    swarm, machines, tree, job = project(0, 0, tree=even(10**9), workers=2, report_s=5.0)
    # The peer that settles need not be one that lends.
    lender, present = max(machines, key=lambda each: each.peer.state.peer), []
    for _ in range(40):
        present += [Volunteer(swarm, KEY, [lender]) for _ in range(2)]
        while len(present) > 4:
            present.pop(swarm.rng.randrange(len(present) - 2)).leave()
        swarm.clock.run(10)

        for machine in machines:
            replica = machine.peer.jobs[job]
            assert all(each.size <= 10 for each in replica.returns.values())
            assert len(replica.results.trusted.segments) <= 30
            assert len(machine.peer.state.participations[job].held) <= 2 * pool.MAX_FINISHED_RANGES

    for segment in replica.ledger.segments:
        assert segment == tree.search(segment.range)
    assert any(log.settlement.nodes for e in replica.returns.values() for log in e.logs.values())


def test_a_volunteer_whose_link_is_cut_is_not_a_newcomer_again():
    swarm, (member,), _, job = project(0, 300_000, members=1)
    volunteer = Volunteer(swarm, KEY, [member])
    swarm.clock.run(15)
    lender = member.peer.lending._lent[job].lender
    (before,) = lender.standings.values()
    assert before.is_trusted

    volunteer.handle(events.LinkClosed(volunteer.borrower._link))
    assert swarm.clock.run(1, lambda: not lender.standings or volunteer.borrower.offer)
    assert swarm.clock.run(5, lambda: bool(lender.standings))

    assert [each is before for each in lender.standings.values()] == [True]
