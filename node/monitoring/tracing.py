"""Keeping this peer's `Trace` of a job, in bounded memory, when the job asks for one.

A series has a fixed number of bins. When a value falls past the last, neighbouring bins are added
together and the step doubles.
"""

import bisect
import math
from dataclasses import dataclass, field
from typing import Any, Final

from treeswarm.kernels.contract import JobRules
from treeswarm.node.runner.detail import Measures
from treeswarm.p2p.protocol.events import Report
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.queries import Queries
from treeswarm.p2p.protocol.records import Trace

TIME_BINS: Final = 256
DEPTH_BINS: Final = 256
FIRST_STEP_S: Final = 2**-10
SIZE_BINS_PER_DOUBLING: Final = 4
MAX_BOUNDS: Final = 256


@dataclass
class Bins:
    step: Any
    most: int
    sums: list[Any] = field(default_factory=list)

    def add(self, place: float, amount: float) -> None:
        self._reach(place)
        self.sums[int(place // self.step)] += amount

    def spread(self, start: float, end: float, level: float) -> None:
        """Add the area under a level that held from `start` to `end`."""
        self._reach(end)
        for at in range(int(start // self.step), int(end // self.step) + 1):
            self.sums[at] += level * (min(end, (at + 1) * self.step) - max(start, at * self.step))

    def _reach(self, place: float) -> None:
        while place >= self.step * self.most:
            self.sums = [sum(self.sums[at : at + 2]) for at in range(0, len(self.sums), 2)]
            self.step *= 2
        self.sums += [0] * (int(place // self.step) + 1 - len(self.sums))


def size_bin(nodes: int) -> int:
    return int(SIZE_BINS_PER_DOUBLING * math.log2(max(1, nodes)))


class Tracer:
    def __init__(
        self, peer: Queries[JobRules], job: Job[JobRules], now: float, sent_bytes: int
    ) -> None:
        self._peer = peer
        self._job = job
        self._schedule = job.control.options.schedule
        self._began = now - job.elapsed_s
        self._time_s = now - self._began  # On the job's own clock, which all peers about share.
        self._before = job.stats_of(peer.me)
        self._bytes_before = sent_bytes
        self._levels = 0, 0
        self._busy, self._pending = Bins(FIRST_STEP_S, TIME_BINS), Bins(FIRST_STEP_S, TIME_BINS)
        self._sizes, self._depths = Bins(1, 1_024), Bins(1, DEPTH_BINS)
        self._bounds: list[tuple[float, float]] = []
        self._knowledge: object = None
        self._searching_s = 0.0
        self._generated = self._useful = self._version = 0

    def observe(self, now: float) -> None:
        """Call it after every event."""
        local = self._peer.open_jobs().get(self._job.id)
        since_s, self._time_s = self._time_s, now - self._began
        self._busy.spread(since_s, self._time_s, self._levels[0])
        self._pending.spread(since_s, self._time_s, self._levels[1])
        if local:
            cuts = local.cuts
            inner_cuts = (
                bisect.bisect_left(cuts, end) - bisect.bisect_right(cuts, start)
                for start, end in (item.range for item in local.queue)
            )
            # A long queue is already cut into its tasks.
            pending = len(local.queue) + (sum(inner_cuts) if cuts and len(local.queue) < 64 else 0)
            self._levels = local.busy_workers, pending
            self._generated = len(cuts)
        if self._job.knowledge is not self._knowledge:
            self._knowledge = self._job.knowledge
            self._note_bound()

    def on_report(self, report: Report) -> None:
        detail: Measures | None = report.detail
        if not detail:
            return
        self._searching_s += detail.searching_s
        for depth, nodes in detail.nodes_by_depth:
            self._depths.add(depth, nodes)
        if detail.size is not None:
            self._sizes.add(size_bin(detail.size), 1)
            self._useful += detail.useful

    def trace(self, sent_bytes: int) -> Trace:
        stats, before = self._job.stats_of(self._peer.me), self._before
        busy_s, step_s = stats.busy_s - before.busy_s, self._busy.step
        self._version += 1
        return Trace(
            version=self._version,
            name=self._peer.me.name,
            step_s=step_s,
            busy=tuple(max(0.0, area / step_s) for area in self._busy.sums),
            pending=tuple(max(0.0, area / step_s) for area in self._pending.sums),
            sizes=tuple(self._sizes.sums),
            depth_step=self._depths.step,
            depths=tuple(self._depths.sums),
            bounds=tuple(self._bounds),
            searching_s=self._searching_s,
            sharing_s=max(0.0, busy_s - self._searching_s),
            idle_s=max(0.0, stats.present_s - before.present_s - busy_s),
            steals=stats.steals - before.steals,
            sent_bytes=sent_bytes - self._bytes_before,
            generated=self._generated,
            useful=self._useful,
            schedule=self._schedule,
        )

    def _note_bound(self) -> None:
        rules, knowledge = self._job.rules, self._knowledge
        best = rules.best(knowledge) if rules and knowledge is not None else {}
        headline = next(iter(best.values()), None)
        if isinstance(headline, int | float) and abs(headline) < 1e300:
            if len(self._bounds) >= MAX_BOUNDS:
                del self._bounds[1::2]
            self._bounds.append((self._time_s, float(headline)))
