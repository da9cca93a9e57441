"""A peer's own part in one open job: its queue, its schedule, its checks and its statistics."""

from collections.abc import Iterator
from typing import Final

from msgspec.structs import replace

from treeswarm.p2p import ranges
from treeswarm.p2p.index import Range
from treeswarm.p2p.protocol import commands, events, timing
from treeswarm.p2p.protocol.effects import Effect, Note
from treeswarm.p2p.protocol.events import Report
from treeswarm.p2p.protocol.records import (
    JobParticipation,
    JobUpdate,
    PeerId,
    PeerState,
    SkipReason,
    WorkItem,
    as_reason,
)
from treeswarm.p2p.protocol.work.checker import Checker
from treeswarm.p2p.protocol.work.holdings import Holdings
from treeswarm.p2p.protocol.work.queue import without
from treeswarm.p2p.protocol.work.recovery import Recovery
from treeswarm.p2p.protocol.work.schedules import policy_for
from treeswarm.p2p.protocol.work.worker_table import Assignment
from treeswarm.p2p.ranges import RangeSet

OTHER_TREE: Final = SkipReason("it builds another tree than the peer that it stole from")
OUTVOTED: Final = SkipReason("it builds another tree than two other peers do")


class LocalJob:
    def __init__(self, holdings: Holdings, now: float) -> None:
        self.job = holdings.job
        self.holdings = holdings
        self.policy = policy_for(holdings)
        self.checker = Checker(holdings)
        self.is_throttled = False  # Whether a listing's writer is too far behind.
        self.served_s = 0.0  # Worker time over priority. The job with the least is next in turn.
        self.lent_nodes = 0  # That its volunteers have returned, for its rate.
        self._me = holdings.me
        self._workers = holdings.workers
        self._recovery = Recovery(holdings)
        self._clocked = now
        self._nodes_then: int | None = None
        self._rate = 0.0
        self._recent: list[Range] = []  # What its workers have finished since the last heartbeat.
        self._last_runnable_at: float | None = None  # When another peer might last have run it.

    @property
    def is_able(self) -> bool:
        return self.holdings.ready and self.holdings.is_willing

    @property
    def may_go_on(self) -> bool:
        """Not while the checkers, or a listing's writer, are too far behind."""
        return not (self.checker.must_wait or self.is_throttled)

    @property
    def ceded(self) -> RangeSet:
        """What this peer leaves to another that holds it too."""
        return self._recovery.ceded

    def participation(self, now: float) -> JobParticipation:
        stats, held = self.job.stats_of(self._me), self.holdings.held(now)
        return JobParticipation(stats, held, self.is_able, self.holdings.skip_reason, self._rate)

    def take_recent_results(self) -> list[JobUpdate]:
        recent, self._recent = ranges.union(self._recent), []
        return [self.job.update(range_) for range_ in recent]

    def skip(self, reason: SkipReason) -> Iterator[Effect]:
        if not self.holdings.skip_reason:
            self.holdings.skip_reason = replace(reason, reason=as_reason(reason.reason))
            yield Note(f"skipping {self.job.title}: {reason.reason}", warning=True)
        yield from self._workers.recall(self._workers.all_on(self.job.id))

    def on_prepared(self, event: events.Prepared, now: float) -> Iterator[Effect]:
        self.clock(now)
        self.holdings.ready, self.holdings.cuts = True, event.cuts
        if event.skip_reason:
            yield from self.skip(event.skip_reason)

    def on_grant(self, sender: PeerId, items: tuple[WorkItem, ...]) -> None:
        if self.job.history.is_corrected:  # A released peer's tree may well be another.
            items = tuple(
                each if each.extension else replace(each, tree_hash=None) for each in items
            )
        if state := self.holdings.members.states.get(sender):  # A released peer does not sign.
            items = _signed(items, state)
        self.policy.on_grant(sender, items)
        stats = self.job.stats_of(self._me)
        self.job.credit(self._me.author, replace(stats, steals=stats.steals + 1))

    def on_report(self, assignment: Assignment, report: Report) -> Iterator[Effect]:
        self.served_s += report.busy_s / self.job.control.options.priority
        self.holdings.queue.add(_signed(report.spare, self._me))
        if report.segment and self.holdings.members.is_large:
            self._recent.append(report.segment.range)
        if report.released and report.left and not assignment.check:
            self.holdings.receive(without([WorkItem(report.left)], self.ceded))
        if report.tree_hash is not None and not assignment.check:
            is_own = assignment.item.extension == (self._me.author, self._me.name)
            fault = SkipReason("its workers build different trees", True, report.left)
            yield from self.skip(fault if is_own else OTHER_TREE)
        elif report.skip_reason and report.tree_hash is None:
            yield from self.skip(report.skip_reason)

    def on_finished(self, finished: RangeSet) -> Iterator[Effect]:
        """The ledger has come to cover these ranges."""
        yield from self.holdings.drop(finished)
        yield from self.holdings.return_results()

    def on_tick(self, now: float) -> Iterator[Effect]:
        passed_s, nodes = now - self._clocked, self.job.stats_of(self._me).nodes + self.lent_nodes
        if passed_s > 0 and self._nodes_then is not None:
            rate = min(max(0, nodes - self._nodes_then), 10**20) / passed_s
            self._rate += (rate - self._rate) * min(1.0, passed_s / 3)
        self._nodes_then = nodes
        self.clock(now)
        self.policy.on_tick(now)
        if not self.holdings.is_willing:
            yield from self.holdings.hand_over()

    def recover(self, now: float) -> Iterator[Effect]:
        return self._recovery.recover(now, self.policy.rank)

    def review(self, now: float) -> Iterator[Effect]:
        """Look at the job's audit: what to check, and whether this peer has been caught out."""
        if self._me.author in self.job.audit.distrusted:
            is_tree = self.job.audit.has_voted_on_the_tree(self._me.author)
            yield from self.skip(
                OUTVOTED if is_tree else SkipReason("a check caught it miscounting")
            )
        self.checker.review(self.holdings.is_willing, now)

    def fill_idle_workers(self, now: float) -> Iterator[Effect]:
        yield from self.checker.dispatch(now)
        yield from self.policy.arrange()
        if self.is_throttled:
            yield from self._workers.recall(self._workers.on(self.job.id))
        if self.holdings.queue and self.may_go_on:
            for worker in self._workers.idle_workers():
                if item := self.policy.take(worker):
                    yield self._workers.assign(worker, self.job, item, now)

    def clock(self, now: float) -> None:
        """Add the time since the last call to this peer's statistics, if it could have worked."""
        job = self.job
        passed_s, self._clocked = now - self._clocked, now
        if self.is_able:
            stats = job.stats_of(self._me)
            elapsed_s = (stats.elapsed_s or job.elapsed_s) + passed_s
            present_s = stats.present_s + passed_s * self._workers.size
            job.credit(self._me.author, replace(stats, present_s=present_s, elapsed_s=elapsed_s))

    def failure(self, now: float) -> JobUpdate | None:
        """The verdict, if this peer's kernel raised, and so did another's in the same
        place, or there is no other to try."""
        own, members = self.holdings.skip_reason, self.holdings.members
        if not (own and own.raised):
            return None
        others = {peer for peer, state in members.states.items() if state.workers}
        parts = (part for peer, part in self.holdings.participations() if peer in others)
        reasons = [part.skip_reason for part in parts if part.skip_reason]
        faults = ranges.union(other.fault for other in reasons if other.fault)
        twice = own.fault and ranges.overlaps(faults, own.fault)
        if len(reasons) < len(others) or self._last_runnable_at is None:
            self._last_runnable_at = now
        # A peer that has been in a swarm may only be cut off from it for the moment.
        patience_s = timing.UNRUNNABLE_FOR_S if members.lost else 0.0
        is_alone = len(reasons) == len(others) and now - self._last_runnable_at >= patience_s
        if not (twice or is_alone):
            return None
        return commands.fail(
            self.job, f"{self._me.name}: {own.reason}", "" if twice else self._me.peer
        )


def _signed(items: tuple[WorkItem, ...], peer: PeerState) -> tuple[WorkItem, ...]:
    """With that peer named as the author of each tree hash that has none."""
    return tuple(
        item
        if item.tree_hash is None or item.extension
        else replace(item, extension=(peer.author, peer.name))
        for item in items
    )
