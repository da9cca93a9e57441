"""Simulated: thousands of volunteers who come and go, on some dozens of members."""

import argparse
import gc
import random
from collections.abc import Iterator
from functools import partial
from typing import Final, NamedTuple

from bench.harness import Row
from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.loans import KEY_BYTES, Invitation
from treeswarm.p2p.protocol.volunteers.policy import MAX_LOAN_S
from treeswarm.p2p.simulator.swarm import Costs, Swarm
from treeswarm.p2p.simulator.tree import Tree, lopsided_cells
from treeswarm.p2p.simulator.volunteer import Volunteer

KEY: Final = bytes(KEY_BYTES)
SPEED: Final = 1e3  # Leaves a second, on every core.
MEAN_STAY_S: Final = 3600.0
MEMBERS_WORKERS: Final = 16
REPORT_S: Final = 60.0  # Real workers report more often, which would only slow the simulation.
AGE_S: Final = 86_400.0  # The job has run for a day when the volunteers begin to arrive.
# They arrive evenly over the length of one loan, so that their returns come evenly too. The
# measurement begins when their loans have grown to that length and been checked. It lasts for four
# loans, because work that is out on loan is in no ledger, and the amount of it varies.
WARM_S: Final = 500.0
MEASURED_S: Final = 4 * MAX_LOAN_S


class Efficiency(NamedTuple):
    efficiency: float  # Leaves that enter the ledger, over what all the cores could have searched.
    checked_share: float


def simulate(volunteers: int, members: int) -> Efficiency:
    swarm = Swarm(0, Costs(), encoded=False)
    machines = swarm.gather(members, workers=MEMBERS_WORKERS, speed=SPEED, report_s=REPORT_S)
    machines[0].handle(events.Enrolled((Invitation(KEY, "public"),)))
    cores = volunteers + members * MEMBERS_WORKERS
    tree = Tree(lopsided_cells(random.Random(0), int(cores * SPEED * 30 * 86_400)))
    job = swarm.submit(machines[0], tree)
    swarm.clock.run(REPORT_S + 10)
    for machine in machines:
        machine.age(job, AGE_S)

    def arrive() -> None:
        volunteer = Volunteer(swarm, KEY, swarm.rng.sample(machines, min(4, members)), speed=SPEED)
        stay_s = swarm.rng.expovariate(1 / MEAN_STAY_S)
        swarm.clock.at(swarm.clock.now + stay_s, partial(depart, volunteer))

    def depart(volunteer: Volunteer) -> None:
        volunteer.vanish()
        arrive()

    def leaves_done() -> int:
        covered = machines[0].peer.jobs[job].ledger.coverage
        return sum(tree.rank(end) - tree.rank(start) for start, end in covered)

    for _ in range(volunteers):
        swarm.clock.at(swarm.clock.now + swarm.rng.uniform(0, MAX_LOAN_S), arrive)
    swarm.clock.run(WARM_S)
    before, (nodes, checked) = leaves_done(), machines[0].peer.jobs[job].volunteers_nodes
    swarm.clock.run(MEASURED_S)
    all_nodes, all_checked = machines[0].peer.jobs[job].volunteers_nodes
    efficiency = (leaves_done() - before) / (cores * SPEED * MEASURED_S)
    return Efficiency(efficiency, (all_checked - checked) / (all_nodes - nodes))


def efficiency(volunteers: int = 10_000, members: int = 50) -> Iterator[Row]:
    gc.disable()  # Collections are slow among so many objects.
    found = simulate(volunteers, members)
    gc.enable()
    yield Row(
        f"simulated: {volunteers:,} volunteers on {members} members, an hour's mean stay",
        f"{found.efficiency:.1%} efficient",
        f"{found.checked_share:.1%} of their work is checked",
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.many_volunteers", description=__doc__)
    parser.add_argument("--volunteers", type=int, default=10_000)
    parser.add_argument("--members", type=int, default=50)
    options = parser.parse_args()
    print(*next(efficiency(options.volunteers, options.members)), sep="; ")


if __name__ == "__main__":
    main()
