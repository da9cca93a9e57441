"""A command acts on what its peer knew, and two answers are a dispute."""

import dataclasses

import pytest

from treeswarm.p2p.ledger import Segment
from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.effects import Note, SetAside
from treeswarm.p2p.protocol.job import replica_of
from treeswarm.p2p.protocol.records import Options, Spec
from treeswarm.p2p.simulator.swarm import Swarm
from treeswarm.p2p.simulator.tree import Tree
from treeswarm.p2p.simulator.worker import Worker

LEAVES = 4_000
TRUE_ROOT = LEAVES, sum(range(LEAVES))
SPEC = Spec("simulated", 1, b"")


class Lab:
    """Peers that have met. The last is a laptop, which can be away."""

    def __init__(self, peers=2, laptop_workers=1):
        self.swarm, self.effects = Swarm(1), []
        self.swarm.trees[SPEC.id] = Tree([("", LEAVES)])
        self.swarm.watch = lambda machine, event, caused: self.effects.extend(caused)
        self.desk, *_ = self.swarm.start(peers - 1)
        self.laptop = self.swarm.join(self.desk, workers=laptop_workers)
        self.wait(2)

    def wait(self, seconds):
        self.swarm.clock.run(seconds)

    def laptop_leaves(self):
        self.laptop.port.side = 1

    def laptop_returns(self):
        self.laptop.port.side = 0
        self.wait(30)

    def replicas(self):
        return [machine.peer.jobs[SPEC.id] for machine in self.swarm.alive]

    def statuses(self):
        return {job.status for job in self.replicas()}

    def roots(self):
        return {job.ledger.root for job in self.replicas()}


def submit(machine, verify=0.0, **more):
    machine.handle(events.Submitted(SPEC, Options(verify=verify), **more))


def miscount(_, report):
    if not report.segment:
        return report
    wrong = tuple((leaves + 1, total) for leaves, total in report.segment.results)
    return dataclasses.replace(report, segment=Segment(*report.segment.range, wrong))


@pytest.mark.parametrize("last", [events.Cancelled, events.Removed])
@pytest.mark.parametrize("head_start_s", [1, 10])
def test_old_commands_touch_no_submission_that_they_never_saw(last, head_start_s):
    lab = Lab(laptop_workers=0)
    lab.laptop_leaves()
    for fresh in False, True, True:
        submit(lab.laptop, fresh=fresh)
    lab.laptop.handle(last(SPEC.id))
    submit(lab.desk)
    lab.wait(head_start_s)

    lab.laptop_returns()

    assert (lab.statuses(), lab.roots()) == ({"done"}, {TRUE_ROOT})
    assert lab.desk.leaves == LEAVES


def test_an_old_cancel_does_not_undo_a_later_submission():
    lab = Lab(laptop_workers=0)
    submit(lab.desk)
    lab.wait(1)
    lab.laptop_leaves()
    for _ in range(3):
        submit(lab.laptop)
        lab.laptop.handle(events.Cancelled(SPEC.id))
    submit(lab.desk)

    lab.laptop_returns()

    assert (lab.statuses(), lab.roots()) == ({"done"}, {TRUE_ROOT})


def test_what_a_fresh_start_knew_is_set_aside_and_never_comes_back():
    lab = Lab(laptop_workers=0)
    sound, lab.desk.tamper = lab.desk.tamper, miscount
    submit(lab.desk)
    lab.wait(10)
    (wrong,) = lab.roots()
    lab.laptop_leaves()
    lab.desk.tamper = sound

    submit(lab.desk, fresh=True)
    lab.laptop_returns()

    assert (lab.statuses(), lab.roots()) == ({"done"}, {TRUE_ROOT})
    kept = [effect.saved for effect in lab.effects if isinstance(effect, SetAside)]
    assert [replica_of([each], lab.swarm.rules_for).ledger.root for each in kept] == [wrong] * 2
    notes = [effect.text for effect in lab.effects if isinstance(effect, Note)]
    assert sum(f"discarded by --fresh at {lab.desk.name}" in note for note in notes) == 2


