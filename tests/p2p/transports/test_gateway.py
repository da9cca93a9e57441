"""A gateway and its links on loopback, with honest clients and with those that break the rules."""

import asyncio
import contextlib
import functools
import random
import socket
import time

import psutil
import pytest
import zmq
import zmq.asyncio
from zmq.utils import z85

from treeswarm.p2p.protocol.volunteer_messages import MAX_REPLY_BYTES, MAX_REQUEST_BYTES
from treeswarm.p2p.transports import curve_link, member_link, zeromq
from treeswarm.p2p.transports import gateway as gateway_module
from treeswarm.p2p.transports.gateway import VolunteerGateway
from treeswarm.p2p.transports.invite import new_secret, new_volunteer_invite
from treeswarm.p2p.transports.keys import Keys, gateway_keys
from treeswarm.p2p.transports.limits import FairQueue, Flow, Limits, TokenBucket, host_group
from treeswarm.p2p.transports.member_link import MemberLink

PATIENCE_S = 120
NEVER_S = 1e6
CLOSED = "closed"


@pytest.fixture(autouse=True)
def no_time_out_unless_a_test_asks(monkeypatch):
    monkeypatch.setattr(member_link, "FRESH_CALL_S", NEVER_S)
    for name in ("HANDSHAKE_S", "DECRYPTION_S", "PARTING_S"):
        monkeypatch.setattr(curve_link, name, NEVER_S)


def on_a_loop(test):
    @functools.wraps(test)
    def run(**arguments):
        faults = []

        async def bounded():
            asyncio.get_running_loop().set_exception_handler(lambda _, fault: faults.append(fault))
            await asyncio.wait_for(test(**arguments), PATIENCE_S)

        asyncio.run(bounded())
        assert not faults

    return run


async def until(condition):
    while not condition():
        await asyncio.sleep(0.005)


class Member(contextlib.AsyncExitStack):
    """A gateway that echoes, unless it is told how to answer."""

    def __init__(self, answer=None, **limits):
        super().__init__()
        self.secret, self.heard, self.closed = new_secret(), [], []
        patient = {"first_message_s": NEVER_S, "next_message_s": NEVER_S, "dials_s": NEVER_S}
        self.gateway = VolunteerGateway(self.secret, "127.0.0.1", 0, Limits(**patient | limits))
        self.invite, self.other_invite = self.new_invite(), self.new_invite()
        self.answer = answer or self.gateway.send
        keys = {self.invite.key, self.other_invite.key}
        self.gateway.start(keys.__contains__, self._hear, self.closed.append)
        self.push_async_callback(self.gateway.close)
        self.context = zmq.asyncio.Context()
        self.callback(self.context.destroy, linger=0)

    def _hear(self, link, key, frame):
        self.heard.append((link, key, frame))
        self.answer(link, frame)

    def new_invite(self):
        return new_volunteer_invite(self.secret, self.gateway.addresses(), "class", 0)

    def volunteer(self, invite=None):
        volunteer = Volunteer(invite or self.invite)
        self.push_async_callback(volunteer.link.close)
        return volunteer

    def dealer(self, host="127.0.0.1", **options):
        """A plain libzmq client with the invite's key, which dials once."""
        dealer = self.context.socket(zmq.DEALER)
        self.callback(dealer.close, linger=0)
        dealer.curve_serverkey = z85.encode(self.invite.server_key)
        dealer.curve_publickey, dealer.curve_secretkey = self.invite.keys
        for name, value in {"reconnect_ivl": -1, **options}.items():
            setattr(dealer, name, value)
        dealer.connect(f"tcp://{host}:0;{self.invite.addresses[0]}")
        return dealer

    async def connection(self, host="127.0.0.1"):
        reader, writer = await asyncio.open_connection(
            "127.0.0.1", self.gateway.port, local_addr=(host, 0)
        )
        self.callback(writer.close)
        return reader, writer


class Volunteer:
    def __init__(self, invite):
        self.invite, self.link, self.inbox = invite, MemberLink(invite), asyncio.Queue()
        put = self.inbox.put_nowait
        self.link.start(lambda link, frame: put((link, frame)), lambda link: put((link, CLOSED)))

    async def ask(self, frame, link=0, addresses=None):
        self.link.send(link, addresses or self.invite.addresses, frame)
        number, answer = await self.inbox.get()
        assert number == link
        return answer


async def is_let_in(reader):
    """The gateway greets those that it has room for."""
    with contextlib.suppress(ConnectionResetError):
        return await reader.read(1) == b"\xff"
    return False


