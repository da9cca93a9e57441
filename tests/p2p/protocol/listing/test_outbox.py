"""Lines over links of every width: each travels about once, and gossip gets through."""

import dataclasses

import pytest

from treeswarm.p2p.protocol.effects import Assign, Note, Send
from treeswarm.p2p.protocol.messages import Chunk
from treeswarm.p2p.simulator import swarm as simulated
from treeswarm.p2p.simulator.listing import File, lines_of
from treeswarm.p2p.simulator.tree import Tree
from treeswarm.p2p.simulator.worker import Worker

LEAF_BYTES = 1_000
MBIT = 125_000


class Lister(Worker):
    """Its lines have a size, and it stops after each chunk."""

    def __init__(self, order, *more):
        super().__init__(order, *more)
        self.chunk_leaves = -(-order.chunk_bytes // LEAF_BYTES)

    def due(self):
        return min(super().due(), self.since + self.chunk_leaves / self.speed)

    def report(self, now):
        report = super().report(now)
        return dataclasses.replace(
            report,
            released=report.released or report.nodes >= self.chunk_leaves,
            lines=lines_of(self.tree, report.segment.range, LEAF_BYTES) if report.segment else b"",
        )


class Trial:
    """One peer lists to a writer that has no workers."""

    def __init__(self, leaves, uplink, latency_s=0.02, workers=1, is_relayed=False):
        self.swarm = swarm = simulated.Swarm(1)
        swarm.network.faults.latency_s = latency_s
        hub = swarm.join(workers=0)
        self.writer = swarm.join(hub, workers=0, dialable=False) if is_relayed else hub
        self.home = swarm.join(hub, workers=workers, speed=50_000, dialable=False)
        self.home.port.uplink_bytes_per_s = uplink
        self.leaves, self.file = leaves, File(optimises=False)
        self.listed_bytes = self.chunk_bytes = self.losses = self.longest_queue_s = 0
        swarm.clock.run(3)
        swarm.watch = self._watch
        self.began = swarm.clock.now
        self.job = swarm.submit(self.writer, Tree([("", leaves)]), listing=self.file)

    def finish(self):
        assert self.swarm.finish(self.job, 600)
        assert self.file.holds_each_once(self.leaves)
        self.took_s = self.swarm.clock.now - self.began
        self.copies = self.listed_bytes / (self.leaves * LEAF_BYTES)
        return self

    def _watch(self, machine, event, effects):
        queue_s = self.home.port.uplink_free_at - self.swarm.clock.now
        self.longest_queue_s = max(self.longest_queue_s, queue_s)
        for effect in effects:
            match effect:
                case Note(text):
                    self.losses += "is lost" in text
                case Assign():
                    self.chunk_bytes = max(self.chunk_bytes, effect.chunk_bytes)
                case Send(message=Chunk(lines=lines)) if machine is self.home:
                    self.listed_bytes += len(lines)


@pytest.fixture(autouse=True)
def _lines_have_a_size(monkeypatch):
    monkeypatch.setattr(simulated, "Worker", Lister)


@pytest.mark.parametrize(
    ("uplink", "latency_s", "workers"),
    [(MBIT, 0.02, 1), (MBIT, 0.3, 1), (MBIT, 0.02, 8), (MBIT // 8, 0.02, 1)],
)
def test_a_line_crosses_a_thin_link_about_once_and_fills_it(uplink, latency_s, workers):
    trial = Trial(40 * uplink // LEAF_BYTES, uplink, latency_s, workers).finish()

    assert trial.copies < 1.05
    assert trial.took_s < 40 * 1.25
    assert trial.longest_queue_s < (1 if uplink == MBIT else 2.5)
    assert not trial.losses


def test_a_line_crosses_a_thin_link_about_once_on_its_way_to_a_relay():
    trial = Trial(5_000, MBIT, is_relayed=True).finish()

    assert trial.copies < 1.05
    assert not trial.losses


def test_a_link_that_narrows_is_not_sent_everything_again():
    trial = Trial(12_000, 10 * MBIT)
    trial.swarm.clock.run(6)
    trial.home.port.uplink_bytes_per_s = MBIT

    assert trial.finish().copies < 1.05


def test_lost_chunks_come_again_and_few_others_do():
    trial = Trial(5_000, MBIT)
    trial.swarm.network.faults.loss = 0.05

    assert trial.finish().copies < 1.25


def test_a_fast_link_gets_whole_chunks_and_never_holds_the_worker_up():
    trial = Trial(100_000, 1_000 * MBIT, latency_s=0.0003).finish()

    assert trial.chunk_bytes == 1 << 20
    assert trial.copies < 1.01
    assert trial.home.peer.jobs[trial.job].elapsed_s < 2 + 1.2  # The search, and the last sync.
