"""Anti-entropy: two peers swap digests of what they have, and each sends what the other lacks.

A digest sums up the jobs that its sender has open. All the others are in it only as a hash for each
bucket of jobs, and a bucket is listed when two peers' hashes of it differ. So a thousand jobs that
wait or have ended cost a round no more than ten do.
"""

import itertools
from collections.abc import Collection, Iterable, Iterator, Mapping

from treeswarm.p2p.codec import fingerprint
from treeswarm.p2p.protocol.cluster.differences import (
    beyond,
    released_summary_of,
    summary_of,
    verdicts_of,
)
from treeswarm.p2p.protocol.cluster.membership import Membership
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.messages import BUCKETS, Catalogue, GossipDigest, Update
from treeswarm.p2p.protocol.records import JobId, PeerId, PeerState


class Gossip:
    def __init__(self, jobs: Mapping[JobId, Job], members: Membership) -> None:
        """`jobs` has the tombstones of removed jobs too."""
        self._jobs = jobs
        self._members = members
        self._buckets: dict[str, dict[JobId, int]] = {}  # The hash of each job in each,
        self._hashes: dict[str, int] = {}  # and their exclusive or.
        self._changed: dict[JobId, None] = {}
        self._differing: list[str] = []  # The buckets in which the last digest differed.
        self._running: dict[JobId, None] = {}  # In the order in which they will be listed.
        self._released: set[PeerId] = set()
        self._archive: str | None = None
        self._archives_differ = True

    def note_change(self, job: JobId) -> None:
        self._changed[job] = None

    def digest(
        self,
        to: PeerId | None,
        state: PeerState,
        open_jobs: Collection[JobId],
        wants: tuple[JobId, ...],
        is_reply: bool,
    ) -> GossipDigest:
        self._refresh()
        listed = [*open_jobs, *self._in_buckets(self._differing), *self._next_running()]
        archive, lists_archive = "", False
        if to in self._released:  # It sends whole any running job that is not listed.
            archive, lists_archive = self._archive_fingerprint(), self._archives_differ
            listed += [job.id for job in self._jobs.values() if lists_archive or job.is_open]
        hashes = {bucket: f"{each:x}" for bucket, each in self._hashes.items()}
        return GossipDigest(
            state=state,
            versions=self._members.versions(),
            jobs={job.id: summary_of(job) for job in self._known(listed)},
            archive=archive,
            lists_archive=lists_archive,
            wants=wants,
            is_reply=is_reply,
            extension=Catalogue(hashes, tuple(self._differing)),
        )

    def answer(self, digest: GossipDigest, now: float) -> Iterator[Update]:
        """What the digest's sender lacks. Each job goes apart, so a large one delays no other."""
        self._refresh()
        for job in self._known([*digest.jobs, *self._missing_from(digest)]):
            update = beyond(job, digest.jobs[job.id]) if job.id in digest.jobs else job.whole()
            if update:
                yield Update(jobs=(update,))
        versions = digest.versions | {digest.state.peer: digest.state.version}
        if peer_updates := tuple(self._members.updates_beyond(versions, now)):
            yield Update(peer_updates)

    def _missing_from(self, digest: GossipDigest) -> list[JobId]:
        """Jobs that its sender would have listed, if it had them."""
        if catalogue := digest.extension:
            theirs = catalogue.hashes
            buckets = sorted(self._hashes.keys() | theirs.keys())
            self._differing = [
                each
                for each in buckets
                if f"{self._hashes.get(each, 0):x}" != theirs.get(each, "0")
            ][:BUCKETS]
            empty = (bucket for bucket in self._differing if bucket not in theirs)
            return self._in_buckets([*catalogue.listed, *empty])
        self._released = {peer for peer in self._released if peer in self._members.states}
        self._released.add(digest.state.peer)
        self._archives_differ = digest.archive != self._archive_fingerprint()
        # A released peer cannot store the tombstone of a job that it never had.
        kept = (job for job in self._jobs.values() if job.has_spec)
        return [job.id for job in kept if digest.lists_archive or job.is_open]

    def _known(self, jobs: Iterable[JobId]) -> list[Job]:
        """One that has been submitted again since its removal counts only once it is here whole."""
        found = (self._jobs[job] for job in dict.fromkeys(jobs) if job in self._jobs)
        return [job for job in found if job.has_spec or job.is_removed]

    def _in_buckets(self, buckets: Iterable[str]) -> list[JobId]:
        return [job for bucket in buckets for job in self._buckets.get(bucket, ())]

    def _next_running(self) -> list[JobId]:
        """A running job's results are in no hash, so each is listed now and then."""
        first = list(itertools.islice(self._running, 1))
        for job in first:
            self._running[job] = self._running.pop(job)
        return first

    def _refresh(self) -> None:
        for changed in self._changed:
            bucket = f"{int(changed[:2], 16) % BUCKETS:x}"
            hashes = self._buckets.setdefault(bucket, {})
            former, new = hashes.pop(changed, 0), 0
            for job in self._known([changed]):
                code = job.code and job.code.digest
                facts = (job.control, verdicts_of(job), code) if job.is_open else summary_of(job)
                new = hashes[changed] = int(fingerprint((changed, facts)), 16)
            if changed in self._jobs and self._jobs[changed].is_open:
                self._running.setdefault(changed)
            else:
                self._running.pop(changed, None)
            if new != former:
                self._hashes[bucket], self._archive = (
                    self._hashes.get(bucket, 0) ^ former ^ new,
                    None,
                )
            if not hashes:
                self._hashes.pop(bucket, None)
        self._changed.clear()

    def _archive_fingerprint(self) -> str:
        """Released peers compare this in place of the buckets."""
        if self._archive is None:
            ended = (job for job in self._known(sorted(self._jobs)) if not job.is_open)
            self._archive = fingerprint([(job.id, released_summary_of(job)) for job in ended])
        return self._archive