async def closing_of(reader):
    with contextlib.suppress(ConnectionError):
        await reader.read()


def needs_more_loopback_addresses():
    try:
        socket.create_server(("127.0.0.2", 0)).close()
    except OSError:
        pytest.skip("this system has one loopback address")


@on_a_loop
async def test_frames_of_every_allowed_size_arrive_whole_and_in_order():
    sizes = [0, 1, 222, 223, 65_536, MAX_REQUEST_BYTES]  # From 223 on, the header is a long one.
    frames = [random.Random(size).randbytes(size) for size in sizes]
    async with Member() as member:
        volunteer = member.volunteer()
        for frame in frames:
            volunteer.link.send(0, member.invite.addresses, frame)
        assert [(await volunteer.inbox.get())[1] for _ in frames] == frames

        member.gateway.send(member.heard[0][0], bytes(MAX_REPLY_BYTES))
        assert await volunteer.inbox.get() == (0, bytes(MAX_REPLY_BYTES))


@on_a_loop
async def test_a_links_key_is_the_one_that_it_proved_and_its_name_takes_nobodys_frames():
    async with Member() as member:
        await member.volunteer(member.other_invite).ask(b"honest")
        claim = b"X-User-Id:" + z85.encode(member.other_invite.key)
        for frame in (b"first", b"second"):
            impostor = member.dealer(routing_id=b"1", metadata=claim)
            await impostor.send(frame)
            assert await impostor.recv() == frame

        links, keys, _ = zip(*member.heard, strict=True)
        assert len(set(links)) == 3
        assert keys == (member.other_invite.key, member.invite.key, member.invite.key)


@on_a_loop
async def test_an_unknown_invite_and_one_of_another_swarm_are_not_heard():
    async with Member() as member:
        foreign = new_volunteer_invite(new_secret(), member.invite.addresses, "class", 0)
        for invite, answer in [
            (member.new_invite(), "refused"),
            (foreign, "refused"),
            (member.invite, "admitted"),
        ]:
            answers = await asyncio.to_thread(
                member_link.try_addresses, invite, invite.addresses, PATIENCE_S
            )
            assert list(answers.values()) == [answer]
        assert await member.volunteer(member.new_invite()).ask(b"unknown") == CLOSED
        assert not member.heard


@on_a_loop
async def test_a_volunteers_key_does_not_open_the_members_port():
    secret, delivered = new_secret(), []
    transport = zeromq.ZeroMQ(secret, "127.0.0.1", 0)
    transport.start(delivered.append)
    invite = new_volunteer_invite(secret, transport.addresses(), "class", 0)
    for server in (gateway_keys(secret), Keys.derive(secret, b"server")):
        answers = await asyncio.to_thread(
            zeromq.try_keys, server.public, invite.keys, invite.addresses, PATIENCE_S
        )
        assert list(answers.values()) == ["refused"]
    await transport.close()


@on_a_loop
async def test_hanging_up_sends_the_last_frames_closes_the_link_and_delivers_no_more():
    async with Member() as member:

        def refuse(link, frame):
            member.gateway.send(link, bytes(300_000))
            member.gateway.send(link, b"revoked")
            member.gateway.hang_up(link)
            member.gateway.send(link, b"too late")

        member.answer, volunteer = refuse, member.volunteer()
        for number in range(20):
            volunteer.link.send(0, member.invite.addresses, b"%d" % number)

        answers = [(await volunteer.inbox.get())[1] for _ in range(3)]
        assert answers == [bytes(300_000), b"revoked", CLOSED]
    assert (len(member.heard), member.closed) == (1, [])


@on_a_loop
async def test_a_new_link_closes_the_last_and_passes_over_addresses_that_do_not_answer():
    with socket.socket() as closed, socket.create_server(("127.0.0.1", 0)) as mute:
        closed.bind(("127.0.0.1", 0))
        dead, silent = (f"127.0.0.1:{each.getsockname()[1]}" for each in (closed, mute))
        async with Member() as member:
            volunteer = member.volunteer()
            assert await volunteer.ask(b"one", 1) == b"one"
            assert await volunteer.ask(b"two", 2, (silent, *member.invite.addresses)) == b"two"
            assert await volunteer.ask(b"three", 3, ("ipc://x", dead)) == CLOSED
            await until(lambda: len(member.closed) == 2)
            assert sorted(member.closed) == [link for link, _, _ in member.heard]


