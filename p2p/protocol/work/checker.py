"""A peer's own part in verification: putting its segments up as samples, and checking others'."""

from collections.abc import Iterator
from typing import Final

from msgspec.structs import replace

from treeswarm.p2p.codec import fingerprint
from treeswarm.p2p.ledger import Segment
from treeswarm.p2p.protocol import timing
from treeswarm.p2p.protocol.effects import Effect
from treeswarm.p2p.protocol.events import Report
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.records import (
    ANYONE,
    MAX_SAMPLES,
    AuditSample,
    Author,
    JobUpdate,
    PeerState,
    SampleLog,
    TreeVotes,
    WorkItem,
)
from treeswarm.p2p.protocol.rules import holds
from treeswarm.p2p.protocol.verification.audit import Check, TreeCheck
from treeswarm.p2p.protocol.work.holdings import Holdings
from treeswarm.p2p.protocol.work.worker_table import Assignment

# With more of its samples unchecked, an author waits for the checks.
BACKLOG_PER_WORKER: Final = 32
MAX_WEIGHT: Final = 64
PASS_ON_S: Final = 6.0  # A checker may be slow or hung, so an open sample moves on to another.


def findings(job: Job, me: PeerState, assignment: Assignment, report: Report) -> JobUpdate:
    """A worker's report as an update: a segment for a ledger, perhaps sampled; or a vote."""
    assert job.rules
    if report.tree_hash is not None:
        return job.own_update(tree_votes=_tree_votes(me, assignment.item, report.tree_hash))
    knowledge, segment, share = report.knowledge, report.segment, job.control.options.verify
    if share and knowledge is not None and holds(job.rules.is_verdict, knowledge):
        # Its segments rely on its solver's word from here on, so every one of them is checked.
        knowledge, share = job.rules.witnessed(knowledge), 1.0
    update = job.own_update(knowledge)
    if not segment:
        return update
    key = job.audit.log_of(me.peer)
    own = job.audit.sample_logs.get(key) or SampleLog(me.author, me.name)
    if assignment.check:
        # Its own sample log goes along, if empty, so that a checker that is caught has a name.
        vote = _vote(job, me.author, assignment, segment)
        return replace(update, sample_logs={key: own} | vote)
    logs = {key: _sampled(own, segment, report.nodes, share)} if share else {}
    author = me.author if share or job.audit.distrusted else ANYONE
    return replace(update, ledgers_by_author={author: (segment,)}, sample_logs=logs)


def _tree_votes(me: PeerState, item: WorkItem, tree_hash: int) -> TreeVotes:
    votes = {}
    if item.extension and item.tree_hash is not None:
        author, name = item.extension
        votes[author] = name, item.tree_hash
    return {item.range.start: votes | {me.author: (me.name, tree_hash)}}


def _sampled(sample_log: SampleLog, segment: Segment, nodes: int, share: float) -> SampleLog:
    """Sample whenever that is not ahead of the share; so every peer's first segment is a sample."""
    sample_log = replace(sample_log, searched=sample_log.searched + nodes)
    sampled = sample_log.passed_nodes + sum(sample.nodes for sample in sample_log.samples)
    if sampled > share * sample_log.searched or len(sample_log.samples) >= MAX_SAMPLES:
        return sample_log
    sample = AuditSample(
        sample_log.passed + len(sample_log.samples),
        segment.range,
        nodes,
        {sample_log.author: segment.results},
    )
    return replace(sample_log, samples=(*sample_log.samples, sample))


def _vote(
    job: Job, author: Author, assignment: Assignment, segment: Segment
) -> dict[str, SampleLog]:
    assert job.rules and isinstance(assignment.check, Check)
    assignment.found = assignment.found.merge([segment], job.rules.combine)
    sample = job.audit.unsettled.get(assignment.check)
    if not sample or assignment.found.coverage != (sample.range,):
        return {}
    voted = replace(sample, votes={author: assignment.found.segments[0].results})
    return {
        assignment.check.sample_log: replace(
            job.audit.sample_logs[assignment.check.sample_log], samples=(voted,)
        )
    }


class Checker:
    """Which of a job's checks fall to this peer. They go ahead of its other ranges."""

    def __init__(self, holdings: Holdings) -> None:
        self.due: list[Check | TreeCheck] = []
        self.must_wait = False
        self._holdings = holdings
        self._me = holdings.me
        self._seen: dict[Check | TreeCheck, float] = {}
        self._unchecked_since: float | None = None

    def review(self, willing: bool, now: float) -> None:
        job, members = self._holdings.job, self._holdings.members
        checks = job.audit.open_checks()
        candidates = self._candidates(willing) if checks else []
        self._seen = {check: self._seen.get(check, now) for check in checks}
        turns = {check: int((now - seen) / PASS_ON_S) for check, seen in self._seen.items()}
        chosen = {
            check: _choose(candidates, check, each.voters, turns[check])
            for check, each in checks.items()
        }
        busy = {assignment.check for assignment in self._holdings.workers.all_on(job.id)}
        self.due = [c for c, state in chosen.items() if state is self._me and c not in busy]
        samples = (check for check, state in chosen.items() if state and isinstance(check, Check))
        backlog = [check.sample_log for check in samples].count(job.audit.log_of(self._me.peer))
        self.must_wait = backlog > min(BACKLOG_PER_WORKER * self._me.workers, MAX_SAMPLES // 2)
        if any(chosen.values()) or not chosen:
            self._unchecked_since = None
        elif self._unchecked_since is None:
            self._unchecked_since = now
        # A peer that has been in a swarm may only be cut off from its checkers for the moment.
        patience_s = timing.UNRUNNABLE_FOR_S if members.lost else 0.0
        since = self._unchecked_since
        job.lacks_checkers = since is not None and now - since >= patience_s

    def dispatch(self, now: float) -> Iterator[Effect]:
        workers, job = self._holdings.workers, self._holdings.job
        while self.due and workers.idle:
            check = self.due.pop(0)
            if sample := job.audit.open_checks().get(check):
                yield workers.assign(
                    workers.idle_workers()[0], job, WorkItem(sample.range), now, check
                )
        if self.due or self.must_wait:
            searching = workers.on(job.id)
            checking = len(workers.all_on(job.id)) - len(searching)
            wanted = len(searching) if self.must_wait else max(0, len(self.due) - checking)
            yield from workers.recall(searching[:wanted])

    def _candidates(self, willing: bool) -> list[PeerState]:
        """Those that can check, or will once they have compiled; each once for each worker."""
        job = self._holdings.job
        states = [self._me] * willing + self._holdings.willing_peers()
        trusted = (state for state in states if state.author not in job.audit.distrusted)
        ordered = sorted(trusted, key=lambda state: state.peer)
        return [state for state in ordered for _ in range(min(state.workers, MAX_WEIGHT))]


def _choose(
    candidates: list[PeerState], check: Check | TreeCheck, voters: set[Author], turns: int
) -> PeerState | None:
    first = int(fingerprint(" ".join(map(str, (*check, turns)))), 16)
    turn = (candidates[(first + step) % len(candidates)] for step in range(len(candidates)))
    return next((state for state in turn if state.author not in voters), None)
