"""Once a job's steps are known to be corrected, no result of the first release counts."""

from tests.p2p.protocol.test_commands import LEAVES, SPEC, TRUE_ROOT, Lab, submit
from treeswarm.p2p.index import WHOLE
from treeswarm.p2p.ledger import Segment
from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.effects import Note, SetAside
from treeswarm.p2p.protocol.job import replica_of
from treeswarm.p2p.protocol.messages import Update
from treeswarm.p2p.protocol.records import ANYONE, JobControl, JobUpdate

RELEASED_PEER = "0123456789ab"


def wrong_answer(control):
    segment = Segment(*WHOLE, ((LEAVES + 1, 0),))
    return JobUpdate(SPEC.id, control, SPEC, ledgers_by_author={ANYONE: (segment,)})


def test_a_finished_released_answer_is_set_aside_and_searched_again():
    lab = Lab()
    submit(lab.desk, saved=(wrong_answer(JobControl()),))
    lab.wait(5)
    assert lab.roots() == {(LEAVES + 1, 0)}

    lab.laptop.handle(events.Corrected(SPEC.id))
    lab.wait(60)

    assert (lab.statuses(), lab.roots()) == ({"done"}, {TRUE_ROOT})
    assert any(isinstance(each, SetAside) for each in lab.effects)
    assert any(
        isinstance(each, Note) and "release's arithmetic" in each.text for each in lab.effects
    )


def test_released_blocks_are_refused_from_then_on_and_after_a_restart():
    lab = Lab()
    submit(lab.desk)
    lab.desk.handle(events.Corrected(SPEC.id))
    job = lab.desk.peer.jobs[SPEC.id]
    saved = job.whole()

    lab.desk.handle(events.Received(RELEASED_PEER, Update(jobs=(wrong_answer(job.control),))))
    lab.wait(60)

    assert (lab.statuses(), lab.roots()) == ({"done"}, {TRUE_ROOT})
    for updates in (saved, wrong_answer(saved.control)), (wrong_answer(saved.control), saved):
        assert not replica_of(updates, lambda _: job.rules).ledger.complete
