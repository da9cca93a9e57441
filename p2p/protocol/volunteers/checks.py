"""Searching volunteers' loans again: choosing a member for each check, and being that member."""

import random
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Final, NamedTuple

from treeswarm.p2p.protocol import timing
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


class Objection(NamedTuple):
    """A check that disagreed with a return."""

    checker: PeerId
    outcome: Outcome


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
    objection: Objection | None = None  # If so, this is the second check.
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
        self._waiting: Counter[bool] = Counter()  # That have no checker, by `is_sample`.
        self._hopeful_at: float | None = None  # When a check was last possible, or not needed.
        self._busy: set[PeerId] = set()  # That have declined since the last tick.
        self._is_due = False

    def waiting(self, is_sample: bool) -> int:
        return self._waiting[is_sample]

    def add(self, pending: PendingReturn) -> None:
        self.pending[pending.loan.number] = pending
        self.size_bytes += pending.size_bytes
        self._waiting[pending.is_sample] += 1
        self._is_due = True

    def take(self, number: int) -> PendingReturn:
        pending = self.pending.pop(number)
        self.size_bytes -= pending.size_bytes
        self._unassign(pending)
        self._waiting[pending.is_sample] -= 1
        return pending

    def take_hopeless(self, now: float) -> list[PendingReturn]:
        """All of them, if for a while there have been peers to search, but none that can check."""
        states = self._members.states
        able = self._local.holdings.able_peers() if self.pending else []
        is_hopeless = able and not (self._local.is_able or any(states[p].extension for p in able))
        if self._hopeful_at is None or not is_hopeless:
            self._hopeful_at = now
        is_over = now > self._hopeful_at + PATIENCE_S * self._members.round_s / timing.TICK_S
        return [self.take(number) for number in list(self.pending)] if is_over else []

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
            if not (checker := self._free_checker(pending)):
                if pending.objection:  # It has fewer to choose from than the others.
                    continue
                return
            expected_s = min(pending.outcome.nodes, pending.loan.terms.max_nodes) / rate
            patience_s = (PATIENCE_S + PATIENCE_FACTOR * expected_s) * 2 ** min(pending.tries, 8)
            pending.checker, pending.due_at = checker, now + patience_s
            self._load[checker] += 1
            self._waiting[pending.is_sample] -= 1
            yield self._members.send(checker, CheckRequest(pending.loan))

    def _free_checker(self, pending: PendingReturn) -> PeerId | None:
        """This peer, or else a neighbour. A second check is another's, if there is another."""
        holdings, states, me = self._local.holdings, self._members.states, self._members.me
        shunned = pending.objection.checker if pending.objection and not pending.tries else None

        def has_room(peer: PeerId) -> bool:
            workers = holdings.workers.size if peer == me else states[peer].workers
            return self._load[peer] < workers and peer not in self._busy

        own = [me] * self._local.is_able
        if own and shunned != me and has_room(me):
            return me
        able = own + [peer for peer in holdings.able_peers() if states[peer].extension]
        able = [peer for peer in able if peer != shunned] or able
        neighbours = self._members.neighbours()
        nearby = [] if pending.tries else [peer for peer in able if peer in neighbours]
        free = [peer for peer in nearby or able if has_room(peer)]
        return self._rng.choice(free) if free else None

    def _unassign(self, pending: PendingReturn) -> None:
        if pending.checker:
            self._load[pending.checker] -= 1
            self._waiting[pending.is_sample] += 1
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
                # The latest first, so that the same few workers do the checks and the rest go on.
                searching = (e for e in reversed(workers.assignments.values()) if not e.check)
                in_order = sorted(searching, key=lambda each: not each.recalled)
                yield from workers.recall(in_order[: len(self._waiting)])
                return
