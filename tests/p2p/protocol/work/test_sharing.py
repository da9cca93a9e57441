"""How work and knowledge spread in a healthy simulated swarm."""

import random

import pytest

from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.messages import GossipDigest, Update
from treeswarm.p2p.protocol.records import Options
from treeswarm.p2p.simulator.swarm import Swarm
from treeswarm.p2p.simulator.tree import Tree


def true_root(leaves):
    return leaves, sum(range(leaves))


def settled(seed, peers, **traits):
    swarm = Swarm(seed)
    machines = swarm.start(peers, **traits)
    swarm.clock.run(4)
    return swarm, machines


@pytest.mark.parametrize("seed", range(12))
def test_every_peer_learns_the_exact_answer_and_nothing_is_searched_twice(seed):
    swarm, machines = settled(seed, peers=1 + seed, workers=1 + seed % 3)
    tree = Tree.lopsided(random.Random(seed), 60_000)
    job = swarm.submit(machines[-1], tree)

    assert swarm.finish(job, within_s=100)

    for machine in machines:
        assert machine.peer.jobs[job].ledger.root == true_root(60_000)
        assert machine.peer.jobs[job].knowledge == min(tree.finds)
    assert sum(machine.leaves for machine in machines) == 60_000


def test_unequal_peers_finish_together():
    swarm = Swarm(1)
    founder = swarm.join(workers=1, speed=100)
    swarm.join(founder, workers=8, speed=1000)
    swarm.join(founder, workers=2, speed=950)
    swarm.clock.run(2)
    job = swarm.submit(founder, Tree.lopsided(random.Random(1), 200_000))

    assert swarm.finish(job, within_s=200_000 / 10_000 * 1.05)


def test_a_late_joiner_is_searching_within_a_second():
    swarm, (founder, _) = settled(2, peers=2)
    swarm.submit(founder, Tree([("", 10**6)]))
    swarm.clock.run(10)

    late = swarm.join(founder)

    assert swarm.clock.run(1, until=lambda: bool(late.peer.work.workers.assignments))


def test_an_idle_swarm_sends_only_heartbeats():
    swarm, machines = settled(3, peers=6)
    swarm.finish(swarm.submit(machines[0], Tree([("", 5_000)])), within_s=10)
    swarm.clock.run(5)
    effects = []
    swarm.watch = lambda machine, event, caused: effects.extend(caused)

    swarm.clock.run(20)

    assert {type(effect.message) for effect in effects} <= {GossipDigest, Update}
    assert not any(effect.message.jobs for effect in effects)


def test_jobs_share_the_workers_by_priority():
    swarm, machines = settled(4, peers=3, workers=2)
    slow = swarm.submit(machines[0], Tree([("", 10**7)]), Options(priority=1))
    swarm.clock.run(20)
    fast = swarm.submit(machines[1], Tree([("", 10**7)]), Options(priority=3))

    def nodes(job):
        return sum(stats.nodes for stats in machines[2].peer.jobs[job].stats.values())

    before = nodes(slow)
    swarm.clock.run(200)

    assert nodes(fast) / (nodes(slow) - before) == pytest.approx(3, rel=0.15)
    assert nodes(fast) + nodes(slow) > 0.97 * 6 * 1000 * 220


def test_cancelling_stops_every_worker_and_submitting_again_resumes():
    swarm, machines = settled(5, peers=4)
    job = swarm.submit(machines[0], Tree([("", 40_000)]))
    swarm.clock.run(5)

    machines[1].handle(events.Cancelled(job))
    swarm.clock.run(2)
    assert {machine.peer.jobs[job].status for machine in machines} == {"cancelled"}
    assert not any(machine.peer.work.workers.assignments for machine in machines)

    machines[2].handle(events.Submitted(machines[2].peer.jobs[job].spec, Options()))
    swarm.clock.run(8)
    assert {machine.peer.jobs[job].ledger.root for machine in machines} == {true_root(40_000)}
    assert sum(machine.leaves for machine in machines) == 40_000


def test_a_job_submitted_where_there_are_no_workers_starts_at_once():
    swarm = Swarm(6)
    hub = swarm.join(workers=0)
    swarm.join(hub)
    swarm.clock.run(2)

    assert swarm.finish(swarm.submit(hub, Tree([("", 100)])), within_s=0.5)


def test_a_fresh_start_discards_the_old_results_on_every_peer():
    swarm, machines = settled(7, peers=3)
    job = swarm.submit(machines[0], Tree([("", 9_000)]))
    swarm.finish(job, within_s=10)

    machines[1].handle(events.Submitted(machines[1].peer.jobs[job].spec, Options(), fresh=True))
    swarm.clock.run(10)

    assert {machine.peer.jobs[job].ledger.root for machine in machines} == {true_root(9_000)}
    assert sum(machine.leaves for machine in machines) == 18_000
