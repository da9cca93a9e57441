"""A peer's own part in verification: putting its runs up as samples, and checking others'."""

from collections.abc import Iterator
from typing import Final

from msgspec.structs import replace

from treeswarm.p2p.ledger import Run
from treeswarm.p2p.protocol import timing
from treeswarm.p2p.protocol.effects import Effect
from treeswarm.p2p.protocol.events import Report
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.records import (
    ANYONE,
    MOST_SAMPLES,
    Author,
    Card,
    JobNews,
    Parcel,
    Sample,
    Trail,
)
from treeswarm.p2p.protocol.verification.audit import Check
from treeswarm.p2p.protocol.work.local_job import Shift
from treeswarm.p2p.protocol.work.worker_table import Post
from treeswarm.p2p.wire.codec import fingerprint

BACKLOG_PER_WORKER: Final = (
    32  # With more of its samples unchecked, an author waits for the checks.
)
MOST_WEIGHT: Final = 64
PASS_ON_S: Final = 6.0  # A checker may be slow or hung, so an open sample moves on to another.


def findings(job: Job, me: Card, post: Post, report: Report) -> JobNews:
    """A worker's report as news: a run for a book, perhaps sampled; or a vote."""
    news = JobNews(job.id, job.record, knowledge=report.knowledge)
    if not report.run:
        return news
    own = job.audit.trails.get(me.peer) or Trail(me.author, me.name)
    if post.check:
        # Its own trail goes along, if empty, so that a checker that is caught has a name.
        return replace(news, trails={me.peer: own} | _vote(job, me.author, post, report.run))
    if share := job.record.options.verify:
        trail = _sampled(own, report.run, report.nodes, share)
        return replace(news, books={me.author: (report.run,)}, trails={me.peer: trail})
    return replace(news, books={me.author if job.audit.distrusted else ANYONE: (report.run,)})


def _sampled(trail: Trail, run: Run, nodes: int, share: float) -> Trail:
    """Sample whenever that is not ahead of the share; so every peer's first run is a sample."""
    trail = replace(trail, searched=trail.searched + nodes)
    sampled = trail.passed_nodes + sum(sample.nodes for sample in trail.samples)
    if sampled > share * trail.searched or len(trail.samples) >= MOST_SAMPLES:
        return trail
    sample = Sample(trail.passed + len(trail.samples), run.span, nodes, {trail.author: run.results})
    return replace(trail, samples=(*trail.samples, sample))


def _vote(job: Job, author: Author, post: Post, run: Run) -> dict[str, Trail]:
    assert job.rules and post.check
    post.found = post.found.merge([run], job.rules.combine)
    sample = job.audit.unsettled.get(post.check)
    if not sample or post.found.coverage != (sample.span,):
        return {}
    voted = replace(sample, votes={author: post.found.runs[0].results})
    return {post.check.trail: replace(job.audit.trails[post.check.trail], samples=(voted,))}


class Checker:
    """Which of a job's samples fall to this peer. They go ahead of its other ranges."""

    def __init__(self, shift: Shift, me: Card) -> None:
        self.due: list[Check] = []
        self.must_wait = False
        self._shift = shift
        self._me = me
        self._seen: dict[Check, float] = {}
        self._hopeless_since: float | None = None

    def review(self, willing: bool, now: float) -> None:
        job, members = self._shift.job, self._shift.members
        audit = job.audit
        candidates = self._candidates(willing) if audit.unsettled else []
        self._seen = {check: self._seen.get(check, now) for check in audit.unsettled}
        turns = {check: int((now - seen) / PASS_ON_S) for check, seen in self._seen.items()}
        chosen = {
            check: _choose(candidates, check, audit.voters(sample), turns[check])
            for check, sample in audit.unsettled.items()
        }
        busy = {post.check for post in self._shift.crew.all_on(job.id)}
        self.due = [c for c, card in chosen.items() if card is self._me and c not in busy]
        backlog = sum(check.trail == self._me.peer for check, card in chosen.items() if card)
        self.must_wait = backlog > min(BACKLOG_PER_WORKER * self._me.workers, MOST_SAMPLES // 2)
        if any(chosen.values()) or not chosen:
            self._hopeless_since = None
        elif self._hopeless_since is None:
            self._hopeless_since = now
        # A peer that has been in a swarm may only be cut off from its checkers for the moment.
        patience_s = timing.HOPELESS_FOR_S if members.lost else 0.0
        since = self._hopeless_since
        job.lacks_checkers = since is not None and now - since >= patience_s

    def dispatch(self, now: float) -> Iterator[Effect]:
        crew, job = self._shift.crew, self._shift.job
        while self.due and crew.idle:
            check = self.due.pop(0)
            if sample := job.audit.unsettled.get(check):
                yield crew.assign(crew.idle_workers()[0], job.id, Parcel(sample.span), now, check)
        if self.due or self.must_wait:
            searching = crew.on(job.id)
            checking = len(crew.all_on(job.id)) - len(searching)
            wanted = len(searching) if self.must_wait else max(0, len(self.due) - checking)
            yield from crew.recall(searching[:wanted])

    def _candidates(self, willing: bool) -> list[Card]:
        """Those that can check, or will once they have compiled; each once for each worker."""
        job = self._shift.job
        cards = [self._me] * willing + self._shift.willing_cards()
        trusted = (card for card in cards if card.author not in job.audit.distrusted)
        ordered = sorted(trusted, key=lambda card: card.peer)
        return [card for card in ordered for _ in range(min(card.workers, MOST_WEIGHT))]


def _choose(candidates: list[Card], check: Check, voters: set[Author], turns: int) -> Card | None:
    first = int(fingerprint(f"{check.trail} {check.number} {turns}"), 16)
    turn = (candidates[(first + step) % len(candidates)] for step in range(len(candidates)))
    return next((card for card in turn if card.author not in voters), None)
