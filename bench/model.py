"""What the simulator is fed for a benchmark: real trees' subtree sizes, and real costs."""

import asyncio
import functools
import time
from collections.abc import Callable
from typing import Final

from treeswarm.kernels.contract import Family
from treeswarm.kernels.engine.cursor import Cursor
from treeswarm.kernels.families.golomb.family import Golomb
from treeswarm.kernels.families.langford.family import Langford
from treeswarm.p2p import frames
from treeswarm.p2p.index import Block, Range, block_range
from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.messages import Grant, Message, Update
from treeswarm.p2p.protocol.records import PeerUpdate, WorkItem
from treeswarm.p2p.simulator.swarm import Costs, Swarm
from treeswarm.p2p.simulator.tree import Tree
from treeswarm.p2p.transports.invite import new_secret
from treeswarm.p2p.transports.zeromq import ZeroMQ

LEAVES_PER_S: Final = 10_000
CELL_NODES: Final = 5_000
SENDER: Final = "0123456789ab"

TREES: Final[dict[str, Callable[[], Family]]] = {
    "Miller's L(2,13)": lambda: Langford(Langford.make_problem(13, method="miller")),
    "Golomb's G(13)": lambda: Golomb(Golomb.make_problem(13, limit=105)),
}


def real_tree(name: str, work_s: float) -> Tree:
    """A tree of that shape, scaled to so many seconds of one worker."""
    cells = _cells(name)
    scale = work_s * LEAVES_PER_S / sum(nodes for _, nodes in cells)
    return Tree([(block, round(nodes * scale)) for block, nodes in cells])


@functools.cache
def _cells(name: str) -> list[tuple[Block, int]]:
    kernel, cells, pending = TREES[name]().kernel(), [], [""]
    while pending:
        block = pending.pop()
        cursor = Cursor(kernel, block_range(block))
        nodes = cursor.advance(CELL_NODES)
        if cursor.done:
            cells.append((block, nodes))
        else:
            pending += [block + "1", block + "0"]
    return cells


@functools.cache
def real_costs() -> tuple[Costs, float]:
    """The processor costs of ZeroMQ, the codec and the peer; and the latency on loopback."""
    grant = Grant("0" * 16, (WorkItem(Range("0101" * 8, "011"), 1),))
    asyncio.run(_exchange(grant, trips=1))
    first_s, _ = asyncio.run(_exchange(grant, trips=1))
    cpu_s, wall_s = asyncio.run(_exchange(grant, trips=2_000))
    event_s, item_s = _peer_costs()
    costs = Costs(cpu_s / 4 + event_s / 2, item_s, connect_s=first_s / 2, prepare_s=0.0)
    return costs, wall_s / 2


async def _exchange(message: Message, trips: int) -> tuple[float, float]:
    """The processor time and the wall time of one round trip between two real transports."""
    secret, arrivals = new_secret(), asyncio.Queue[object]()
    ends = [ZeroMQ(secret, "127.0.0.1", 0) for _ in range(2)]
    for end in ends:
        end.start(lambda frame: arrivals.put_nowait(frames.decode(frame)))
    cpu, wall = time.process_time(), time.perf_counter()
    for turn in range(2 * trips):
        ends[turn % 2].send(SENDER, ends[1].addresses(), frames.encode(SENDER, message))
        await arrivals.get()
    taken = (time.process_time() - cpu) / trips, (time.perf_counter() - wall) / trips
    for end in ends:
        await end.close()
    return taken


def _peer_costs() -> tuple[float, float]:
    """A busy peer's time for one event; and each end's for one state or run in a long message."""
    swarm, handled = Swarm(0, encoded=False), []
    swarm.watch = lambda *_: handled.append(1)
    machines = swarm.gather(24)
    job = swarm.submit(machines[0], Tree([("", 10**7)]))
    began = time.process_time()
    swarm.clock.run(5)
    event_s = (time.process_time() - began) / len(handled)
    whole = machines[0].peer.jobs[job].whole()
    update = Update(tuple(PeerUpdate(machine.peer.state) for machine in machines), (whole,))
    strangers, began = [swarm.join() for _ in range(20)], time.process_time()
    for stranger in strangers:
        stranger.handle(events.Received(*frames.decode(frames.encode(SENDER, update))))
    items = len(strangers) * (len(machines) + sum(map(len, whole.ledgers_by_author.values())))
    return event_s, (time.process_time() - began) / items / 2
