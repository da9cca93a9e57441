"""How soon a simulated swarm gets over each kind of fault, and how much it does twice."""

import dataclasses

import pytest

from treeswarm.p2p import ranges
from treeswarm.p2p.index import WHOLE
from treeswarm.p2p.ledger import Segment
from treeswarm.p2p.protocol import events, timing
from treeswarm.p2p.protocol.messages import NoWork
from treeswarm.p2p.protocol.records import Options
from treeswarm.p2p.simulator.swarm import Swarm
from treeswarm.p2p.simulator.tree import Tree
from treeswarm.p2p.simulator.worker import Worker


def searching(seed, peers, leaves, **options):
    swarm = Swarm(seed, encoded=False)
    machines = swarm.gather(peers)
    job = swarm.submit(machines[0], Tree([("", leaves)]), Options(**options))
    swarm.clock.run(2)
    return swarm, machines, job


def is_exact(swarm, job):
    truth = (swarm.trees[job].search(WHOLE),)
    return all(machine.peer.jobs[job].ledger.segments == truth for machine in swarm.alive)


def redone(swarm, job):
    return sum(machine.leaves for machine in swarm.machines) / swarm.trees[job].leaves - 1


def miscount(_, report):
    wrong = report.segment and Segment(
        *report.segment.range, tuple((n + 1, s) for n, s in report.segment.results)
    )
    return dataclasses.replace(report, segment=wrong)


@pytest.mark.parametrize("peers", [2, 5, 16, 18, 24, 60])
@pytest.mark.slow
def test_orphaned_work_has_a_new_owner_within_15_seconds(peers):
    swarm, machines, job = searching(peers, peers, 10**9)
    orphan = machines[0].peer.work.local_jobs[job].holdings.held()

    machines[0].kill()
    swarm.clock.run(15)

    held = [range_ for m in swarm.alive for range_ in m.peer.work.local_jobs[job].holdings.held()]
    assert orphan
    assert not ranges.subtract(orphan, ranges.union(held))


@pytest.mark.slow
def test_little_is_redone_with_one_of_four_peers_replaced_every_10_seconds():
    swarm, _, job = searching(1, 4, 1_200_000)

    while not swarm.finish(job, within_s=10):
        swarm.rng.choice(swarm.alive).kill()
        swarm.join(swarm.alive[0])

    assert is_exact(swarm, job)
    assert redone(swarm, job) < 0.1


def test_both_sides_of_a_partition_go_on_and_stop_overlapping_when_it_heals():
    swarm, machines, job = searching(2, 4, 800_000)
    machines[0].port.side = machines[1].port.side = 1
    swarm.clock.run(40)
    assert [len(machine.peer.members.states) for machine in machines] == [1] * 4

    machines[0].port.side = machines[1].port.side = 0

    assert swarm.finish(job, within_s=200)
    assert is_exact(swarm, job)
    assert redone(swarm, job) < 0.1


def test_a_peer_that_wakes_much_later_rejoins():
    swarm, machines, job = searching(3, 3, 900_000)

    machines[1].occupy(200)

    assert swarm.finish(job, within_s=380)
    assert is_exact(swarm, job)
    assert redone(swarm, job) < 0.02


def test_peers_that_can_only_dial_out_take_a_full_share():
    swarm = Swarm(4, encoded=False)
    gateway = swarm.join()
    hidden = [swarm.join(gateway, dialable=False) for _ in range(9)]
    swarm.clock.run(20)
    job = swarm.submit(hidden[0], Tree([("", 1_000_000)]))

    assert swarm.finish(job, within_s=115)
    assert is_exact(swarm, job)
    assert min(machine.leaves for machine in hidden) > 80_000
    assert redone(swarm, job) < 0.02


def test_a_peer_that_changes_address_stays_a_member():
    swarm, machines, _ = searching(5, 4, 10**9)

    machines[2].move("elsewhere")
    swarm.clock.run(20)

    assert machines[0].peer.members.states[machines[2].port.peer].addresses == ("elsewhere",)


