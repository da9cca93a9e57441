"""`--detach` and `--time-limit`."""

import os

import pytest

from tests.node.install.machine import end_nodes_in, nodes_in
from tests.node.lab import wait_for
from treeswarm.node.control.client import ask


@pytest.fixture(autouse=True)
def no_node_is_left(lab):
    yield
    end_nodes_in(lab.folder)


def test_it_returns_with_the_invite_and_keeps_nothing_of_the_caller(lab):
    state, (ours, theirs) = lab.folder / "a", os.pipe()
    done = lab.treeswarm("node", "start", "--detach", "--state", state, pass_fds=[theirs])
    os.close(theirs)
    assert (done.returncode, done.stdout.split()[-1]) == (0, ask(state / "node", "invite"))
    assert "is up at" in done.stderr
    with os.fdopen(ours, "rb") as pipe:
        assert pipe.read() == b""
    (node,) = nodes_in(lab.folder)
    assert os.getsid(node.pid) == node.pid


@pytest.mark.slow
def test_it_has_joined_when_it_returns_and_the_invite_is_not_to_be_seen(lab):
    founder, state = lab.node("founder"), lab.folder / "b"
    words = ("node", "join", founder.invite(), "--detach", "--state", state)
    done = lab.treeswarm(*words, env=lab.environment | {"TREESWARM_INVITE": founder.invite()})
    assert (done.returncode, len(ask(state / "node", "status")["peers"])) == (0, 2)
    (node,) = nodes_in(state)
    assert "ts1-" not in repr((node.cmdline(), node.environ()))
    assert "already running" in lab.refusal(*words, status=1)
    assert "absent.py" in lab.refusal("node", "start", "--detach", "--load", "absent.py")


@pytest.mark.slow
@pytest.mark.parametrize("role", ["member", "volunteer"])
def test_at_its_time_limit_a_node_leaves_with_status_0(lab, role):
    founder = lab.node("founder")
    label = ["--label", "all"] * (role == "volunteer")
    invite = founder.command("node", "invite", "--role", role, *label).strip()
    done = lab.treeswarm("node", "join", invite, "--time-limit", 3, "--name", "batch")
    assert (done.returncode, "the time limit has come" in done.stderr) == (0, True), done.stderr
    wait_for(lambda: list(founder.peers()) == ["founder"])
    assert "warning" not in founder.log()
