"""What the holder of a volunteers' invite can do to a real member, with a program of its own."""

import contextlib
import random
import socket
import threading

import psutil
import pytest
import zmq
from zmq.utils import z85

from tests.node.lab import LANGFORD, PATIENCE_S, wait_for
from tests.p2p.test_frames import SENDER, conversation
from treeswarm.node.control.client import ask
from treeswarm.p2p import codec, frames
from treeswarm.p2p.index import WHOLE
from treeswarm.p2p.ledger import Segment
from treeswarm.p2p.protocol import volunteer_messages as wire
from treeswarm.p2p.protocol.loans import Invitation, Outcome
from treeswarm.p2p.protocol.messages import RosterRows
from treeswarm.p2p.transports import addresses, zeromq
from treeswarm.p2p.transports.invite import read_invite
from treeswarm.p2p.transports.keys import Keys
from treeswarm.p2p.transports.limits import Limits, make_room_for


class Client:
    """A plain libzmq socket that dials once."""

    def __init__(self, context, address, server_key, keys):
        self.socket = zeromq._dealer(context, server_key, keys)
        # With -1, libzmq would throw away what has arrived when the link is closed.
        self.socket.reconnect_ivl, self.socket.reconnect_ivl_max = 10**8, 0
        self.socket.sndhwm, self.socket.rcvhwm = 16, 1
        self.socket.handshake_ivl = 0
        self.socket.sndtimeo = self.socket.rcvtimeo = PATIENCE_S * 1000
        self._ends = self.socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        self.socket.connect(f"tcp://{address}")

    def ask(self, request):
        self.socket.send(wire.encode(request))
        return wire.decode_reply(self.socket.recv())

    def offer(self, *parts):
        """Send, unless the queue is full or the link is closed."""
        with contextlib.suppress(zmq.Again):
            self.socket.send_multipart(parts, zmq.DONTWAIT, copy=False)

    def is_closed(self, within_s=PATIENCE_S):
        return bool(self._ends.poll(within_s * 1000))

    def close(self):
        self.socket.disable_monitor()
        self._ends.close()
        self.socket.close()


class Project:
    def __init__(self, node, context):
        self.node, self.context, self.clients = node, context, []
        self.text = ask(node.state / "node", "invite_volunteers", label="public")["invite"]
        self.invite, self.members_invite = read_invite(self.text), read_invite(node.invite())
        self.process = psutil.Process(node.process.pid)

    def client(self, address=None, server_key=None, keys=None):
        client = Client(
            self.context,
            address or self.invite.addresses[0],
            server_key or z85.encode(self.invite.server_key),
            keys or self.invite.keys,
        )
        self.clients.append(client)
        return client

    def state(self):
        status, roster = self.node.status(), ask(self.node.state / "node", "volunteers")
        return (
            [peer["name"] for peer in status["peers"]],
            [(job["job"], job["status"], job["progress"]) for job in status["jobs"]],
            status["dropped"],
            [(each["label"], each["revoked"]) for each in roster["invites"]],
        )


@pytest.fixture
def project_on():
    context, projects = zmq.Context(), []
    make_room_for(200)
    yield lambda node: projects.append(Project(node, context)) or projects[-1]
    for client in (client for project in projects for client in project.clients):
        client.close()
    context.destroy(linger=0)


def borrow(number, workers=1):
    return wire.Borrow(number.to_bytes(wire.TOKEN_BYTES, "big"), "stranger", workers, (), ())


