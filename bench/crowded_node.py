"""`python -m bench.crowded_node node start …`: a real node that hears of a very large swarm.

Its peers are made up, and have no addresses. They share the first few of its jobs, each of which
has a forecast and a ledger in as many pieces as there are peers.
"""

import itertools
import tempfile
from pathlib import Path
from typing import Final

from msgspec.structs import replace

from treeswarm.kernels.families.topsorts.family import Topsorts
from treeswarm.node import cli
from treeswarm.node.jobs.spec import spec_of
from treeswarm.node.runtime import Node
from treeswarm.p2p.index import END, Range, block_lengths
from treeswarm.p2p.ledger import Segment
from treeswarm.p2p.protocol import events, records
from treeswarm.p2p.protocol.messages import Update

PEERS: Final = 500
JOBS: Final = 1_000
OPEN_JOBS: Final = 4
BITS: Final = 20
GOSSIP_S: Final = 5.0
SENDER: Final = f"{0:012x}"
FORECAST: Final = records.Forecast(1e3, 1e16, tuple(step / 256 for step in range(257)))


def _index(number: int) -> str:
    return END if number >> BITS else format(number, f"0{BITS}b").rstrip("0")


def _ranges_of(peer: int) -> tuple[Range, Range]:
    """What it has finished, and what it holds."""
    start, end = ((number << BITS) // PEERS for number in (peer, peer + 1))
    middle = _index(start + (end - start) * (1 + peer * 7 % 9) // 10)
    return Range(_index(start), middle), Range(middle, _index(end))


def _submit_jobs(node: Node) -> None:
    with tempfile.TemporaryDirectory() as folder:
        graph = Path(folder, "graph.txt")
        for number in range(JOBS):
            graph.write_text(f"a{number} b\n" + "".join(f"v{each}\n" for each in range(16)))
            spec = spec_of(Topsorts, Topsorts.make_problem(graph, format="edges"))
            node.handle(events.Submitted(spec, records.Options()))
    finished = (_ranges_of(peer)[0] for peer in range(PEERS))
    ledger = {records.ANYONE: tuple(Segment(*r, (1,) * len(block_lengths(r))) for r in finished)}
    for job in list(node.peer.jobs.values())[:OPEN_JOBS]:
        update = replace(job.own_update(), ledgers_by_author=ledger, forecast=FORECAST)
        node.handle(events.Received(SENDER, Update(jobs=(update,))))


def _gossip(node: Node, version: int) -> None:
    jobs, updates = list(node.peer.jobs)[:OPEN_JOBS], []
    for peer in range(PEERS):
        name, held = f"desk-{peer:03}", _ranges_of(peer)[1:]
        stats = records.WorkStats(name, nodes=10**13 + version)
        parts = dict.fromkeys(jobs, records.JobParticipation(stats, held, True, None, 1e6 + peer))
        state = records.PeerState(f"{peer:012x}", name, name, (), 4, version, "working", parts)
        updates.append(records.PeerUpdate(state))
    node.handle(events.Received(SENDER, Update(tuple(updates))))


def main() -> None:
    start, versions = Node.start, itertools.count(1)

    def start_crowded(self: Node) -> None:
        start(self)
        _submit_jobs(self)
        self.every(GOSSIP_S, lambda: _gossip(self, next(versions)))

    Node.start = start_crowded  # type: ignore[method-assign]
    cli.main()


if __name__ == "__main__":
    main()
