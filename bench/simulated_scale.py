"""The product's `Peer` on hundreds of simulated one-core machines. Every figure is simulated."""

import gc
import statistics
import sys
import types
from collections.abc import Iterator
from typing import Final, NamedTuple

from bench import plots
from bench.harness import Row
from bench.model import LEAVES_PER_S, TREES, real_costs, real_tree
from treeswarm.p2p.index import WHOLE
from treeswarm.p2p.protocol.records import Options, Schedule
from treeswarm.p2p.simulator.swarm import Swarm
from treeswarm.p2p.simulator.tree import Tree

MILLER, GOLOMB = TREES
METERED: Final = 16  # Peers whose messages are encoded, to count their bytes.


class Outcome(NamedTuple):
    """All but the first are for one peer, on average."""

    efficiency: float
    links: float
    messages_per_s: float
    bytes_per_s: float
    memory_bytes: int


def simulate(shape: str, peers: int, each_s: float, schedule: Schedule | None = None) -> Outcome:
    """From the submission until the submitter has the answer."""
    (costs, latency_s), tree = real_costs(), real_tree(shape, peers * each_s)
    swarm = Swarm(seed=1, costs=costs, encoded=False)
    swarm.network.faults.latency_s = latency_s
    gc.disable()  # Thousands of peers' tables make collections slow, and there are no cycles.
    machines = swarm.gather(peers, speed=LEAVES_PER_S)
    for machine in machines[-METERED:]:
        machine.is_metered = True
    job = swarm.submit(machines[0], tree, Options(schedule=schedule or Schedule()))
    swarm.clock.run(3 * each_s + 30, until=lambda: machines[0].knows_end_of(job))
    gc.enable()
    if machines[0].peer.jobs[job].ledger.segments != (tree.search(WHOLE),):
        raise RuntimeError("the simulated swarm did not find the answer")
    took_s, last = swarm.clock.now, machines[-1].peer
    return Outcome(
        efficiency=tree.leaves / LEAVES_PER_S / peers / took_s,
        links=statistics.fmean(swarm.network.open_links(machine.port) for machine in machines),
        messages_per_s=statistics.fmean(machine.sent for machine in machines) / took_s,
        bytes_per_s=statistics.fmean(m.sent_bytes for m in machines[-METERED:]) / took_s,
        memory_bytes=_deep_size(last.members, last.jobs),
    )


def scale() -> Iterator[Row]:
    costs, latency_s = real_costs()
    micros = (1e6 * s for s in (latency_s, costs.message_s, costs.item_s, costs.connect_s))
    detail = "latency {:.0f}; at each end: message {:.0f}, state or segment {:.0f}, new link {:.0f}"
    yield Row("costs measured for the simulator", "µs", detail.format(*micros))
    runs = [(MILLER, 600, 10), (GOLOMB, 600, 10), *((MILLER, n, 30) for n in (128, 512, 2048))]
    for shape, peers, each_s in runs:
        found = simulate(shape, peers, each_s)
        yield Row(
            f"simulated: {peers:,} peers, {each_s} s each, shaped as {shape}",
            f"{found.efficiency:.1%} efficient",
            f"each: {found.links:.0f} links, {found.messages_per_s:.1f} messages and "
            f"{found.bytes_per_s / 1e3:.1f} kB a second, "
            f"{found.memory_bytes / 1e6:.1f} MB of tables",
        )


def speed_up() -> Iterator[Row]:
    """A fixed 1,000 s of work, on ever more peers."""
    sizes = [1, 4, 16, 64, 256, 600]
    shares = {shape: [simulate(shape, n, 1_000 / n).efficiency for n in sizes] for shape in TREES}
    gains = {s: [n * e for n, e in zip(sizes, found, strict=True)] for s, found in shares.items()}
    for shape in TREES:
        figures = ", ".join(f"{gain:.0f}" for gain in gains[shape])
        yield Row(f"simulated: speed-up on {sizes} peers, shaped as {shape}", figures)
    yield plots.lines("speed-up", "peers", "speed-up (simulated)", sizes, gains, "log", "log")
    yield plots.lines("efficiency", "peers", "efficiency (simulated)", sizes, shares, "log")


def lifelines() -> Iterator[Row]:
    """Ishii et al.'s seven settings. With l = 2, z is log2 of the peers; with l = P, it is 1."""
    peers, z = 256, 8
    settings = [(0.001, 2, 0), (0.001, 2, 1), (0.001, 2, z), (0.001, peers, 0), (0.001, peers, 1)]
    shares = {}
    for slice_s, side, attempts in [*settings, (0.1, 2, 0), (0.1, 2, z), (0.01, 2, 2)]:
        name = f"i={slice_s} l={side} w={attempts}"
        schedule = Schedule(slice_s=slice_s, side=side, attempts=attempts)
        shares[name] = simulate(GOLOMB, peers, 3, schedule).efficiency
        yield Row(f"simulated: {peers} peers, 3 s each, {name}", f"{shares[name]:.1%} efficient")
    yield plots.bars("lifelines", "efficiency (simulated); the last is the default", shares)


def _deep_size(*roots: object) -> int:
    """What these would take in a process of their own, without the stand-in for the tree."""
    seen: dict[int, int] = {}
    pending = list(roots)
    while pending:
        item = pending.pop()
        if id(item) not in seen and not isinstance(item, type | types.ModuleType | Tree):
            seen[id(item)] = sys.getsizeof(item)
            pending += gc.get_referents(item)
    return sum(seen.values())
