"""Anti-entropy: two peers swap digests of what they have, and each sends what the other lacks."""

from collections.abc import Collection, Iterable, Iterator

from treeswarm.p2p.codec import fingerprint
from treeswarm.p2p.protocol.cluster.membership import Membership
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.messages import GossipDigest, Update
from treeswarm.p2p.protocol.records import JobId, PeerState


class Gossip:
    def __init__(self, jobs: dict[JobId, Job], members: Membership) -> None:
        self._jobs = jobs
        self._members = members
        self._archive: str | None = None
        self._archives_differ = True

    def digest(
        self,
        state: PeerState,
        open_jobs: Collection[JobId],
        wants: tuple[JobId, ...],
        is_reply: bool,
    ) -> GossipDigest:
        return GossipDigest(
            state=state,
            versions=self._members.versions(),
            jobs={job.id: job.summary() for job in self._listed(self._archives_differ, open_jobs)},
            archive=self._archive_fingerprint(open_jobs),
            lists_archive=self._archives_differ,
            wants=wants,
            is_reply=is_reply,
        )

    def answer(
        self, digest: GossipDigest, open_jobs: Collection[JobId], now: float
    ) -> Iterator[Update]:
        """What the digest's sender lacks. Each job goes apart, so a large one delays no other."""
        self._archives_differ = digest.archive != self._archive_fingerprint(open_jobs)
        for job in self._listed(digest.lists_archive, [*open_jobs, *digest.jobs]):
            update = job.beyond(digest.jobs[job.id]) if job.id in digest.jobs else job.whole()
            if update:
                yield Update(jobs=(update,))
        versions = digest.versions | {digest.state.peer: digest.state.version}
        if peer_updates := tuple(self._members.updates_beyond(versions, now)):
            yield Update(peer_updates)

    def note_archive_change(self) -> None:
        """A job has ended or reopened, or one that has ended has changed."""
        self._archive = None

    def _listed(self, ended_too: bool, otherwise: Iterable[JobId]) -> list[Job]:
        wanted = self._jobs if ended_too else dict.fromkeys(otherwise)
        return [self._jobs[job] for job in wanted if job in self._jobs]

    def _archive_fingerprint(self, open_jobs: Collection[JobId]) -> str:
        """Jobs that have ended add nothing to a digest, while all peers agree on them."""
        if self._archive is None:
            ended = sorted(self._jobs.keys() - set(open_jobs))
            self._archive = fingerprint([(job, self._jobs[job].summary()) for job in ended])
        return self._archive
