"""What a driver may read of a peer. Only events change it."""

from collections.abc import Mapping
from typing import Generic, NamedTuple

from treeswarm.p2p.index import Index
from treeswarm.p2p.ledger import Ledger
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.loans import Credit
from treeswarm.p2p.protocol.messages import Chunk
from treeswarm.p2p.protocol.peer import Peer
from treeswarm.p2p.protocol.records import (
    Address,
    JobId,
    JobParticipation,
    JobUpdate,
    PeerId,
    PeerState,
    PeerUpdate,
)
from treeswarm.p2p.protocol.rules import Rules
from treeswarm.p2p.protocol.volunteers.roster import Roster
from treeswarm.p2p.protocol.volunteers.sessions import Session
from treeswarm.p2p.protocol.work.queue import WorkQueue


class OpenJob(NamedTuple):
    """This peer's part in a job that it has open."""

    job: Job
    is_ready: bool  # Whether the kernel is.
    is_able: bool
    busy_workers: int
    queue: WorkQueue
    cuts: tuple[Index, ...]


class Queries(Generic[Rules]):
    def __init__(self, peer: Peer[Rules]) -> None:
        self._peer = peer

    @property
    def me(self) -> PeerState:
        return self._peer.state

    @property
    def others(self) -> Mapping[PeerId, PeerState]:
        """The live peers but this one."""
        return self._peer.members.states

    @property
    def lost_addresses(self) -> list[tuple[Address, ...]]:
        return list(self._peer.members.lost)

    @property
    def jobs(self) -> Mapping[JobId, Job[Rules]]:
        return self._peer.jobs

    @property
    def stored(self) -> Mapping[JobId, Job[Rules]]:
        """All that is to be saved: the jobs, and the tombstones of those that were removed."""
        return self._peer.stored

    @property
    def dropped(self) -> dict[str, int]:
        return dict(self._peer.dropped)

    @property
    def roster(self) -> Roster:
        return self._peer.lending.roster

    @property
    def volunteers(self) -> list[Session]:
        """Those that are linked to this peer."""
        return list(self._peer.lending.sessions)

    def credits(self) -> list[Credit]:
        """The roster's, with what this peer has yet to enter there."""
        return self._peer.lending.roster_sync.credits()

    @property
    def has_busy_workers(self) -> bool:
        return bool(self._peer.work.workers.assignments)

    @property
    def has_unacknowledged_chunks(self) -> bool:
        return self._peer.listings.has_unacknowledged

    def peer_updates(self, now: float) -> tuple[PeerUpdate, ...]:
        """What is known of every other peer, and how old that is."""
        return tuple(self._peer.members.updates_beyond({}, now))

    def participations(self, job: JobId) -> list[JobParticipation]:
        """The other peers' parts in a job."""
        return [s.participations[job] for s in self.others.values() if job in s.participations]

    def open_jobs(self) -> dict[JobId, OpenJob]:
        work = self._peer.work
        return {
            job: OpenJob(
                local.job,
                local.holdings.ready,
                local.is_able,
                len(work.workers.all_on(job)),
                local.holdings.queue,
                local.holdings.cuts,
            )
            for job, local in work.local_jobs.items()
        }

    def is_lowest_peer(self, job: JobId) -> bool:
        """Whether it falls to this peer to do for an open job what only one peer need do."""
        return self._peer.work.local_jobs[job].holdings.lowest_peer() == self.me.peer

    def written(self, job: JobId) -> JobUpdate:
        """Of a listing that this peer writes: what to save beside the file's present length."""
        return self._peer.listings.committers[job].written()

    def has_written_all(self, job: JobId) -> bool:
        return self._peer.listings.committers[job].has_written_all

    def completed_by(self, chunk: Chunk) -> Ledger | None:
        """The listing's whole ledger, if this chunk is all that is left to write."""
        return self._peer.listings.committers[chunk.job].completed_by(chunk)
