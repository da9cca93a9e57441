"""Commands that cross on their way, in orders that the simulator's scenarios seldom draw."""

import pytest

from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.messages import Update
from treeswarm.p2p.protocol.records import Options, Spec
from treeswarm.p2p.simulator.marked_tree import MarkedTree
from treeswarm.p2p.simulator.released import without_extensions
from treeswarm.p2p.simulator.swarm import Swarm
from treeswarm.p2p.simulator.tree import Tree

LONG = Tree([("", 10**9)])


def statuses(swarm, job):
    return {m.peer.jobs[job].status if job in m.peer.jobs else "removed" for m in swarm.alive}


def test_a_submission_at_a_released_peer_that_crosses_another_cancels_nothing():
    swarm, spec = Swarm(1), Spec("simulated", 1, b"")
    swarm.trees[spec.id] = LONG
    new = swarm.join()
    old = swarm.join(new, is_released=True)

    new.handle(events.Submitted(spec, Options(priority=1)))
    old.handle(events.Submitted(spec, Options(priority=2)))
    swarm.clock.run(3)

    assert statuses(swarm, spec.id) == {"running"}


@pytest.mark.parametrize("is_released", [False, True])
def test_cancels_that_cross_a_remove_do_not_bring_the_job_back(is_released):
    swarm = Swarm(1)
    submitter = swarm.join(is_released=is_released)
    remover, away = swarm.join(submitter), swarm.join(submitter)
    job = swarm.submit(submitter, LONG)
    swarm.clock.run(3)
    submitter.kill()
    away.port.side = 1

    remover.handle(events.Removed(job))
    away.handle(events.Cancelled(job))
    away.handle(events.Cancelled(job))
    away.port.side = 0
    swarm.clock.run(5)

    assert statuses(swarm, job) == {"removed"}


def test_a_remove_stops_workers_in_an_epoch_that_its_peer_never_knew():
    swarm = Swarm(1)
    away, *others = swarm.gather(4)
    tree = MarkedTree([("", 10**6)], [], lemma_leaves=[0])
    job = swarm.submit(others[0], tree, Options(verify=1))
    swarm.clock.run(2)
    away.port.side = 1
    swarm.join(others[0], defect="miscounts")
    assert swarm.clock.run(30, lambda: others[0].peer.jobs[job].history.discarded)
    swarm.clock.run(6)

    away.handle(events.Removed(job))
    away.port.side = 0
    swarm.clock.run(15)

    assert statuses(swarm, job) == {"removed"}


def test_a_released_peer_with_claims_still_checks_after_a_fresh_start():
    swarm = Swarm(1)
    new = swarm.join()
    swarm.join(new, is_released=True)
    tree = MarkedTree([("", 3000)], [], lemma_leaves=range(0, 3000, 100))
    job = swarm.submit(new, tree, Options(verify=1))
    swarm.clock.run(1)

    new.handle(events.Submitted(new.peer.jobs[job].spec, Options(verify=1), fresh=True))

    assert swarm.clock.run(60, lambda: new.peer.jobs[job].status == "done")


def test_samples_after_a_fresh_start_are_not_taken_for_earlier_ones_that_passed():
    swarm = Swarm(1)
    laptop, *others = swarm.gather(3)
    job = swarm.submit(laptop, LONG, Options(verify=1))
    fresh = events.Submitted(laptop.peer.jobs[job].spec, Options(verify=1), fresh=True)
    swarm.clock.run(20)
    laptop.port.side = 1
    other_start = Swarm(2)
    stranger = other_start.join()
    other_start.submit(stranger, LONG, Options(verify=1))
    others[0].handle(events.Restored(stranger.peer.jobs[job].whole()))  # A second epoch stands.

    laptop.handle(fresh)
    swarm.clock.run(2)
    unchecked = {each.range for each in laptop.peer.jobs[job].audit.unsettled.values()}
    others[0].handle(events.Restored(laptop.peer.jobs[job].whole()))

    assert unchecked
    assert unchecked <= {each.range for each in others[0].peer.jobs[job].audit.unsettled.values()}


def test_a_failure_that_a_released_peer_passes_on_first_is_not_taken_for_a_cancel():
    swarm = Swarm(1)
    failing, other = swarm.gather(2)
    job = swarm.submit(failing, LONG)
    swarm.clock.run(1)

    failing.handle(events.Failed(job, "the disk is full"))
    passed_on = without_extensions(Update(jobs=(failing.peer.jobs[job].update(),)))
    other.handle(events.Received("0123456789ab", passed_on))
    swarm.clock.run(3)

    assert statuses(swarm, job) == {"failed"}
