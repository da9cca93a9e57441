"""Anti-entropy: two peers swap digests of what they have, and each sends what the other lacks."""

from collections.abc import Iterable, Iterator

from treeswarm.p2p.protocol.cluster.membership import Membership
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.messages import GossipDigest, Update
from treeswarm.p2p.protocol.records import JobId, PeerState
from treeswarm.p2p.protocol.work.scheduler import Scheduler
from treeswarm.p2p.wire.codec import fingerprint


class Gossip:
    def __init__(self, jobs: dict[JobId, Job], members: Membership, work: Scheduler) -> None:
        self._jobs = jobs
        self._members = members
        self._work = work
        self._archive: str | None = None
        self._archives_differ = True

    def digest(self, state: PeerState, is_reply: bool) -> GossipDigest:
        return GossipDigest(
            state=state,
            versions=self._members.versions(),
            jobs={job.id: job.summary() for job in self._listed(self._archives_differ)},
            archive=self._archive_fingerprint(),
            lists_archive=self._archives_differ,
            wants=tuple(job for job, policy in self._work.policies.items() if policy.hungry),
            is_reply=is_reply,
        )

    def answer(self, digest: GossipDigest, now: float) -> Iterator[Update]:
        """What the digest's sender lacks. Each job goes apart, so a large one delays no other."""
        self._archives_differ = digest.archive != self._archive_fingerprint()
        for job in self._listed(digest.lists_archive, also=digest.jobs):
            update = job.beyond(digest.jobs[job.id]) if job.id in digest.jobs else job.whole()
            if update:
                yield Update(jobs=(update,))
        versions = digest.versions | {digest.state.peer: digest.state.version}
        if peer_updates := tuple(self._members.updates_beyond(versions, now)):
            yield Update(peer_updates)

    def note_archive_change(self) -> None:
        """A job has ended or reopened, or one that has ended has changed."""
        self._archive = None

    def _listed(self, ended_too: bool, also: Iterable[JobId] = ()) -> list[Job]:
        wanted = self._jobs if ended_too else dict.fromkeys([*self._work.local_jobs, *also])
        return [self._jobs[job] for job in wanted if job in self._jobs]

    def _archive_fingerprint(self) -> str:
        """Jobs that have ended cost a heartbeat nothing, while all peers agree on them."""
        if self._archive is None:
            ended = sorted(self._jobs.keys() - self._work.local_jobs.keys())
            self._archive = fingerprint([(job, self._jobs[job].summary()) for job in ended])
        return self._archive
