"""What must hold after every event in a simulated swarm, whatever has gone wrong."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Final, cast

from treeswarm.p2p import ranges
from treeswarm.p2p.ledger import Segment
from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.effects import Assign, Effect, Save
from treeswarm.p2p.protocol.events import Event
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.records import Author, EpochName, History, JobId
from treeswarm.p2p.ranges import RangeSet
from treeswarm.p2p.simulator.marked_tree import MarkedTree, best_of, marks_in
from treeswarm.p2p.simulator.oracle import Oracle, marks_of, submissions_of
from treeswarm.p2p.simulator.swarm import Machine, Swarm

MAX_OPEN_JOBS: Final = 4
MAX_TICKS_OVER: Final = 12  # A job that is making way stays open until its workers have reported.


class ViolationError(AssertionError):
    pass


def demand(holds: object, what: str) -> None:
    if not holds:
        raise ViolationError(what)


@dataclass
class LastSeen:
    """One peer's replica of a job, before the present event."""

    revision: int = -1
    history: History = field(default_factory=History)
    coverage: RangeSet = ()
    distrusted: frozenset[Author] = frozenset()
    has_verdict: bool = False
    withdrawals: frozenset[object] = frozenset()
    dropped: set[EpochName] = field(default_factory=set)  # At any time.


