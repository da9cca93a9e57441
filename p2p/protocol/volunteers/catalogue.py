"""What a member tells volunteers about a job that it lends."""

from typing import Final

from msgspec.structs import replace

from treeswarm.p2p import codec
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.progress import work_done
from treeswarm.p2p.protocol.records import PIECE_BYTES, as_reason
from treeswarm.p2p.protocol.volunteer_messages import JobCard, Package, PackagePiece

SEGMENTS_PER_S: Final = 100  # The progress of a job in many pieces is worked out less often.


class CatalogueEntry:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._key: object = None
        self._package = b""
        self._card = JobCard(job.id, job.spec.family, as_reason(job.title), 0.0, "", 1)
        self._fresh_until = float("-inf")

    def card(self, now: float) -> JobCard:
        if now >= self._fresh_until:
            self._fresh_until = now + 0.5 + len(self._job.ledger.segments) / SEGMENTS_PER_S
            self._card = replace(self._card, progress=max(0.0, work_done(self._job).share))
        self._pack()
        return self._card

    def piece(self, number: int) -> PackagePiece:
        self._pack()
        content = self._package[number * PIECE_BYTES : (number + 1) * PIECE_BYTES]
        return PackagePiece(self._job.id, number, content)

    def _pack(self) -> None:
        job = self._job
        if (key := (job.fingerprint, job.code and job.code.digest)) != self._key:
            package = Package(job.spec, job.fingerprint, job.code.content if job.code else b"")
            self._key, self._package = key, codec.pack(package)
            digest = codec.fingerprint(self._package)
            self._card = replace(self._card, package=digest, size=len(self._package))
