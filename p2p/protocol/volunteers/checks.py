"""Searching volunteers' loans again: choosing a member for each check, and being that member."""

import random
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Final

from treeswarm.p2p.protocol.cluster.membership import Membership
from treeswarm.p2p.protocol.effects import Effect
from treeswarm.p2p.protocol.events import Report
from treeswarm.p2p.protocol.loans import Loan, Outcome
from treeswarm.p2p.protocol.messages import CheckReply, CheckRequest
from treeswarm.p2p.protocol.records import PeerId
from treeswarm.p2p.protocol.volunteers.sessions import Session
from treeswarm.p2p.protocol.work.local_job import LocalJob
from treeswarm.p2p.protocol.work.scheduler import Scheduler
from treeswarm.p2p.protocol.work.worker_table import LoanCheck

PATIENCE_S: Final = 10.0
PATIENCE_FACTOR: Final = 6  # The member may be slow, and have another check to finish first.


def outcome_of(report: Report) -> Outcome | None:
    """From a worker's last report on a loan; None if it was recalled, or failed."""
    if not report.segment or report.skip_reason:
        return None
    return Outcome(report.segment, report.nodes, report.knowledge, report.kernel_version)


@dataclass(slots=True)
class PendingReturn:
    """A return that counts for nothing until a member has searched its loan again."""

    session: Session
    loan: Loan  # As the member is to search it.
    outcome: Outcome
    size_bytes: int
    took_s: float  # From the loan to the return.
    is_sample: bool  # If not, its volunteer is not trusted yet, and it waits behind the samples.
    is_replay: bool = True  # If not, the kernels differ, and only the results are compared.
    checker: PeerId | None = None
    due_at: float = 0.0
    tries: int = 0


class CheckQueue:
    """A lender's pending returns of one job."""

    def __init__(self, local: LocalJob, rng: random.Random) -> None:
        self.pending: dict[int, PendingReturn] = {}
        self.size_bytes = 0
        self._local = local
        self._members = local.holdings.members
        self._rng = rng
        self._load: Counter[PeerId] = Counter()
        self._busy: set[PeerId] = set()  # That have declined since the last tick.
        self._is_due = False

    def waiting(self, is_sample: bool) -> int:
        return sum(not e.checker and e.is_sample == is_sample for e in self.pending.values())

    def add(self, pending: PendingReturn) -> None:
        self.pending[pending.loan.number] = pending
        self.size_bytes += pending.size_bytes
        self._is_due = True

    def take(self, number: int) -> PendingReturn:
        pending = self.pending.pop(number)
        self.size_bytes -= pending.size_bytes
        self._unassign(pending)
        return pending

    def on_declined(self, checker: PeerId, number: int) -> None:
        self._busy.add(checker)
        if self.pending[number].checker == checker:
            self._unassign(self.pending[number])

    def on_tick(self, now: float) -> None:
        self._busy.clear()
        self._is_due = True
        for pending in self.pending.values():
            if pending.checker and pending.checker != self._members.me:
                if now > pending.due_at:
                    pending.tries += 1
                if now > pending.due_at or pending.checker not in self._members.states:
                    self._busy.add(pending.checker)
                    self._unassign(pending)

    def dispatch(self, now: float, rate: float) -> Iterator[Effect]:
        if not self._is_due:
            return
        self._is_due = False
        waiting = [each for each in self.pending.values() if not each.checker]
        for pending in sorted(waiting, key=lambda each: not each.is_sample):
            if not (checker := self._free_checker(pending.tries)):
                return
            expected_s = min(pending.outcome.nodes, pending.loan.terms.max_nodes) / rate
            patience_s = (PATIENCE_S + PATIENCE_FACTOR * expected_s) * 2 ** min(pending.tries, 8)
            pending.checker, pending.due_at = checker, now + patience_s
            self._load[checker] += 1
            yield self._members.send(checker, CheckRequest(pending.loan))

    def _free_checker(self, tries: int) -> PeerId | None:
        holdings, states = self._local.holdings, self._members.states

        def has_room(peer: PeerId, workers: int) -> bool:
            return self._load[peer] < workers and peer not in self._busy

        if self._local.is_able and has_room(self._members.me, holdings.workers.size):
            return self._members.me
        able = [peer for peer in holdings.able_peers() if states[peer].extension]
        nearby = set(self._members.neighbours()).intersection(able) or able
        free = [p for p in able if (tries or p in nearby) and has_room(p, states[p].workers)]
        return self._rng.choice(free) if free else None

    def _unassign(self, pending: PendingReturn) -> None:
        if pending.checker:
            self._load[pending.checker] -= 1
        pending.checker, self._is_due = None, True


class CheckRunner:
    """The checks that lenders have asked of this peer. They go ahead of its other ranges."""

    def __init__(self, members: Membership, work: Scheduler) -> None:
        self._members = members
        self._work = work
        self._waiting: deque[tuple[PeerId, Loan]] = deque()
        self._busy_s: dict[LoanCheck, float] = {}  # Of those that a worker has.

    def on_request(self, lender: PeerId, loan: Loan) -> Iterator[Effect]:
        if LoanCheck(lender, loan.number) in self._busy_s or (lender, loan) in self._waiting:
            return
        if len(self._waiting) + len(self._busy_s) < self._work.workers.size:
            self._waiting.append((lender, loan))
        else:
            yield self._members.send(lender, CheckReply(loan.job, loan.number, None))

    def on_report(self, check: LoanCheck, is_void: bool, report: Report) -> Iterator[Effect]:
        self._busy_s[check] += report.busy_s
        if report.released:
            outcome, busy_s = None if is_void else outcome_of(report), self._busy_s.pop(check)
            reply = CheckReply(report.job, check.number, outcome, busy_s)
            yield self._members.send(check.lender, reply)

    def dispatch(self, now: float) -> Iterator[Effect]:
        workers = self._work.workers
        while self._waiting:
            lender, loan = self._waiting[0]
            local = self._work.local_jobs.get(loan.job)
            if not (local and local.is_able):
                self._waiting.popleft()
                yield self._members.send(lender, CheckReply(loan.job, loan.number, None))
            elif workers.idle:
                self._waiting.popleft()
                self._busy_s[LoanCheck(lender, loan.number)] = 0.0
                yield workers.assign_loan(workers.idle_workers()[0], lender, loan, now)
            else:
                searching = (each for each in workers.assignments.values() if not each.check)
                in_order = sorted(searching, key=lambda each: not each.recalled)
                yield from workers.recall(in_order[: len(self._waiting)])
                return
