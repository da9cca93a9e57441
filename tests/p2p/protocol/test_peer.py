"""What the peer promises its driver."""

import pytest

from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.changes import Change, Rejection
from treeswarm.p2p.protocol.effects import Prepare, Send
from treeswarm.p2p.protocol.messages import Update
from treeswarm.p2p.protocol.records import Options, Spec
from treeswarm.p2p.simulator.swarm import Swarm
from treeswarm.p2p.simulator.tree import Tree


def test_an_exception_loses_no_effect(monkeypatch):
    swarm, spec = Swarm(1), Spec("simulated", 1, b"")
    peer = swarm.gather(2)[0].peer
    swarm.trees[spec.id] = Tree([("", 100)])

    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(peer.work, "dispatch", lambda now: 1 / 0)
        peer.handle(events.Submitted(spec, Options()), 0.0)
    effects = peer.handle(events.Moved(("elsewhere",)), 0.0)

    assert any(isinstance(effect, Prepare) for effect in effects)
    sent = [effect.message for effect in effects if isinstance(effect, Send)]
    assert any(isinstance(each, Update) and each.jobs[0].spec == spec for each in sent)


def test_a_merge_says_why_it_refused_and_changes_nothing():
    swarm = Swarm(1)
    (machine,) = swarm.gather(1)
    job = machine.peer.jobs[swarm.submit(machine, Tree([("", 100)], finds=[(5, 7)]))]

    refused = job.merge(job.own_update((1, 1)))

    assert (refused, job.knowledge) == (Rejection("a witness does not hold"), None)
    assert job.merge(job.own_update((5, 7))).change == Change.KNOWLEDGE
