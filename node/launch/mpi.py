"""`run --mpi`: one peer on each rank. Rank 0 runs the command, and the others follow it.

Every rank goes through the same collectives, in this order, however the run turns out:

    seats     where each rank is, to share out the cores
    orders    from rank 0; empty if the command never came as far as a run
    cards     once each has its kernel ready; only if there were orders
    status    from rank 0, after it has printed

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
from treeswarm.node.launch.launcher import Orders
from treeswarm.node.monitoring import logs
from treeswarm.node.runtime import Node
from treeswarm.node.system import aio, host
from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.messages import News
from treeswarm.p2p.protocol.records import Card, Sighting
from treeswarm.p2p.wire import codec

if TYPE_CHECKING:
    from treeswarm.p2p.transports.mpi import World

LEAD: Final = 0
PARTING_S: Final = 15.0  # Slurm allows 30 s between its SIGTERM and its SIGKILL.
LAUNCH_SIZES: Final = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


class Seat(msgspec.Struct):
    host: str
    cores: list[int]


class Rank:
    """This process's part in the launch."""

    def __init__(self) -> None:
        """Raises NodeError if MPI is not to be had."""
        self.has_orders = False
        self._signalled = False
        for number in (signal.SIGINT, signal.SIGTERM):  # Until a node takes them over.
            signal.signal(number, self._note_signal)
        self.world = _join_world()
        from treeswarm.p2p.transports.mpi import MessagePassing

        self.transport = MessagePassing(self.world)
        self.name = f"{host.host_name()}-{self.world.rank}"
        self.cores = 1

    async def take_seat(self) -> None:
        mine = Seat(socket.gethostname(), host.allowed_cores())
        gathered = await self.world.all_gather(msgspec.msgpack.encode(mine))
        seats = [msgspec.msgpack.decode(seat, type=Seat) for seat in gathered]
        here = [rank for rank, seat in enumerate(seats) if seat.host == mine.host]
        allowed = [seats[rank].cores for rank in here]
        most = host.within_quota(len(set().union(*allowed)))
        self.cores = host.deal_cores(allowed, most)[here.index(self.world.rank)]

    async def get_ready(self, node: Node, orders: Orders) -> None:
        """Prepare the kernel, meet the other ranks, and start the node. Raises InputError."""
        self.transport.on_bell = node.stop
        if self._signalled:
            node.stop()
        try:
            await node.prepare(orders.spec, orders.schedule)
        finally:
            await self._swap_cards(node)
            node.start()

    async def follow(self) -> None:
        if given := await self.world.broadcast():
            with logs.for_a_run(logging.ERROR):
                await self._search(msgspec.msgpack.decode(given, type=Orders))

    async def agree_on(self, status: int) -> int:
        """Wait for the others to finish, and return the lead's exit status."""
        if self.world.rank == LEAD and not self.has_orders:
            await self.world.broadcast()
        await self.world.quiesce()
        return (await self.world.broadcast(bytes([status])))[0]

    async def _search(self, orders: Orders) -> None:
        from treeswarm.p2p.transports.mpi import address_of

        with contextlib.suppress(InputError):  # Without the file, this rank sits the job out.
            user_code.load(orders.source)
        node = Node(orders.identity(self.name, self.cores), self.transport, [(address_of(LEAD),)])
        node.stop_on_signals()
        with contextlib.suppress(InputError):  # The lead comes to the same one, and reports it.
            await self.get_ready(node, orders)
        await node.until(lambda: node.stopping)
        self.transport.ring(LEAD)  # In case only this rank was told to stop.
        await node.close()

    async def _swap_cards(self, node: Node) -> None:
        gathered = await self.world.all_gather(codec.pack(node.peer.card))
        del gathered[self.world.rank]
        if cards := [codec.unpack_as(Card, card) for card in gathered]:
            node.handle(events.Received(cards[0].peer, News(tuple(map(Sighting, cards)))))

    def _note_signal(self, *_: object) -> None:
        self._signalled = True


class Ranks:
    """The `Company` of MPI ranks."""

    launched: ClassVar[Rank | None] = None  # Rank 0, while it runs the command.

    def __init__(self, orders: Orders) -> None:
        assert self.launched
        self._rank, self._orders = self.launched, orders
        self._dismissed = False
        self.identity = orders.identity(self._rank.name, self._rank.cores)
        self.transport = self._rank.transport

    async def assemble(self, node: Node) -> None:
        self._rank.has_orders = True
        await self._rank.world.broadcast(msgspec.msgpack.encode(self._orders))
        await self._rank.get_ready(node, self._orders)

    async def dismiss(self, node: Node) -> None:
        self.release()
        await node.until(lambda: not node.peer.members.cards, PARTING_S)

    def release(self) -> None:
        if self._rank.has_orders and not self._dismissed:
            self._dismissed = True
            for rank in range(LEAD + 1, self._rank.world.size):
                self.transport.ring(rank)


def take_part(command: Callable[[], int]) -> int:
    """Run the command on rank 0, or follow it, and exit with its status or return that.

    Raises NodeError if MPI is not to be had.
    """
    rank, status = Rank(), errors.FAILED
    try:
        aio.run(rank.take_seat())
        if rank.world.rank == LEAD:
            Ranks.launched = rank
            status = command()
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