def test_a_volunteers_key_changes_nothing_on_either_port(lab, project_on):
    one_of_each = {type(each): each for each in conversation()[1]}.values()
    node = lab.node("hub", "--workers", 0)
    job, project = node.submit("langford", 12), project_on(node)
    honest = project.client()
    lender = wait_for(lambda: (offer := honest.ask(borrow(0))).jobs and offer.lender)
    before, secret = project.state(), project.members_invite.secret
    revocation = RosterRows(0, 1, (Invitation(project.invite.key, "public", 0, True),), False)
    messages = [*one_of_each, revocation]
    framed = [frames.encode(SENDER, message) for message in messages]
    garbage = [b"", wire.HEADER, random.Random(0).randbytes(999), bytes(wire.MAX_REQUEST_BYTES + 1)]

    for number, frame in enumerate(framed + garbage, 1):
        stranger = project.client()
        stranger.ask(borrow(number))
        stranger.offer(frame)
        assert stranger.is_closed()
    stranger = project.client()
    stranger.ask(borrow(100))
    for message in messages:  # Some of these have the shape of a volunteer's request.
        disguised = project.client()
        disguised.offer(wire.HEADER + codec.pack(message))
        assert disguised.is_closed()
    for number in range(20):
        solved = Outcome(Segment(*WHOLE, (1,)), 1, None, "1")
        assert not stranger.ask(wire.Return(lender, number, solved)).standing
    members_port, members_key = project.members_invite.addresses[0], Keys.derive(secret, b"server")
    for server_key in (None, members_key.public):  # The second is in no volunteer's invite.
        stranger = project.client(members_port, server_key)
        for frame in framed:
            stranger.offer(frame)
        assert stranger.is_closed()

    assert project.state() == before
    (card,) = honest.ask(borrow(0)).jobs
    package = codec.unpack_as(wire.Package, honest.ask(wire.FetchPackage(job, 0)).content)
    assert card.job == package.spec.id == job
    assert "Traceback" not in node.log()
    # The same frame does take effect when a member sends it.
    project.client(members_port, members_key.public, Keys.derive(secret, b"client")).offer(
        framed[-1]
    )
    assert wire.decode_reply(honest.socket.recv()) == wire.Refusal("revoked")
    assert honest.is_closed()


def returns_of(results):
    outcome = Outcome(Segment(*WHOLE, results), 1, None, "1")
    return wire.encode(wire.Return(SENDER, 0, outcome))


class Flood(threading.Thread):
    """Links of each kind, which dial again when they are closed, and never read."""

    def __init__(self, project, job, links_of_each_kind):
        super().__init__()
        self.project, self.stopped, self.dials = project, threading.Event(), 0
        large = returns_of((bytes(wire.MAX_OUTCOME_BYTES - 100),))
        kinds = [
            [wire.encode(wire.FetchPackage(job, 0))],
            [wire.encode(wire.Return(SENDER, 0, None))],
            [large],
            [returns_of(({},) * (wire.MAX_OUTCOME_BYTES - 100))],  # The dearest to decode.
            [large * 2],
            [large] * 8,
            [b"x"] * 2_000,
        ]
        self.links = dict(enumerate(kinds * links_of_each_kind, 1))

    def run(self):
        clients = {}
        while not self.stopped.wait(0.2):
            for number, parts in self.links.items():
                if number in clients and clients[number].is_closed(within_s=0):
                    self.project.clients.remove(clients[number])
                    clients.pop(number).close()
                if number not in clients and self.dials < Limits.host_dials // 2:
                    clients[number], self.dials = self.project.client(), self.dials + 1
                    clients[number].offer(wire.encode(borrow(number, workers=0)))
                    if len(parts) > 1:
                        clients[number].offer(*parts)
                if number in clients and len(parts) == 1:
                    for _ in range(16):
                        clients[number].offer(*parts)


@pytest.mark.slow
def test_a_volunteer_is_served_through_a_flood_and_memory_stays_bounded(lab, project_on):
    node = lab.node("member")
    job, project = node.submit("langford", 19, "--method", "miller"), project_on(node)
    node.wait_until_searching()
    options = ("--state", lab.folder / "honest", "--name", "honest", "--workers", 1, "--nice", 0)
    lab.spawn("node", "join", project.text, *options)
    flood, peak = Flood(project, job, links_of_each_kind=20), 0
    before = project.process.memory_info().rss

    def honest_hours():
        nonlocal peak
        peak = max(peak, project.process.memory_info().rss)
        rows = ask(node.state / "node", "volunteers")["volunteers"]
        return sum(row["core_hours"] for row in rows if row["name"] == "honest")

    wait_for(honest_hours)
    flood.start()
    try:
        for address in (project.invite.addresses[0], project.members_invite.addresses[0]):
            raw = socket.create_connection(addresses.split(address))
            with raw, contextlib.suppress(ConnectionError):
                raw.sendall(random.Random(0).randbytes(1 << 20))
        wait_for(lambda: flood.dials >= Limits.host_dials // 2)
        for _ in range(5):
            wait_for(lambda hours=honest_hours(): honest_hours() > hours)  # noqa: B008
    finally:
        flood.stopped.set()
        flood.join()

    print("MB", before / 1e6, peak / 1e6)
    assert peak - before < 2 * Limits.held_bytes + (64 << 20)
    assert node.job(job)["status"] == "running"
    node.command("cancel", job)
    assert node.result(node.submit("langford", 12))["result"] == {"count": LANGFORD[12]}
    assert "Traceback" not in node.log()
