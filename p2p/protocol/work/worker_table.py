"""What each of a peer's workers is doing, as far as it has reported."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from treeswarm.p2p.index import Range
from treeswarm.p2p.ledger import Ledger
from treeswarm.p2p.protocol.effects import Assign, Effect, Recall
from treeswarm.p2p.protocol.events import Report
from treeswarm.p2p.protocol.records import JobId, Parcel
from treeswarm.p2p.protocol.verification.audit import Check


@dataclass(slots=True)
class Post:
    """A busy worker."""

    worker: int
    job: JobId
    span: Range
    heard: float
    splitting: bool = False
    recalled: bool = False
    void: bool = False  # Its job has begun again since, so whatever it reports is ignored.
    check: Check | None = None  # If it is searching a sample again,
    found: Ledger = field(default_factory=Ledger)  # and its results so far.


class Crew:
    def __init__(self, size: int) -> None:
        self.size = size
        self.posts: dict[int, Post] = {}

    @property
    def idle(self) -> int:
        return self.size - len(self.posts)

    def idle_workers(self) -> list[int]:
        return [worker for worker in range(self.size) if worker not in self.posts]

    def on(self, job: JobId) -> list[Post]:
        """The workers that hold a range of a job. One that only checks a sample holds none."""
        return [p for p in self.posts.values() if p.job == job and not (p.check or p.void)]

    def all_on(self, job: JobId) -> list[Post]:
        return [post for post in self.posts.values() if post.job == job]

    def assign(
        self, worker: int, job: JobId, parcel: Parcel, now: float, check: Check | None = None
    ) -> Assign:
        self.posts[worker] = Post(worker, job, parcel.span, now, check=check)
        return Assign(worker, job, parcel)

    def recall(self, posts: list[Post]) -> Iterator[Effect]:
        for post in posts:
            if not post.recalled:
                post.recalled = True
                yield Recall(post.worker)

    def hear(self, report: Report, now: float) -> Post:
        post = self.posts[report.worker]
        post.heard, post.span = now, report.left or post.span
        post.splitting &= not report.spare
        if report.released:
            del self.posts[report.worker]
        return post
