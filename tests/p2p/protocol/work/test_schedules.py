"""Who searches what under each schedule, in the simulator."""

from collections import defaultdict

import pytest

from treeswarm.p2p.index import WHOLE
from treeswarm.p2p.protocol.effects import Assign
from treeswarm.p2p.protocol.records import Options, Schedule
from treeswarm.p2p.simulator.swarm import Swarm
from treeswarm.p2p.simulator.tree import Tree

TREE = Tree([("", 2**16)])
TASKS = {start: number for number, start in enumerate(TREE.cuts(2))}


def started(schedule, peers, workers=1):
    """A job under way, and the items that each worker has been given."""
    swarm, given = Swarm(1, encoded=False), defaultdict(list)

    def watch(machine, event, effects):
        for effect in effects:
            if isinstance(effect, Assign):
                given[machine.name, effect.worker].append(effect.item)

    swarm.watch = watch
    machines = swarm.gather(peers, workers=workers)
    return swarm, swarm.submit(machines[0], TREE, Options(schedule=schedule)), given


def hands(given):
    return sorted([TASKS[item.range.start] for item in hand] for hand in given.values())


def test_static_deals_each_worker_consecutive_tasks():
    swarm, job, given = started(Schedule("static"), peers=2, workers=2)
    assert swarm.finish(job, within_s=17)
    assert hands(given) == [list(range(first, first + 4)) for first in (0, 4, 8, 12)]


def test_modulo_deals_the_tasks_round():
    swarm, job, given = started(Schedule("modulo"), peers=2, workers=2)
    assert swarm.finish(job, within_s=17)
    assert hands(given) == [list(range(first, 16, 4)) for first in range(4)]


def test_the_server_hands_out_so_many_tasks_at_a_time():
    swarm, job, given = started(Schedule("server", chunk=2), peers=4)
    assert swarm.finish(job, within_s=17)
    assert sorted(task for hand in hands(given) for task in hand) == list(range(0, 16, 2))


def test_the_budget_grows_with_the_queue():
    swarm, job, given = started(Schedule("budget", max_nodes=100, scale=7), peers=2)
    assert swarm.finish(job, within_s=36)
    budgets = {(item.max_nodes, item.max_depth) for hand in given.values() for item in hand}
    assert budgets == {(100, 2), (100, 0), (700, 0)}


@pytest.mark.parametrize("name", ["steal", "static", "modulo", "server", "jump", "budget"])
def test_each_schedule_is_exact_after_the_loss_of_the_lowest_peer(name):
    swarm, job, _ = started(Schedule(name), peers=3)
    swarm.clock.run(6)

    min(swarm.alive, key=lambda machine: machine.port.peer).kill()

    assert swarm.finish(job, within_s=50)
    assert swarm.alive[0].peer.jobs[job].ledger.segments == (TREE.search(WHOLE),)
    assert sum(machine.leaves for machine in swarm.machines) < 1.1 * TREE.leaves
