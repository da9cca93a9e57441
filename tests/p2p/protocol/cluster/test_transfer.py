"""A problem too large for one message, in the simulator."""

import random

import pytest

from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.cluster.transfer import WINDOW
from treeswarm.p2p.protocol.messages import Fetch, Piece, Update
from treeswarm.p2p.protocol.records import PIECE_BYTES
from treeswarm.p2p.simulator.swarm import Swarm
from treeswarm.p2p.simulator.tree import Tree

BULK = random.Random(0).randbytes(10 * PIECE_BYTES)


def submitted(seed, peers):
    swarm = Swarm(seed)
    machines = swarm.start(peers)
    swarm.clock.run(4)
    job = swarm.submit(machines[0], Tree([("", 100_000)]), bulk=BULK)
    return swarm, machines, job


@pytest.mark.parametrize("seed", range(4))
def test_it_reaches_every_peer_through_loss_and_the_death_of_the_submitter(seed):
    swarm, (first, *others), job = submitted(seed, peers=5)
    faults = swarm.network.faults
    faults.loss, faults.repeats, faults.jitter_s = 0.2, 0.1, 0.05
    assert swarm.clock.run(200, until=lambda: any(job in m.peer.jobs for m in others))

    first.kill()

    assert swarm.clock.run(300, until=lambda: all(job in m.peer.jobs for m in others))
    faults.loss = 0
    assert swarm.finish(job, within_s=1000)
    for machine in others:
        assert machine.peer.jobs[job].spec.problem.endswith(BULK)
        assert machine.peer.jobs[job].ledger.root == (100_000, sum(range(100_000)))


def test_few_pieces_are_asked_for_at_once_and_false_ones_make_no_job():
    _, (first, second), job = submitted(1, peers=2)
    sender, offer = first.peer.state.peer, Update(jobs=(first.peer.jobs[job].whole(),))

    effects = second.peer.handle(events.Received(sender, offer), 5.0)
    for number, size in enumerate([PIECE_BYTES] * 10 + [1]):
        second.peer.handle(events.Received(sender, Piece(job, number, bytes(size))), 5.0)

    assert [send.message for send in effects] == [Fetch(job, at) for at in range(WINDOW)]
    assert job not in second.peer.jobs
