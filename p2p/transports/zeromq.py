"""The ZeroMQ transport: one ROUTER that listens, and a DEALER for each address dialled.

A peer is answered over whichever link it was last heard on, so one that can only dial out takes
part fully. Every link is CURVE. Both key pairs are derived from the swarm's secret, so each end
proves that it knows the secret, and ZAP admits no other client.
"""

import asyncio
import contextlib
import hmac
import socket as sockets
import sys
import time
from collections.abc import Callable
from typing import Any, Final, Literal, NamedTuple, TypeAlias

import zmq
from zmq.utils import z85
from zmq.utils.monitor import recv_monitor_message

from treeswarm.p2p import frames
from treeswarm.p2p.protocol.records import MAX_PEERS, Address, PeerId
from treeswarm.p2p.transports import addresses
from treeswarm.p2p.transports.base import IDLE_LINK_S
from treeswarm.p2p.transports.keys import Keys

MAX_DIALLED: Final = 128
FRAMES_PER_TURN: Final = 64  # read from one socket before the loop attends to other things
TRUSTED_ROUTE_S: Final = 10.0  # After this long unheard, a peer's own addresses are tried too.
PARTING_MS: Final = 150
WINSOCK_TCP_MAXRT: Final = 5


def _can_limit_retransmission() -> bool:
    """libzmq gives up every connection on which it cannot set TCP_MAXRT, as under Wine."""
    if sys.platform == "win32":
        try:
            with sockets.socket() as probe:
                probe.setsockopt(sockets.IPPROTO_TCP, WINSOCK_TCP_MAXRT, 15)
        except OSError:
            return False
    return True


OPTIONS: Final = {
    zmq.LINGER: 0,
    zmq.MAXMSGSIZE: frames.MAX_BYTES + 4096,
    zmq.SNDHWM: 128,
    zmq.RCVHWM: 16,  # Past it, TCP pushes back on the sender.
    # TCP finds the dead links. libzmq's own heartbeats abort the process if one falls due on a
    # broken link whose queue is full, as when a frozen peer wakes.
    zmq.TCP_KEEPALIVE: 1,
    zmq.TCP_KEEPALIVE_IDLE: 5,
    zmq.TCP_KEEPALIVE_INTVL: 5,
    zmq.TCP_KEEPALIVE_CNT: 3,
    zmq.TCP_MAXRT: 15_000 if _can_limit_retransmission() else 0,
    zmq.HANDSHAKE_IVL: 10_000,
    zmq.RECONNECT_IVL_MAX: 2_000,
    zmq.CONNECT_TIMEOUT: 3_000,
}

Socket: TypeAlias = "zmq.Socket[bytes]"
Answer: TypeAlias = Literal["admitted", "refused", "closed", "silent"]


class Route(NamedTuple):
    """How a peer was last heard: on a link that it opened, or on one that this peer dialled."""

    link: bytes | Address
    heard: float


