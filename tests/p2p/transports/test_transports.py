"""One set of promises, kept by ZeroMQ, MPI and the simulator's network.

Each scenario is played by three peers at once. Under mpiexec, this file is the program of a rank.
"""

import asyncio
import random
import subprocess
import sys
import time
from pathlib import Path

import pytest

from treeswarm.p2p import frames
from treeswarm.p2p.simulator.network import Clock, Network, Port
from treeswarm.p2p.transports.invite import new_secret
from treeswarm.p2p.transports.zeromq import ZeroMQ

MPIEXEC = Path(sys.executable).with_name("mpiexec")
PEERS = ["a" * 12, "b" * 12, "c" * 12]
PATIENCE_S = 60


class Player:
    def __init__(self, number, transport, addresses):
        self.number, self.transport, self.addresses = number, transport, addresses
        self.others = [other for other in range(len(PEERS)) if other != number]
        self._inbox = asyncio.Queue()

    def listen(self):
        self.transport.start(self._inbox.put_nowait)

    def frame(self, body):
        return frames.header(PEERS[self.number]) + body

    def send(self, to, body):
        self.transport.send(PEERS[to], self.addresses[to], self.frame(body))

    async def receive(self):
        frame = await asyncio.wait_for(self._inbox.get(), PATIENCE_S)
        assert type(frame) is bytes
        return PEERS.index(frames.sender_of(frame)), frame[frames.HEADER_BYTES :]


async def everyone_reaches_everyone(me):
    me.listen()
    for other in me.others:
        me.send(other, b"for %d" % other)

    heard = {await me.receive() for _ in me.others}

    assert heard == {(other, b"for %d" % me.number) for other in me.others}


async def a_stranger_is_reached_by_address_and_answered_without_one(me):
    me.listen()
    if me.number == 0:
        for _ in me.others:
            sender, body = await me.receive()
            me.transport.send(PEERS[sender], (), me.frame(body.upper()))
    else:
        me.transport.send(None, me.addresses[0], me.frame(b"hello"))
        assert await me.receive() == (0, b"HELLO")


async def frames_of_every_size_arrive_whole(me):
    sizes = (0, 1, 1000, 70_000, frames.MAX_BYTES)
    bodies = {random.Random(size).randbytes(size) for size in sizes}
    me.listen()
    if me.number == 0:
        for body in bodies:
            me.send(1, body)
        assert await me.receive() == (1, b"thanks")
    elif me.number == 1:
        assert {(await me.receive())[1] for _ in bodies} == bodies
        me.send(0, b"thanks")


async def a_frame_for_nowhere_is_dropped(me):
    me.listen()
    for addresses in [(), ("",), ("no address",), ("rank:99",), ("rank:-1",)]:
        me.transport.send("f" * 12, addresses, me.frame(b"lost"))
    me.send((me.number + 1) % 3, b"found")

    assert await me.receive() == ((me.number - 1) % 3, b"found")


async def a_peer_that_does_not_listen_holds_up_no_one(me):
    if me.number == 0:
        me.listen()
        for _ in range(5_000):
            me.send(2, bytes(10_000))
        me.send(1, b"ping")
        assert await me.receive() == (1, b"pong")
    elif me.number == 1:
        me.listen()
        assert await me.receive() == (0, b"ping")
        me.send(0, b"pong")


SCENARIOS = [
    everyone_reaches_everyone,
    a_stranger_is_reached_by_address_and_answered_without_one,
    frames_of_every_size_arrive_whole,
    a_frame_for_nowhere_is_dropped,
    a_peer_that_does_not_listen_holds_up_no_one,
]


