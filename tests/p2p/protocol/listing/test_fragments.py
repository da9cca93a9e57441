"""Long chunks reach the file whole and once, whatever the network does to their fragments."""

import dataclasses
import io

import pytest
from msgspec.structs import replace

from treeswarm.p2p import codec
from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.effects import DropSpool, Spool, Write
from treeswarm.p2p.simulator.listing import File
from treeswarm.p2p.simulator.network import NetworkFaults
from treeswarm.p2p.simulator.swarm import Machine, Swarm
from treeswarm.p2p.simulator.tree import Tree

LEAVES = 6_000


class Spooling(Machine):
    """Its lines are long, and differ each time: a range's padding is one random byte, repeated."""

    def __init__(self, swarm, via=None, **traits):
        contacts = [(via.port.address,)] if via else []
        super().__init__(swarm, f"m{len(swarm.machines)}", contacts, **traits)
        self.spools = {}
        self.tamper = self._lengthen

    def _lengthen(self, worker, report):
        if not (report.segment and report.lines):
            return report
        start, end, _ = codec.unpack(report.lines)
        lines = codec.pack((start, end, self.swarm.rng.randbytes(1) * 100_000))
        return dataclasses.replace(report, lines=lines[:9], spools=(lines[9:999], lines[999:]))

    def _perform(self, effect):
        match effect:
            case Spool(sender, fragment):
                spool = self.spools.setdefault(
                    (fragment.chunk.origin, fragment.serial), io.BytesIO()
                )
                spool.seek(fragment.offset)
                spool.write(fragment.chunk.lines)
                self._later(0.01, lambda: self.handle(events.Spooled(sender, fragment)))
            case DropSpool(spool=key):
                del self.spools[key]
            case Write(chunk, key):
                lines = self.spools.pop(key).getvalue()
                padding = codec.unpack(lines)[2]
                assert padding == padding[:1] * 100_000
                super()._perform(Write(replace(chunk, lines=lines)))
            case _:
                super()._perform(effect)


@pytest.mark.parametrize("seed", range(4))
def test_each_is_written_once_through_loss_repeats_a_relay_and_a_crash(seed):
    swarm, file = Swarm(seed), File(optimises=False)
    hub = Spooling(swarm)
    writer, doomed, _ = (Spooling(swarm, hub, dialable=False) for _ in range(3))
    swarm.clock.run(3)
    swarm.network.faults = NetworkFaults(latency_s=0.01, jitter_s=0.05, loss=0.05, repeats=0.1)
    job = swarm.submit(writer, Tree([("", LEAVES)]), listing=file)
    assert swarm.clock.run(60, lambda: any(key[0] == doomed.port.peer for key in writer.spools))

    doomed.kill()

    assert swarm.finish(job, 600)
    assert file.holds_each_once(LEAVES)
    assert writer.spools == {}


def test_a_peer_gives_up_on_a_released_writer_which_would_drop_its_fragments():
    swarm = Swarm(1)
    writer = swarm.join(workers=0, is_released=True)
    worker = Spooling(swarm, writer)
    swarm.clock.run(3)
    job = swarm.submit(writer, Tree([("", LEAVES)]), listing=File(optimises=False))

    assert swarm.finish(job, 120)
    assert "upgrade treeswarm" in worker.peer.jobs[job].control.reason