@pytest.mark.parametrize("in_one_epoch", [False, True])
def test_two_answers_are_disputed_on_every_peer_until_a_fresh_start(in_one_epoch):
    lab = Lab()
    sound, lab.laptop.tamper = lab.laptop.tamper, miscount
    if in_one_epoch:
        submit(lab.desk)
        lab.wait(0.01)
    lab.laptop_leaves()
    submit(lab.desk)
    submit(lab.laptop)
    lab.wait(40)
    assert (lab.statuses(), len(lab.roots())) == ({"done"}, 2)

    lab.laptop_returns()

    assert lab.statuses() == {"failed"}
    assert all("different results" in job.reason for job in lab.replicas())
    lab.laptop.tamper = sound
    submit(lab.laptop, fresh=True)
    lab.wait(10)
    assert (lab.statuses(), lab.roots()) == ({"done"}, {TRUE_ROOT})


def test_epochs_that_know_nothing_of_each_other_share_their_work():
    lab = Lab()
    lab.laptop_leaves()
    submit(lab.desk)
    submit(lab.laptop)
    lab.wait(1)

    lab.laptop_returns()

    assert (lab.statuses(), lab.roots()) == ({"done"}, {TRUE_ROOT})
    assert [len(job.history.epochs) for job in lab.replicas()] == [2, 2]


def test_results_of_two_versions_of_the_code_are_never_one_answer():
    lab = Lab()
    lab.laptop_leaves()
    submit(lab.desk, fingerprint="new")
    submit(lab.laptop, fingerprint="old")
    lab.wait(10)
    lab.laptop_returns()
    assert lab.statuses() == {"failed"}
    searched = lab.desk.leaves + lab.laptop.leaves

    submit(lab.desk, fingerprint="new")
    lab.wait(5)

    assert lab.statuses() == {"done"}
    assert {job.fingerprint for job in lab.replicas()} == {"new"}
    assert lab.desk.leaves + lab.laptop.leaves == searched


def test_verifying_a_finished_job_searches_it_again_and_catches_the_machine():
    lab = Lab(peers=3)
    lab.laptop.tamper = miscount
    submit(lab.desk)
    lab.wait(10)
    (wrong,) = lab.roots()

    submit(lab.desk, verify=1.0)
    lab.wait(40)

    assert (lab.statuses(), lab.roots()) == ({"done"}, {TRUE_ROOT})
    assert {job.earlier_root for job in lab.replicas()} == {wrong} != {TRUE_ROOT}
    assert list(lab.replicas()[0].audit.distrusted.values()) == [lab.laptop.name]


def test_a_removed_job_is_not_brought_back_and_can_be_submitted_anew():
    lab = Lab(laptop_workers=0)
    submit(lab.desk)
    lab.wait(10)
    lab.laptop_leaves()

    lab.desk.handle(events.Removed(SPEC.id))
    lab.laptop_returns()

    assert [list(machine.peer.jobs) for machine in lab.swarm.alive] == [[], []]
    submit(lab.laptop)
    lab.wait(15)
    assert (lab.statuses(), lab.desk.leaves) == ({"done"}, 2 * LEAVES)


def test_a_failure_that_a_peer_declared_alone_stops_no_peer_that_makes_progress():
    lab = Lab()
    lab.desk.speed = lab.laptop.speed = 20
    submit(lab.desk)
    lab.wait(3)
    lab.laptop_leaves()
    lab.laptop.tamper = Worker.crash
    lab.wait(40)
    assert lab.laptop.peer.jobs[SPEC.id].status == "failed"

    lab.laptop_returns()

    assert lab.statuses() == {"running"}
    assert lab.swarm.finish(SPEC.id, within_s=200)
    assert lab.roots() == {TRUE_ROOT}
