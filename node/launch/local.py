"""The extra peer processes of `run --peers`. Run as a module, this is one of them.

Each reads its config from standard input, and leaves when that closes. So none outlives the run,
however the run ends.
"""

import contextlib
import logging
import os
import time
from typing import IO, Final

import msgspec

from treeswarm.kernels.contract import InputError
from treeswarm.node.jobs import user_code
from treeswarm.node.launch.launcher import LaunchConfig
from treeswarm.node.monitoring import logs
from treeswarm.node.runtime import WIND_DOWN_S, Identity, Node
from treeswarm.node.system import aio
from treeswarm.node.system.aio import in_background
from treeswarm.node.system.host import host_name, share_of_cores, usable_cores
from treeswarm.node.system.subprocesses import Child, exit_with_children, pipes_to_the_parent
from treeswarm.p2p import frames
from treeswarm.p2p.protocol.messages import Update
from treeswarm.p2p.protocol.records import Address
from treeswarm.p2p.transports.base import NullTransport, Transport
from treeswarm.p2p.transports.invite import new_secret

GATHER_S: Final = 120.0  # The longest that a run waits for its peers to start,
GATHER_EACH_S: Final = 5.0  # and this much more for each, as they may far outnumber the cores.
PARTING_EACH_S: Final = 0.05
EXIT_S: Final = 0.2


class ChildPeerConfig(msgspec.Struct):
    launch: LaunchConfig
    identity: Identity
    secret: bytes
    lead: tuple[Address, ...]


class LocalPeers:
    """The `Launcher` of processes on this machine, joined over ZeroMQ."""

    def __init__(self, launch: LaunchConfig, peers: int) -> None:
        self.identity, *others = (_identity(launch, peers, number) for number in range(peers))
        secret = new_secret()
        self.transport = _on_loopback(secret) if others else NullTransport()
        lead = self.transport.addresses()
        self._launch = launch
        self._processes = [
            self._spawn(ChildPeerConfig(launch, who, secret, lead)) for who in others
        ]

    async def assemble(self, node: Node) -> None:
        node.start()
        patience_s = GATHER_S + GATHER_EACH_S * len(self._processes)
        if await node.prepare(self._launch.spec, self._launch.schedule):
            await node.until(
                lambda: node.stopping or len(node.peer.others) >= self._running(), patience_s
            )
            _introduce_everyone(node)

    async def stop_others(self, node: Node) -> None:
        self._hang_up()
        await node.until(lambda: not node.peer.others, self._parting_s)

    def release(self) -> None:
        self._hang_up()
        deadline = time.monotonic() + EXIT_S
        for process in self._processes:
            process.wait(max(0.0, deadline - time.monotonic()))

    @property
    def _parting_s(self) -> float:
        return WIND_DOWN_S + PARTING_EACH_S * len(self._processes)

    def _running(self) -> int:
        return sum(process.is_running for process in self._processes)

    def _hang_up(self) -> None:
        for process in self._processes:
            with contextlib.suppress(OSError):
                process.input.close()

    @staticmethod
    def _spawn(config: ChildPeerConfig) -> Child:
        process = Child("treeswarm.node.launch.local")
        process.output.close()
        process.input.write(msgspec.json.encode(config) + b"\n")
        process.input.flush()
        return process


def _identity(launch: LaunchConfig, peers: int, number: int) -> Identity:
    name = f"{host_name()}-{number}" if peers > 1 else host_name()
    return launch.identity(name, share_of_cores(usable_cores(), peers, number))


def _introduce_everyone(lead: Node) -> None:
    """Gossip would do it too, but slowly in a large swarm."""
    update = Update(lead.peer.peer_updates(time.monotonic()))
    frame = frames.encode(lead.peer.me.peer, update)
    for state in lead.peer.others.values():
        lead.transport.send(state.peer, state.addresses, frame)


def _on_loopback(secret: bytes) -> Transport:
    from treeswarm.p2p.transports.addresses import loopback
    from treeswarm.p2p.transports.zeromq import ZeroMQ  # A run of one peer is spared the import.

    return ZeroMQ(secret, loopback(), 0)


async def _take_part(config: ChildPeerConfig, lead: IO[bytes]) -> None:
    user_code.offer(config.launch.source)
    node = Node(config.identity, _on_loopback(config.secret), [config.lead])
    node.stop_on_signals()
    in_background(lambda: os.read(lead.fileno(), 1)).add_done_callback(lambda _: node.stop())
    # The lead begins when all have joined, so join only when ready, and a short job is shared too.
    if await node.prepare(config.launch.spec, config.launch.schedule):
        node.start()
        await node.until(lambda: node.stopping)
        await node.close()


if __name__ == "__main__":
    from_lead, _ = pipes_to_the_parent()
    if line := from_lead.readline():
        # The lead comes to the same InputError, and reports it.
        with logs.for_a_run(logging.ERROR), contextlib.suppress(InputError):
            aio.run(_take_part(msgspec.json.decode(line, type=ChildPeerConfig), from_lead))
    exit_with_children()  # A thread may still be compiling.