@on_a_loop
async def test_trying_a_slow_member_again_does_not_start_the_handshake_again(monkeypatch):
    async with Member(lambda link, frame: None) as member:
        volunteer = member.volunteer()
        for link in range(3):
            if link == 2:  # By now the member is more likely gone than slow.
                monkeypatch.setattr(member_link, "FRESH_CALL_S", 0)
            volunteer.link.send(link, member.invite.addresses, b"anyone there?")
            await until(lambda link=link: len(member.heard) > link)

        first, second, third = (link for link, _, _ in member.heard)
        assert first == second != third


@on_a_loop
async def test_an_oversized_frame_closes_its_link():
    async with Member() as member:
        assert await member.volunteer().ask(bytes(MAX_REQUEST_BYTES + 1)) == CLOSED
        assert not member.heard


@on_a_loop
async def test_of_a_multipart_message_only_the_first_frame_is_ever_read(monkeypatch):
    async with Member() as member:
        dealer = member.dealer()
        await dealer.send(b"hello")
        await dealer.recv()
        monkeypatch.setattr(curve_link, "DECRYPTION_S", 0.1)
        (visitor,) = member.gateway._visitors.values()
        await dealer.send_multipart([bytes(1_000)] * 1_000)
        while not member.closed:
            assert visitor.link.held_bytes <= 1_000 + curve_link.CURVE_BYTES
            await asyncio.sleep(0.001)
        assert len(member.heard) == 1


@on_a_loop
async def test_a_volunteer_takes_no_multipart_message_from_a_false_member(monkeypatch):
    monkeypatch.setattr(curve_link, "DECRYPTION_S", 0.1)
    async with Member() as member:
        router = member.context.socket(zmq.ROUTER)
        router.curve_secretkey, router.curve_server = gateway_keys(member.secret).secret, True
        address = f"127.0.0.1:{router.bind_to_random_port('tcp://127.0.0.1')}"
        volunteer = member.volunteer()
        volunteer.link.send(0, (address,), b"hello")
        link, _ = await router.recv_multipart()
        await router.send_multipart([link, b"one", b"two"])
        assert await volunteer.inbox.get() == (0, CLOSED)


@on_a_loop
async def test_garbage_and_other_mechanisms_get_nowhere_and_leave_nothing_open():
    def greeting(version, mechanism):
        return b"\xff" + bytes(8) + b"\x7f" + bytes([version, 0]) + mechanism.ljust(52, b"\0")

    ready = b"\x04\x1c\x05READY\x0bSocket-Type\0\0\0\x06DEALER\0\x02hi"
    openings = [
        b"GET / HTTP/1.1\r\n\r\n" * 9,
        b"\x01\0\x03\0hi" * 20,  # ZMTP 1, which has no security.
        greeting(1, b"\0\0\0\x02hi"),
        greeting(3, b"NULL") + ready,
        greeting(3, b"CURVE") + ready,
        greeting(3, b"CURVE") + b"\x06" + b"\xff" * 8,
    ]
    async with Member() as member:
        assert await member.volunteer().ask(b"before") == b"before"
        connections = len(psutil.Process().net_connections())
        for opening in openings:
            reader, writer = await member.connection()
            writer.write(opening)
            await closing_of(reader)
            writer.close()
        await until(lambda: len(psutil.Process().net_connections()) <= connections)
        assert await member.volunteer().ask(b"after") == b"after"
        assert [frame for _, _, frame in member.heard] == [b"before", b"after"]


@on_a_loop
async def test_a_link_that_never_shakes_hands_is_closed(monkeypatch):
    monkeypatch.setattr(curve_link, "HANDSHAKE_S", 0.05)
    async with Member() as member:
        reader, _ = await member.connection()
        await closing_of(reader)
        assert not member.gateway._visitors


@on_a_loop
async def test_links_that_never_speak_or_fall_silent_are_closed():
    async with Member(first_message_s=0.05) as member:
        mute = member.context.socket(zmq.DEALER)
        mute.curve_serverkey = z85.encode(member.invite.server_key)
        mute.curve_publickey, mute.curve_secretkey = member.invite.keys
        events = mute.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        mute.connect(f"tcp://{member.invite.addresses[0]}")
        await events.recv_multipart()
        mute.disable_monitor()
    async with Member(lambda link, frame: None, next_message_s=0.05) as member:
        assert await member.volunteer().ask(b"once") == CLOSED
        assert len(member.heard) == 1


@on_a_loop
async def test_a_burst_is_delayed_and_not_lost():
    async with Member(link_messages_per_s=80) as member:
        dealer, began = member.dealer(), time.monotonic()
        for number in range(200):
            await dealer.send(b"%d" % number)
        assert [int(await dealer.recv()) for _ in range(200)] == list(range(200))
        assert time.monotonic() - began >= (199 - 2 * 80) / 80 - 0.05