class ZeroMQ:
    def __init__(self, secret: bytes, host: str, port: int) -> None:
        """Listen at once. Raises OSError."""
        self._server, self._client = Keys.derive(secret, b"server"), Keys.derive(secret, b"client")
        self._context = zmq.Context()
        self._gate = self._context.socket(zmq.REP)
        self._gate.bind("inproc://zeromq.zap.01")
        self._router = _socket(self._context, zmq.ROUTER)
        self._router.curve_secretkey, self._router.curve_server = self._server.secret, True
        self._router.zap_domain, self._router.router_mandatory = b"treeswarm", True
        self._router.setsockopt(zmq.ZAP_ENFORCE_DOMAIN, 1)
        self._router.ipv6 = ":" in host
        try:
            self._router.bind(f"tcp://{addresses.join(host, port)}")
        except zmq.ZMQError as error:
            self._context.destroy(linger=0)
            raise OSError(error.errno, zmq.strerror(error.errno or 0)) from None
        self.host = host
        self.port = int(self._router.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2])
        self._dealers: dict[Address, Socket] = {}
        self._used: dict[Address, float] = {}
        self._routes: dict[PeerId, Route] = {}
        self._deliver: Callable[[bytes], None] = lambda frame: None

    def addresses(self) -> tuple[Address, ...]:
        return addresses.reachable_at(self.host, self.port)

    def start(self, deliver: Callable[[bytes], None]) -> None:
        self._deliver = deliver
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self._gate.fileno(), self._admit)
        self._loop.add_reader(self._router.fileno(), self._drain, self._router, None)
        self._loop.call_soon(self._admit)
        self._loop.call_soon(self._drain, self._router, None)
        self._sweeper = self._loop.call_soon(self._sweep)

    def send(self, to: PeerId | None, addresses: tuple[Address, ...], frame: bytes) -> None:
        route = self._routes.get(to or "")
        if route and self._send_over(route.link, frame):
            if time.monotonic() - route.heard < TRUSTED_ROUTE_S:
                return
            addresses = tuple(address for address in addresses if address != route.link)
        for address in addresses:
            self._send_over(address, frame)

    async def close(self) -> None:
        self._sweeper.cancel()
        # The gate goes last: a ROUTER whose ZAP handler has gone must not be left listening.
        for socket in [*self._dealers.values(), self._router, self._gate]:
            self._loop.remove_reader(socket.fileno())
            socket.close(linger=PARTING_MS)
        self._context.term()

    def _send_over(self, link: bytes | Address, frame: bytes) -> bool:
        address = link if isinstance(link, str) else None
        try:
            socket = self._dial(link) if isinstance(link, str) else self._router
        except (ValueError, zmq.ZMQError):
            return False
        # Any use of a socket may swallow the edge that says it is readable, so look again.
        self._loop.call_soon(self._drain, socket, address)
        try:
            if isinstance(link, bytes):
                socket.send(link, zmq.DONTWAIT | zmq.SNDMORE)
            socket.send(frame, zmq.DONTWAIT)
        except zmq.ZMQError:  # The peer has hung up, or is frozen with its queue full.
            return False
        return True

    def _dial(self, address: Address) -> Socket:
        if address not in self._dealers:
            addresses.split(address)  # Only ever TCP, whatever a peer's state says.
            if len(self._dealers) >= MAX_DIALLED:
                self._hang_up(min(self._used, key=self._used.__getitem__))
            dealer = _dealer(self._context, self._server.public, self._client)
            self._dealers[address], self._used[address] = dealer, time.monotonic()
            self._loop.add_reader(dealer.fileno(), self._drain, dealer, address)
            _connect(dealer, address)
        return self._dealers[address]

    def _hang_up(self, address: Address) -> None:
        dealer = self._dealers.pop(address)
        del self._used[address]
        self._loop.remove_reader(dealer.fileno())
        dealer.close()

    def _sweep(self) -> None:
        """Close the links on which nothing has arrived, and with them their backlog."""
        horizon = time.monotonic() - IDLE_LINK_S
        for address in [address for address, used in self._used.items() if used < horizon]:
            self._hang_up(address)
        self._routes = {peer: at for peer, at in self._routes.items() if at.heard >= horizon}
        self._sweeper = self._loop.call_later(IDLE_LINK_S / 4, self._sweep)

    def _drain(self, socket: Socket, address: Address | None) -> None:
        for _ in range(FRAMES_PER_TURN):
            if socket.closed or not _is_readable(socket):
                return
            link = address or socket.recv()
            frame = socket.recv()
            while socket.get(zmq.RCVMORE):  # A message is one frame.
                frame = socket.recv()[:0]
            now, sender = time.monotonic(), frames.sender_of(frame)
            if sender and (sender in self._routes or len(self._routes) < MAX_PEERS):
                self._routes[sender] = Route(link, now)
            if address:
                self._used[address] = now
            self._deliver(frame)
        self._loop.call_soon(self._drain, socket, address)

    def _admit(self) -> None:
        while _is_readable(self._gate):
            version, request, _, _, _, mechanism, *credentials = self._gate.recv_multipart()
            key = z85.decode(self._client.public)
            is_member = mechanism == b"CURVE" and hmac.compare_digest(b"".join(credentials), key)
            status = b"200" if is_member else b"400"
            self._gate.send_multipart([version, request, status, b"", b"", b""])


def try_addresses(
    secret: bytes, candidates: tuple[Address, ...], wait_s: float
) -> dict[Address, Answer]:
    """Try an invite's addresses, until one admits this peer. It blocks."""
    server, client = Keys.derive(secret, b"server"), Keys.derive(secret, b"client")
    return try_keys(server.public, client, candidates, wait_s)


def try_keys(
    server_key: bytes, client: Keys, candidates: tuple[Address, ...], wait_s: float
) -> dict[Address, Answer]:
    answers: dict[Address, Answer] = dict.fromkeys(candidates, "silent")
    context, poller, deadline = zmq.Context(), zmq.Poller(), time.monotonic() + wait_s
    watched: dict[Any, tuple[Address, Socket]] = {}
    for address in candidates:
        dealer = _dealer(context, server_key, client)
        monitor = dealer.get_monitor_socket()
        watched[monitor] = address, dealer
        poller.register(monitor, zmq.POLLIN)
        with contextlib.suppress(zmq.ZMQError, OSError, ValueError):
            host, port = addresses.split(address)  # libzmq would look a name up in IPv4 only.
            _connect(dealer, addresses.join(addresses.resolve(host), port))
    while "admitted" not in answers.values() and (left_s := deadline - time.monotonic()) > 0:
        for monitor, _ in poller.poll(int(left_s * 1000) + 1):
            address, event = watched[monitor][0], recv_monitor_message(monitor)["event"]
            is_early = time.monotonic() < deadline - wait_s + 2  # Later, the connect times out.
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                answers[address] = "admitted"
            elif event == zmq.EVENT_DISCONNECTED and answers[address] != "admitted":
                answers[address] = "refused"
            elif event == zmq.EVENT_CLOSED and answers[address] == "silent" and is_early:
                answers[address] = "closed"
        if set(answers.values()) == {"refused"}:
            break
    for _, dealer in watched.values():
        dealer.disable_monitor()
    context.destroy(linger=0)
    return answers


def _socket(context: "zmq.Context[Socket]", kind: int) -> Socket:
    socket = context.socket(kind)
    for option, value in OPTIONS.items():
        socket.setsockopt(option, value)
    return socket


def _dealer(context: "zmq.Context[Socket]", server_key: bytes, client: Keys) -> Socket:
    dealer = _socket(context, zmq.DEALER)
    dealer.curve_serverkey = server_key
    dealer.curve_publickey, dealer.curve_secretkey = client
    return dealer


def _connect(dealer: Socket, address: Address) -> None:
    dealer.ipv6 = address.startswith("[")
    dealer.connect(f"tcp://{address}")


def _is_readable(socket: Socket) -> bool:
    return bool(int(socket.get(zmq.EVENTS)) & zmq.POLLIN)