class Simulated:
    """A port of the simulator's network, with virtual time run from the event loop."""

    def __init__(self, peer, network, clock):
        self._network, self._clock = network, clock
        self._port = network.ports[peer] = Port(peer, peer, lambda sender, frame: None)

    def addresses(self):
        return (self._port.address,)

    def start(self, deliver):
        self._port.deliver = lambda sender, frame: deliver(frame)

    def send(self, to, addresses, frame):
        self._network.send(self._port, to, addresses, frame)
        asyncio.get_running_loop().call_soon(self._clock.run, 0.001)

    async def close(self):
        del self._network.ports[self._port.address]


async def play_in_one_process(scenario, transports):
    addresses = [transport.addresses() for transport in transports]
    players = [Player(n, transport, addresses) for n, transport in enumerate(transports)]
    try:
        await asyncio.gather(*map(scenario, players))
    finally:
        for player in players:
            player.listen()  # Only a transport that has started can be closed.
            await player.transport.close()


def over_zeromq(scenario):
    secret = new_secret()
    asyncio.run(play_in_one_process(scenario, [ZeroMQ(secret, "127.0.0.1", 0) for _ in PEERS]))


def over_the_simulator(scenario):
    clock = Clock()
    network = Network(clock, random.Random(0))
    asyncio.run(play_in_one_process(scenario, [Simulated(peer, network, clock) for peer in PEERS]))


def over_mpi(scenario):
    # `-m mpi4py` aborts all the ranks when one raises.
    rank = [sys.executable, "-m", "mpi4py", __file__, scenario.__name__]
    done = subprocess.run(
        [MPIEXEC, "-n", "3", *rank], capture_output=True, timeout=2 * PATIENCE_S, check=False
    )
    assert (done.returncode, done.stderr.decode()) == (0, "")


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize("play", [over_zeromq, over_mpi, over_the_simulator])
def test_a_transport_keeps_its_promise(play, scenario):
    play(scenario)


async def a_link_breaks_while_its_queue_is_full():
    secret = new_secret()
    transports = [ZeroMQ(secret, "127.0.0.1", 0) for _ in PEERS]
    addresses = [transport.addresses() for transport in transports]
    frozen, leaver, other = (Player(n, each, addresses) for n, each in enumerate(transports))
    for player in frozen, leaver, other:
        player.listen()
    leaver.send(0, b"hello")
    await frozen.receive()
    for _ in range(100):
        leaver.send(0, b"more")
    await leaver.transport.close()
    time.sleep(11)  # With libzmq's own heartbeats every 5 s, the second would abort the process.

    other.send(0, b"still there?")
    while await frozen.receive() != (2, b"still there?"):
        pass
    await frozen.transport.close()
    await other.transport.close()


def test_zeromq_survives_a_link_that_breaks_while_the_loop_is_held_up():
    asyncio.run(a_link_breaks_while_its_queue_is_full())


async def the_backlog_is_bounded_and_the_bell_still_rings(me):
    from treeswarm.p2p.transports.mpi import MAX_UNSENT

    if me.number == 0:
        for _ in range(10 * MAX_UNSENT):
            me.send(1, b"small enough to be buffered")
        assert me.world.backlog(1) == MAX_UNSENT
        me.transport.send_stop(1)
    await me.world.all_gather(b"")
    if me.number == 1:
        rung = asyncio.Event()
        me.transport.on_stop = rung.set
        me.listen()
        await asyncio.wait_for(rung.wait(), PATIENCE_S)


def test_mpi_drops_frames_for_a_rank_that_takes_none_but_never_the_stop_signal():
    over_mpi(the_backlog_is_bounded_and_the_bell_still_rings)


async def play_as_a_rank(scenario):
    from treeswarm.p2p.transports.mpi import MessagePassing, World

    world = World()
    transport = MessagePassing(world)
    gathered = await world.all_gather(transport.addresses()[0].encode())
    me = Player(world.rank, transport, [(address.decode(),) for address in gathered])
    me.world = world
    await scenario(me)
    await transport.close()
    await world.quiesce()
    world.finalise()


if __name__ == "__main__":
    asyncio.run(play_as_a_rank(globals()[sys.argv[1]]))
