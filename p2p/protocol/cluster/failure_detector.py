"""Quick recovery in a swarm so large that gossip is slow.

While a job runs, each peer sends a heartbeat every second to the next in the ring, its successor, with
its ranges and its latest results. If the heartbeats stop without a tombstone, the successor takes the
ranges over. Should both be lost at once, gossip still finds the orphans in its own time.
"""

from collections.abc import Callable, Iterator
from typing import Final

from msgspec.structs import replace

from treeswarm.p2p import ranges
from treeswarm.p2p.protocol import timing
from treeswarm.p2p.protocol.cluster.membership import Membership
from treeswarm.p2p.protocol.effects import Effect, Note
from treeswarm.p2p.protocol.messages import Heartbeat, Update
from treeswarm.p2p.protocol.records import PeerId, PeerState, PeerUpdate, WorkItem
from treeswarm.p2p.protocol.work.scheduler import Scheduler

HEARTBEAT_TICKS: Final = 2
SILENT_TICKS: Final = timing.LOST_AFTER_ROUNDS


class FailureDetector:
    """Both sides of it: this peer as a monitored peer, and as the successor of others."""

    def __init__(self, members: Membership, work: Scheduler) -> None:
        self._members = members
        self._work = work
        self._successor: PeerId | None = None
        self._monitored: dict[PeerId, int] = {}  # With the tick of the last heartbeat.
        self._ticks = 0  # Counted, not timed, so that a successor that was frozen accuses no one.

    def on_heartbeat(self, monitored: PeerId, is_last: bool) -> None:
        self._monitored.pop(monitored, None)
        if monitored in self._members.states and not is_last:
            self._monitored[monitored] = self._ticks

    def on_tick(self, version: Callable[[], PeerState], now: float) -> Iterator[Effect]:
        self._ticks += 1
        if self._ticks % HEARTBEAT_TICKS == 0:
            yield from self._heartbeat(version())
        for monitored in [
            w for w, heard in self._monitored.items() if self._ticks - heard > SILENT_TICKS
        ]:
            del self._monitored[monitored]
            state = self._members.states.get(monitored)
            # Gossip may have brought a state from well after the last heartbeat: then it still lives.
            if state and now - self._members.seen[monitored] > (SILENT_TICKS - 4) * timing.TICK_S:
                yield from self._take_over(state, now)

    def _heartbeat(self, me: PeerState) -> Iterator[Effect]:
        local_jobs = self._work.local_jobs.values()
        former, self._successor = self._successor, self._members.successor() if local_jobs else None
        if former and former != self._successor:
            yield self._members.send(former, Heartbeat(me, is_last=True))
        if self._successor:
            jobs = tuple(
                s.job.update(range_) for s in local_jobs for range_ in ranges.union(s.recent)
            )
            yield self._members.send(self._successor, Heartbeat(me, jobs))
        for local in local_jobs:
            local.recent.clear()

    def _take_over(self, monitored: PeerState, now: float) -> Iterator[Effect]:
        # Say its tombstone for it. If it lives after all, its next states will outdo this one.
        tombstone = replace(monitored, version=monitored.version + 1, status="left")
        self._members.merge_state(tombstone, 0.0, now)
        for neighbour in self._members.lifelines():
            yield self._members.send(neighbour, Update((PeerUpdate(tombstone),)))
        for job, participation in monitored.participations.items():
            if participation.held and job in self._work.local_jobs:
                self._work.local_jobs[job].receive(map(WorkItem, participation.held))
                yield Note(f"{monitored.name} has gone quiet; took over its work", warning=True)