class Invariants:
    def __init__(self, swarm: Swarm, oracle: Oracle) -> None:
        self._swarm = swarm
        self._oracle = oracle
        self._true_segments: set[tuple[JobId, Segment]] = set()
        self._busy: dict[tuple[Machine, int], JobId] = {}
        self._seen: dict[tuple[Machine, JobId], LastSeen] = {}
        self._ticks_over: Counter[Machine] = Counter()

    def check(self, machine: Machine, event: Event, effects: list[Effect]) -> None:
        if isinstance(event, events.Report) and event.released:
            del self._busy[machine, event.worker]
        elif isinstance(event, events.Tick):
            self._check_open_jobs(machine)
        for effect in effects:
            if isinstance(effect, Assign):
                demand((machine, effect.worker) not in self._busy, "a busy worker got more work")
                demand(not machine.peer.work.workers.paused, "a paused peer took up work")
                self._busy[machine, effect.worker] = effect.job
        for job in machine.peer.stored.values():
            seen = self._seen.get((machine, job.id)) or LastSeen()
            if job.revision != seen.revision:
                demand(Save(job.id) in effects, "a change is not saved")
                self._check_replica(machine, job, seen)

    def _check_open_jobs(self, machine: Machine) -> None:
        local_jobs = machine.peer.work.local_jobs
        searched = sum(
            not (local.holdings.skip_reason or local.job.lacks_checkers)
            for job, local in local_jobs.items()
            if job in machine.kernels
        )
        self._ticks_over[machine] = self._ticks_over[machine] + 1 if searched > MAX_OPEN_JOBS else 0
        demand(self._ticks_over[machine] <= MAX_TICKS_OVER, "too many jobs are open")

    def _check_replica(self, machine: Machine, job: Job, seen: LastSeen) -> None:
        tree = cast(MarkedTree, self._swarm.trees[job.id])
        gone = seen.history.epochs.keys() - job.history.epochs.keys()
        distrusted = frozenset(job.audit.distrusted)
        if job.history is not seen.history:
            self._check_history(job, seen, gone)
            self._check_failure(machine, job)
        self._check_blame(job, tree)
        self._check_results(job, tree)
        if not self._oracle.has_released_peers:
            self._check_nothing_came_back(job, seen.dropped | gone)
        is_doubted = seen.has_verdict and job.control.options.verify
        is_removed = job.is_removed and self._oracle.has_released_peers  # With their epochs.
        withdrawals = frozenset(_withdrawals(job))
        is_doubted = is_doubted or bool(withdrawals - seen.withdrawals)
        if not (gone or is_doubted or is_removed or distrusted != seen.distrusted):
            demand(not ranges.subtract(seen.coverage, job.ledger.coverage), "a ledger shrank")
        self._seen[machine, job.id] = LastSeen(
            job.revision,
            job.history,
            job.ledger.coverage,
            distrusted,
            job.knowledge is not None and tree.is_verdict(job.knowledge),
            withdrawals,
            seen.dropped | gone,
        )

    def _check_history(self, job: Job, seen: LastSeen, gone: set[EpochName]) -> None:
        oracle = self._oracle
        demand(seen.dropped.isdisjoint(job.history.epochs), "a discarded epoch has come back")
        for epoch in () if job.spec.listing else gone:  # A listing's writer opens its own epochs.
            is_caught = oracle.defects and "caught" in job.history.discarded.get(epoch, "")
            demand(
                oracle.may_discard(job.id, epoch) or is_caught,
                "an epoch is discarded that no command knew",
            )
        if oracle.has_released_peers:
            is_stopped = oracle.jobs[job.id].given("cancel", "remove")
            demand(job.control.state != "cancelled" or is_stopped, "nobody cancelled the job")
            return
        for submission, is_live in submissions_of(job).items():
            demand(
                is_live or oracle.may_end(job.id, submission),
                "a submission is ended that no command knew",
            )

    def _check_failure(self, machine: Machine, job: Job) -> None:
        if job.control.state != "failed":
            return
        crashed = self._oracle.jobs[job.id].crashed
        demand(crashed, "the job has failed, and no kernel has")
        is_lone = len(crashed) == 1 and machine.peer.state.peer not in crashed
        if is_lone and not (self._oracle.has_released_peers or self._oracle.defects):
            workers = machine.peer.work.workers.on(job.id)
            was_open = job.id in machine.kernels  # The event's effects have yet to close it.
            demand(not (workers and was_open), "a lone failure has stopped a peer that was working")

    def _check_blame(self, job: Job, tree: MarkedTree) -> None:
        defects = self._oracle.defects
        demand(tree.false_marks or defects or not job.dispute, "sound machines are in dispute")
        # Two sound peers that a false lemma misleads can outvote a third.
        if "claims what is false" not in defects.values():
            demand(job.audit.distrusted.keys() <= defects.keys(), "an honest peer is distrusted")
        if not marks_of(job) & tree.false_marks:
            return
        is_caught = defects.keys() & job.audit.distrusted.keys()
        demand(not is_caught, "a wrong result or claim has outlived the check that caught it")
        if self._oracle.jobs[job.id].is_always_verified and "miscounts" in defects.values():
            demand(job.audit.unsettled, "a wrong result stands, and no check of it is open")

    def _check_results(self, job: Job, tree: MarkedTree) -> None:
        knowledge, best = job.knowledge, best_of(job.knowledge)
        demand(best is None or best in tree.finds, "a false witness is believed")
        if knowledge is not None and tree.settle(knowledge):
            is_doubted = job.control.options.verify and tree.is_verdict(knowledge)
            demand(not is_doubted, "a solver's word has escaped verification")
            return
        for segment in job.ledger.segments:
            if marks_in([segment]) & tree.false_marks:
                continue
            found = tree.best_in(segment.range)
            kept = found is None or (best is not None and best <= found)
            demand(kept, "a block is kept without the bound that it relied on")
            if (job.id, segment) not in self._true_segments:
                pairs = zip(segment.results, tree.search(segment.range).results, strict=True)
                is_true = all(tree.trim(a, knowledge) == tree.trim(b, knowledge) for a, b in pairs)
                demand(is_true, f"a wrong result in {segment.range}")
                self._true_segments.add((job.id, segment))

    def _check_nothing_came_back(self, job: Job, dropped: set[EpochName]) -> None:
        for command in self._oracle.jobs[job.id].given("fresh", "remove"):
            if command.epochs <= dropped:
                is_back = command.marks & marks_of(job)
                demand(not is_back, "a result or claim that a command discarded has come back")


def _withdrawals(job: Job) -> Iterator[object]:
    """Each thing that has taken volunteers' returns out of a job's accounts."""
    for epoch, returns in job.returns.items():
        yield from ((epoch, volunteer) for volunteer in returns.discarded)
        yield from [epoch] * returns.is_void
        logs = returns.logs.items()
        yield from ((epoch, who, log.settlement) for who, log in logs if log.settlement.floor)
