"""`run --mpi`: one peer on each rank. Rank 0 runs the command, and the others follow it.

Every rank goes through the same collectives, in this order, however the run turns out:

    placements    where each rank is, to share out the cores
    config        from rank 0; empty if the command never came as far as a run
    peer states   once each has its kernel ready; only if there was a config
    exit status   from rank 0, after it has printed

A rank that fails in any other way aborts them all, because they would wait for it for ever.
"""

import contextlib
import ctypes
import logging
import os
import signal
import socket
import sys
import traceback
from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar, Final

import msgspec

from treeswarm.kernels.contract import InputError
from treeswarm.node import errors
from treeswarm.node.jobs import user_code
from treeswarm.node.launch.launcher import LaunchConfig
from treeswarm.node.launch.rounds import RoundLog
from treeswarm.node.monitoring import logs
from treeswarm.node.runtime import Node
from treeswarm.node.system import aio, host
from treeswarm.p2p import codec
from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.messages import Update
from treeswarm.p2p.protocol.records import PeerState, PeerUpdate

if TYPE_CHECKING:
    from treeswarm.p2p.transports.mpi import World

LEAD: Final = 0
PARTING_S: Final = 15.0  # Slurm allows 30 s between its SIGTERM and its SIGKILL.
LAUNCH_SIZES: Final = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


class Placement(msgspec.Struct):
    host: str
    cores: list[int]


class Rank:
    """This process's part in the launch."""

    def __init__(self) -> None:
        """Raises NodeError if MPI is not to be had."""
        self.has_launched = False
        self.rounds = RoundLog.from_environment()
        self._signalled = False
        for number in (signal.SIGINT, signal.SIGTERM):  # Until a node takes them over.
            signal.signal(number, self._note_signal)
        self.world = _join_world()
        from treeswarm.p2p.transports.mpi import MessagePassing

        self.transport = MessagePassing(self.world)
        self.name = f"{host.host_name()}-{self.world.rank}"
        self.cores = 1

    async def take_place(self) -> None:
        mine = Placement(socket.gethostname(), host.allowed_cores())
        gathered = await self.world.all_gather(msgspec.msgpack.encode(mine))
        placements = [msgspec.msgpack.decode(placement, type=Placement) for placement in gathered]
        here = [rank for rank, placement in enumerate(placements) if placement.host == mine.host]
        allowed = [placements[rank].cores for rank in here]
        most = host.within_quota(len(set().union(*allowed)))
        self.cores = host.deal_cores(allowed, most)[here.index(self.world.rank)]

    async def get_ready(self, node: Node, launch: LaunchConfig) -> None:
        """Prepare the kernel, meet the other ranks, and start the node. Raises InputError."""
        self.transport.on_stop = node.stop
        if self._signalled:
            node.stop()
        try:
            await node.prepare(launch.spec, launch.schedule)
        finally:
            await self._swap_states(node)
            node.start()

    async def follow(self) -> None:
        if given := await self.world.broadcast():
            with logs.for_a_run(logging.ERROR):
                await self._search(msgspec.msgpack.decode(given, type=LaunchConfig))

    async def agree_on(self, status: int) -> int:
        """Wait for the others to finish, and return the lead's exit status."""
        if self.world.rank == LEAD and not self.has_launched:
            await self.world.broadcast()
        await self.world.quiesce()
        return (await self.world.broadcast(bytes([status])))[0]

    async def _search(self, launch: LaunchConfig) -> None:
        from treeswarm.p2p.transports.mpi import address_of

        user_code.offer(launch.source)
        node = Node(launch.identity(self.name, self.cores), self.transport, [(address_of(LEAD),)])
        node.stop_on_signals()
        with contextlib.suppress(InputError):  # The lead comes to the same one, and reports it.
            await self.get_ready(node, launch)
        await node.until(lambda: node.stopping)
        self.transport.send_stop(LEAD)  # In case only this rank was told to stop.
        await node.close()

    async def _swap_states(self, node: Node) -> None:
        gathered = await self.world.all_gather(codec.pack(node.peer.me))
        del gathered[self.world.rank]
        if states := [codec.unpack_as(PeerState, state) for state in gathered]:
            node.handle(events.Received(states[0].peer, Update(tuple(map(PeerUpdate, states)))))

    def _note_signal(self, *_: object) -> None:
        self._signalled = True


class Ranks:
    """The `Launcher` of MPI ranks."""

    launched: ClassVar[Rank | None] = None  # Rank 0, while it runs the command.

    def __init__(self, launch: LaunchConfig) -> None:
        assert self.launched
        self._rank, self._launch = self.launched, launch
        self._has_sent_stop = False
        self.identity = launch.identity(self._rank.name, self._rank.cores)
        self.transport = self._rank.transport

    async def assemble(self, node: Node) -> None:
        self._rank.has_launched = True
        await self._rank.world.broadcast(msgspec.msgpack.encode(self._launch))
        await self._rank.get_ready(node, self._launch)

    async def stop_others(self, node: Node) -> None:
        self.release()
        await node.until(lambda: not node.peer.others, PARTING_S)

    def release(self) -> None:
        if self._rank.has_launched and not self._has_sent_stop:
            self._has_sent_stop = True
            for rank in range(LEAD + 1, self._rank.world.size):
                self.transport.send_stop(rank)


def take_part(command: Callable[[], int]) -> int:
    """Run the command on rank 0, or follow it, and exit with its status or return that.

    Raises NodeError if MPI is not to be had.
    """
    rank, status = Rank(), errors.FAILED
    try:
        aio.run(rank.take_place())
        if rank.world.rank == LEAD:
            Ranks.launched = rank
            status = command()
            rank.rounds.note(f"exit {status}")
        else:
            aio.run(rank.follow())
        status = aio.run(rank.agree_on(status))
    except BaseException:
        traceback.print_exc()
        rank.world.abort(errors.FAILED)
        return errors.FAILED
    rank.world.finalise()
    _run_exit_handlers(status)
    return status


def _run_exit_handlers(status: int) -> None:
    """Exit as a C program does, without waiting for Python's threads.

    MPICH takes leave of its launcher in an exit handler. `os._exit` would skip that, and the
    launcher would take this rank for lost and kill the rest.
    """
    if "numba" in sys.modules:  # LLVM has exit handlers too, which must not find it at work.
        import numba

        numba.core.compiler_lock.global_compiler_lock.acquire()
    if sys.platform != "win32":
        ctypes.PyDLL(None).exit(status)


def _join_world() -> "World":
    try:
        from treeswarm.p2p.transports.mpi import World
    except (ImportError, RuntimeError) as error:
        cause = str(error).partition("\n")[0]
        raise errors.NodeError(
            f"--mpi needs mpi4py and an MPI library ({cause}): pip install mpi4py, "
            "and load the cluster's MPI or, where there is none, pip install mpich"
        ) from None
    world = World()
    launched = next((os.environ[name] for name in LAUNCH_SIZES if name in os.environ), "1")
    if world.size == 1 and launched != "1":
        world.finalise()
        raise errors.NodeError(
            f"{launched} ranks were launched, but each is alone: mpi4py uses another MPI than the "
            "launcher does. Use that MPI's mpiexec, or give srun the right --mpi=TYPE"
        )
    return world
