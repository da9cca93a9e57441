"""Only a few jobs are open at a time, and a peer without workers relays ranges."""

from treeswarm.p2p.protocol.effects import Prepare
from treeswarm.p2p.protocol.work.scheduler import OPEN_JOBS
from treeswarm.p2p.simulator.swarm import Swarm
from treeswarm.p2p.simulator.tree import Tree


def test_a_sweep_is_searched_once_and_a_few_jobs_at_a_time():
    swarm, most_open = Swarm(1, encoded=False), []
    machines = swarm.gather(3)
    swarm.watch = lambda machine, *_: most_open.append(len(machine.peer.work.local_jobs))
    jobs = [swarm.submit(machines[0], Tree([("", 3_000)])) for _ in range(30)]

    assert all(swarm.finish(job, within_s=40) for job in jobs)

    assert swarm.clock.now < 1.2 * 30
    assert max(most_open) == OPEN_JOBS
    assert sum(machine.leaves for machine in machines) < 1.05 * 30 * 3_000


def test_a_short_job_does_not_wait_for_long_ones_and_each_long_one_gets_a_share():
    swarm, prepared = Swarm(2, encoded=False), []
    machines = swarm.gather(2)
    swarm.watch = lambda _, event, effects: prepared.extend(
        effect for effect in effects if isinstance(effect, Prepare)
    )
    long_jobs = [swarm.submit(machines[0], Tree([("", 10**9)])) for _ in range(8)]
    swarm.clock.run(300)

    assert swarm.finish(swarm.submit(machines[1], Tree([("", 1_000)])), within_s=10)
    nodes = [sum(s.nodes for s in machines[0].peer.jobs[job].stats.values()) for job in long_jobs]
    assert min(nodes) > max(nodes) / 4
    assert sum(nodes) > 0.95 * 2 * 300 * 1_000
    assert len(prepared) < 2 * 8 * 5


def test_the_traffic_of_a_round_does_not_grow_with_the_jobs_that_wait():
    def bytes_a_second(jobs):
        swarm = Swarm(3)
        first, _ = swarm.start(2)
        for _ in range(jobs):
            swarm.submit(first, Tree([("", 10**9)]))
        swarm.clock.run(8)
        before = first.sent_bytes
        swarm.clock.run(8)
        return (first.sent_bytes - before) / 8

    assert bytes_a_second(600) < 1.5 * bytes_a_second(100)


def test_a_hub_without_workers_passes_work_between_peers_that_reach_only_it():
    swarm = Swarm(4, encoded=False)
    hub = swarm.join(workers=0)
    homes = [swarm.join(hub, dialable=False) for _ in range(8)]
    swarm.clock.run(10)

    job = swarm.submit(homes[0], Tree([("", 800_000)]))

    assert swarm.finish(job, within_s=115)
    assert sum(machine.leaves for machine in homes) < 1.02 * 800_000