@on_a_loop
async def test_a_link_that_does_not_read_is_not_read_from():
    async with Member(link_bytes_per_s=1e12) as member:
        member.answer = lambda link, frame: member.gateway.send(link, bytes(int(frame)))
        deaf, honest = member.dealer(rcvhwm=1, rcvbuf=4096), member.volunteer()
        for _ in range(100):
            await deaf.send(b"1000000")
        await until(lambda: member.heard)
        for _ in range(100):
            assert await honest.ask(b"1") == b"\0"
        assert sum(frame == b"1000000" for _, _, frame in member.heard) < 10
        assert not member.closed


@on_a_loop
async def test_when_memory_runs_out_the_link_that_holds_most_is_closed():
    async with Member(held_bytes=1_000_000) as member:
        honest, greedy = member.volunteer(), member.volunteer()
        await honest.ask(b"first")
        await greedy.ask(b"second")
        (small, _, _), (large, _, _) = member.heard

        member.gateway.send(large, bytes(900_000))
        member.gateway.send(small, bytes(200_000))

        assert await honest.inbox.get() == (0, bytes(200_000))
        assert await greedy.inbox.get() == (0, CLOSED)
        await until(lambda: member.closed == [large] and member.gateway._held_bytes == 0)


@on_a_loop
async def test_one_links_backlog_is_bounded(monkeypatch):
    monkeypatch.setattr(gateway_module, "MAX_LINK_BYTES", 1_000)
    async with Member() as member:
        member.answer = lambda link, frame: [member.gateway.send(link, frame) for _ in range(11)]
        await member.dealer().send(bytes(100))
        await until(lambda: member.closed)


@on_a_loop
async def test_no_host_can_take_all_the_links():
    needs_more_loopback_addresses()
    async with Member(links=4, links_per_host=3) as member:

        async def dial(host):
            reader, _ = await member.connection(f"127.0.0.{host}")
            return await is_let_in(reader) and reader

        _, _, third, fourth = [await dial(1) for _ in range(4)]
        assert third
        assert not fourth
        assert await dial(2)
        assert await dial(2)  # The gateway is full, so the busiest host loses its newest link.
        await closing_of(third)
        assert not await dial(2)
        hosts = sorted(visitor.host for visitor in member.gateway._visitors.values())
        assert hosts == ["127.0.0.1"] * 2 + ["127.0.0.2"] * 2


@on_a_loop
async def test_a_host_that_dials_without_end_is_turned_away_and_others_are_not():
    needs_more_loopback_addresses()
    async with Member(host_dials=3) as member:
        answers = []
        for host in (2, 2, 2, 2, 1):
            reader, writer = await member.connection(f"127.0.0.{host}")
            answers.append(await is_let_in(reader))
            writer.close()
        assert answers == [True, True, True, False, True]


@on_a_loop
async def test_a_class_behind_one_address_fits():
    async with Member() as member:
        if member.gateway.max_links < 300:
            pytest.skip("this process may not open enough files for both ends")
        dealers = [member.dealer() for _ in range(200)]
        for number, dealer in enumerate(dealers):
            await dealer.send(b"%d" % number)
        assert [int(await dealer.recv()) for dealer in dealers] == list(range(200))


@on_a_loop
async def test_a_light_request_goes_before_the_heavy_ones_that_wait():
    queue, order = FairQueue(busy_share=1e6), []

    def request(name, size):
        return asyncio.create_task(queue.run(Flow(), size, lambda: order.append(name) or 0))

    requests = [request("heavy", 500_000) for _ in range(5)] + [request("light", 50)]
    given_up = request("given up", 1)
    await asyncio.sleep(0)
    given_up.cancel()
    turns = asyncio.create_task(queue.keep_giving_turns())
    await asyncio.gather(*requests)
    turns.cancel()
    assert order == ["light"] + ["heavy"] * 5


@on_a_loop
async def test_a_bucket_gives_its_burst_and_then_its_rate():
    bucket, began = TokenBucket(per_s=1_000, burst_s=0.1), time.monotonic()
    for _ in range(20):
        await bucket.take(10)
    assert time.monotonic() - began >= 0.08


def test_a_host_is_an_address_in_ipv4_and_a_network_in_ipv6():
    assert host_group("::ffff:192.0.2.1") == host_group("192.0.2.1") != host_group("192.0.2.2")
    assert host_group("2001:db8::1") == host_group("2001:db8::2") != host_group("2001:db8:0:1::1")