def test_cancel_reaches_a_peer_that_was_away():
    swarm, machines, job = searching(6, 3, 10**9)
    machines[2].port.side = 1
    machines[0].handle(events.Cancelled(job))
    swarm.clock.run(60)

    machines[2].port.side = 0
    swarm.clock.run(10)

    assert {machine.peer.jobs[job].status for machine in machines} == {"cancelled"}


def test_a_pause_hands_the_work_back():
    swarm, machines, job = searching(7, 2, 10_000)

    machines[0].handle(events.Paused(True))

    assert swarm.finish(job, within_s=6.5)
    assert redone(swarm, job) == 0


def test_one_broken_kernel_skips_the_job_and_a_second_in_the_same_place_fails_the_job():
    swarm, machines, job = searching(8, 3, 30_000)
    machines[0].tamper = Worker.crash
    assert swarm.finish(job, within_s=14)
    assert is_exact(swarm, job)

    for machine in machines:
        machine.tamper = Worker.crash
    doomed = swarm.submit(machines[0], Tree([("", 1000)]))
    assert swarm.finish(doomed, within_s=5)
    assert machines[2].peer.jobs[doomed].status == "failed"
    assert "it raised" in machines[2].peer.jobs[doomed].control.reason


@pytest.mark.parametrize("share", [0.05, 1])
def test_a_peer_that_miscounts_is_named_and_its_blocks_are_redone(share):
    swarm, machines, job = searching(9, 3, 200_000, verify=share)
    liar = swarm.join(machines[0])
    liar.tamper = miscount

    assert swarm.finish(job, within_s=200)

    assert is_exact(swarm, job)
    audit = machines[1].peer.jobs[job].audit
    assert list(audit.distrusted.values()) == [liar.name]
    assert share <= audit.checked_share() <= 1.3 * share
    assert not any(sample_log.samples for sample_log in audit.sample_logs.values())


def test_a_single_slip_is_caught_when_everything_is_checked():
    swarm, machines, job = searching(10, 3, 30_000, verify=1)

    machines[2].tamper = miscount
    swarm.clock.run(2)
    machines[2].tamper = lambda _, report: report

    assert swarm.finish(job, within_s=60)
    assert is_exact(swarm, job)


def test_with_too_few_peers_a_job_ends_disputed_and_a_third_peer_settles_it():
    swarm, machines, job = searching(11, 2, 20_000, verify=1)
    machines[1].tamper = miscount
    assert swarm.finish(job, within_s=60)
    assert machines[0].peer.jobs[job].audit.disputes()

    swarm.join(machines[0])
    swarm.clock.run(60)

    assert is_exact(swarm, job)
    assert not machines[0].peer.jobs[job].audit.unsettled


def test_work_from_before_verification_is_redone_once_a_peer_is_caught():
    swarm, machines, job = searching(13, 3, 60_000)
    machines[2].tamper = miscount
    swarm.clock.run(3)
    spec = machines[0].peer.jobs[job].spec

    machines[0].handle(events.Submitted(spec, Options(verify=0.1)))
    machines[0].handle(events.Submitted(spec, Options(priority=2), kept=("verify",)))

    assert swarm.finish(job, within_s=100)
    assert is_exact(swarm, job)
    assert machines[1].peer.jobs[job].control.options == Options(priority=2, verify=0.1)


def test_a_hung_worker_holds_up_neither_the_search_nor_its_checks():
    swarm, machines, job = searching(14, 4, 100_000, verify=0.5)

    machines[3]._hear = lambda *_: None

    assert swarm.finish(job, within_s=timing.STALLED_AFTER_S + 60)
    assert is_exact(swarm, job)


def test_a_flood_is_dropped_and_counted():
    _, machines, job = searching(12, 1, 10**9)

    for _ in range(timing.MESSAGES_PER_TICK + 500):
        machines[0].handle(events.Received("0123456789ab", NoWork(job)))

    assert machines[0].peer.dropped == {"flood": 500}
