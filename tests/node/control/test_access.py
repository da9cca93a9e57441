"""Whom a node lets in."""

import json
import socket
import stat
from pathlib import Path

import pytest
import zmq

from tests.node.lab import wait_for
from treeswarm.p2p import frames
from treeswarm.p2p.protocol.messages import StealRequest
from treeswarm.p2p.transports import zeromq
from treeswarm.p2p.transports.invite import read_invite


@pytest.fixture
def context():
    context = zmq.Context()
    yield context
    context.destroy(linger=0)


def test_secrets_and_the_control_socket_are_the_owners_alone(lab):
    node = lab.node("private")
    subdir, invite = node.state / "node", node.invite()
    address = json.loads((subdir / "control.json").read_text())["address"]

    for path in (subdir, subdir / "swarm.json", subdir / "control.json", Path(address)):
        assert not stat.S_IMODE(path.stat().st_mode) & 0o077
    assert invite[4:30] not in node.log() + (subdir / "node.log").read_text()
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(address)
        connection.sendall(b'{"version": 1, "token": "guess", "command": "invite"}\n')
        assert connection.recv(100) == b""


@pytest.mark.parametrize("knows_the_public_key", [False, True])
def test_a_stranger_is_not_heard(lab, context, knows_the_public_key):
    invite = read_invite(lab.node("member").invite())
    stranger = context.socket(zmq.DEALER)
    if knows_the_public_key:
        stranger.curve_serverkey = zeromq.Keys.derive(invite.secret, b"server").public
        stranger.curve_publickey, stranger.curve_secretkey = zmq.curve_keypair()
    monitor = stranger.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED)

    stranger.connect(f"tcp://{invite.addresses[0]}")

    assert monitor.poll(30_000)
    assert zeromq.recv_monitor_message(monitor)["event"] == zmq.EVENT_DISCONNECTED


def test_junk_from_a_member_is_dropped_and_counted(lab, context):
    node = lab.node("target")
    invite = read_invite(node.invite())
    server, client = (zeromq.Keys.derive(invite.secret, role) for role in (b"server", b"client"))
    member = zeromq._dealer(context, server.public, client)
    member.connect(f"tcp://{invite.addresses[0]}")
    request = frames.encode("0123456789ab", StealRequest("0123456789abcdef", on_lifeline=True))

    member.send(b"junk")
    member.send_multipart([request, b"more"])
    member.send(frames.header("0123456789ab") + frames.PLAIN + bytes(frames.MAX_BYTES + 1))
    wait_for(lambda: node.status()["dropped"] == {"malformed": 3})
    for _ in range(50):
        for _ in range(3_000):
            member.send(request)
        if "flood" in node.status()["dropped"]:
            break

    assert node.status()["dropped"]["flood"] > 0
    assert node.result(node.submit("langford", 7))["result"] == {"count": 26}
