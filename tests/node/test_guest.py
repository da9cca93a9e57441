"""A node as a guest on someone's machine: what it takes, whom it lets in, and what it shows."""

import json
import os
import socket
import stat
import sys
from pathlib import Path

import psutil
import pytest
import zmq

from tests.node.lab import ENDLESS_JOB, wait_for
from treeswarm.node.cli import status_view
from treeswarm.node.monitoring import logs
from treeswarm.p2p import frames
from treeswarm.p2p.protocol.messages import StealRequest
from treeswarm.p2p.transports import zeromq
from treeswarm.p2p.transports.invite import read_invite

CONFIGS = Path(__file__).parents[2] / "configs"


@pytest.fixture
def context():
    context = zmq.Context()
    yield context
    context.destroy(linger=0)


def test_pause_hands_the_work_back_and_resume_takes_some_again(lab):
    first, second = lab.swarm(2)
    first.submit(*ENDLESS_JOB)
    first.wait_until_searching()

    first.command("node", "pause")
    wait_for(lambda: second.peers()["n0"]["state"] == "paused")
    first.command("node", "resume")

    wait_for(lambda: second.peers()["n0"]["state"] == "working")


@pytest.mark.skipif(sys.platform != "linux", reason="threads have priorities of their own")
def test_a_node_file_gives_the_options_and_only_workers_are_niced(lab):
    file = lab.folder / "node.toml"
    file.write_text('listen = "127.0.0.1:0"\nName = "desk"\nworkers = 2\nstate = "kept"\n')

    process = lab.spawn("node", "start", "--config", file, "--workers", 3)

    wait_for(lambda: "desk is up" in process.err.read_text())
    assert lab.json("status", "--state", lab.folder / "kept")["peers"][0]["workers"] == 3
    threads = [thread.id for thread in psutil.Process(process.pid).threads()]
    assert [os.getpriority(os.PRIO_PROCESS, thread) for thread in threads].count(19) >= 3
    assert os.getpriority(os.PRIO_PROCESS, process.pid) == os.getpriority(os.PRIO_PROCESS, 0)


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
    keys = (zeromq.Keys.derive(invite.secret, role) for role in (b"server", b"client"))
    member = zeromq._dealer(context, *keys)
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


def test_names_stay_plain_text(lab):
    name = "[red]\x1b[2J\n:smile:"
    node = lab.node("odd", "--name", name)

    assert r"[red]\x1b[2J\n:smile:" in node.command("status")
    assert "\x1b" not in node.log()
    assert list(node.peers()) == [name]


def test_the_view_of_200_peers_fits_the_screen_and_a_pipe_gets_lines(lab):
    node = lab.node("a-peer-with-a-name-that-goes-on-and-on")
    node.submit("golomb", 29, "--verify", 0.1)
    watch = lab.spawn("status", "--watch", "--state", node.state)
    wait_for(lambda: "left, length" in watch.out.read_text())
    view = node.status()

    lines = status_view.status_lines(
        view | {"peers": view["peers"] * 200, "jobs": view["jobs"] * 30}, 24
    )

    assert len(lines) <= 24
    assert max(len(line.text) for line in lines if line.style != "dim") <= 80
    assert lines[0].text.startswith("200 peers")
    assert "\x1b" not in watch.out.read_text()


def test_status_shows_a_run_from_another_terminal(lab):
    state = lab.folder / "state"
    lab.spawn("run", *ENDLESS_JOB, "--workers", 1, "--state", state)

    assert wait_for(lambda: "L(2,28)" in lab.treeswarm("status", "--state", state).stdout)


def test_the_log_rotates(tmp_path, monkeypatch):
    monkeypatch.setattr(logs, "LOG_BYTES", 1_000)
    with logs.for_a_node(tmp_path):
        for _ in range(500):
            logs.log.debug("something happened")

    sizes = [path.stat().st_size for path in tmp_path.iterdir()]
    assert len(sizes) == 1 + logs.OLD_LOGS
    assert max(sizes) <= 1_000


@pytest.mark.parametrize("name", ["langford-32", "golomb-29"])
def test_an_open_instance_starts_stops_and_resumes(lab, name):
    command = ("run", CONFIGS / f"{name}.toml", "--workers", 1, "--time-limit", 1)

    first, second = lab.json(*command, status=3), lab.json(*command, status=3)

    assert 0 < first["stats"]["nodes"] < second["stats"]["nodes"]
    assert 0 < second["progress"] < 0.01


def test_estimate_prints_core_hours_with_a_range(lab):
    found = lab.json("estimate", CONFIGS / "langford-20.toml", "--seconds", 0.5)

    assert 0 < found["core_hours_low"] < found["core_hours"] < found["core_hours_high"]
