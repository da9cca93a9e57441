"""Who writes a listing, when its state folder has been copied or its job removed."""

import copy

import pytest

from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.records import Options
from treeswarm.p2p.simulator.listing import File
from treeswarm.p2p.simulator.swarm import Swarm
from treeswarm.p2p.simulator.tree import Tree

LEAVES = 12_000


def cloned(seed):
    """The swarm, the job, both writers, and the set of epochs that there have been."""
    swarm, epochs = Swarm(seed), set()
    first = swarm.join(workers=0)  # So that no report of its own prompts it.
    swarm.join(first)
    job = swarm.submit(first, Tree([("", LEAVES)]), listing=File(optimises=False))
    swarm.clock.run(3)
    clone = swarm.join(first, saved=[first.peer.jobs[job].whole()])
    clone.write(job, copy.deepcopy(first.writers[job].file))

    def watch(machine, event, effects):
        epochs.add(machine.peer.jobs[job].control.epoch)
        if job in machine.writers and machine.peer.jobs[job].status == "done":
            assert machine.writers[job].file.holds_each_once(LEAVES)

    swarm.watch = watch
    return swarm, job, (first, clone), epochs


@pytest.mark.parametrize("seed", range(4))
def test_two_live_writers_take_turns_and_each_finishes_its_file(seed):
    swarm, job, writers, epochs = cloned(seed)

    assert swarm.finish(job, 60)
    swarm.clock.run(20)

    assert all(machine.peer.jobs[job].status == "done" for machine in swarm.alive)
    assert all(each.writers[job].file.holds_each_once(LEAVES) for each in writers)
    assert len(epochs) <= 3


def test_a_writer_takes_its_turn_when_the_other_has_gone():
    swarm, job, (first, clone), _ = cloned(1)
    assert swarm.clock.run(5, lambda: first.peer.jobs[job].control.writer == clone.peer.state.peer)

    clone.kill()

    assert swarm.finish(job, 60)
    assert first.writers[job].file.holds_each_once(LEAVES)


def test_a_removed_listing_is_not_done_when_it_is_submitted_again():
    swarm = Swarm(1)
    writer, other = swarm.start(2)
    job = swarm.submit(writer, Tree([("", 1_000)]), listing=File(optimises=False))
    assert swarm.finish(job, 60)
    spec, file = writer.peer.jobs[job].spec, File(optimises=False)
    writer.handle(events.Removed(job))
    assert swarm.clock.run(5, lambda: job not in other.peer.jobs)

    writer.handle(events.Submitted(spec, Options()))

    assert writer.peer.jobs[job].status == "running"
    writer.write(job, file)
    assert swarm.clock.run(5, lambda: job in other.peer.jobs)
    assert swarm.finish(job, 60)
    assert file.holds_each_once(1_000)
