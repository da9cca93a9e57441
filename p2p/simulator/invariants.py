"""What must hold after every event in a simulated swarm, whatever has gone wrong."""

from treeswarm.p2p import ranges
from treeswarm.p2p.ledger import Segment
from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.effects import Assign, Effect
from treeswarm.p2p.protocol.events import Event
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.records import Author, JobId
from treeswarm.p2p.ranges import RangeSet
from treeswarm.p2p.simulator.swarm import Machine, Swarm


class ViolationError(AssertionError):
    pass


def demand(holds: object, what: str) -> None:
    if not holds:
        raise ViolationError(what)


class Invariants:
    def __init__(self, swarm: Swarm) -> None:
        self.liars: set[Author] = set()
        self._swarm = swarm
        self._true_segments: set[tuple[JobId, Segment]] = set()
        self._busy: set[tuple[Machine, int]] = set()
        self._before: dict[tuple[Machine, JobId], tuple[int, RangeSet, object]] = {}

    def check(self, machine: Machine, event: Event, effects: list[Effect]) -> None:
        if isinstance(event, events.Report) and event.released:
            self._busy.discard((machine, event.worker))
        for effect in effects:
            if isinstance(effect, Assign):
                demand((machine, effect.worker) not in self._busy, "a busy worker got more work")
                demand(not machine.peer.work.workers.paused, "a paused peer took up work")
                self._busy.add((machine, effect.worker))
        for job in machine.peer.jobs.values():
            revision, coverage, earlier = self._before.get((machine, job.id), (-1, (), 0))
            if job.revision != revision:
                self._check_replica(job)
                lost = ranges.subtract(coverage, job.ledger.coverage)
                footing = job.control.epoch, len(job.audit.distrusted)
                demand(not lost or footing != earlier, "a ledger shrank")
                self._before[machine, job.id] = job.revision, job.ledger.coverage, footing

    def _check_replica(self, job: Job) -> None:
        tree = self._swarm.trees[job.id]
        demand(job.audit.distrusted.keys() <= self.liars, "an honest peer is distrusted")
        demand(job.knowledge is None or job.knowledge in tree.finds, "a false witness is believed")
        for range_ in job.ledger.coverage:
            best = tree.best_in(range_)
            kept = best is None or (job.knowledge is not None and job.knowledge <= best)
            demand(kept, "a block is kept without the bound that it relied on")
        # A liar's results may stand only while a check that would expose them is still open.
        if not (job.audit.unsettled and self.liars):
            for segment in job.ledger.segments:
                if (job.id, segment) not in self._true_segments:
                    demand(
                        segment == tree.search(segment.range), f"a wrong result in {segment.range}"
                    )
                    self._true_segments.add((job.id, segment))
