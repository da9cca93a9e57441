"""What a lender does with a return: it is checked, or accepted into its volunteer's account.

Nothing that a volunteer sends reaches a job's replica but through `_accept`, and its knowledge
never does: a return that would improve the job's is always checked, and the member's own is merged.
"""

import random
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any, Final, Protocol, TypeAlias

from msgspec.structs import replace

from treeswarm.p2p import codec, ranges
from treeswarm.p2p.ledger import Ledger
from treeswarm.p2p.protocol.changes import Rejection
from treeswarm.p2p.protocol.effects import Effect
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.loans import Loan, Outcome, Terms
from treeswarm.p2p.protocol.messages import CheckReply
from treeswarm.p2p.protocol.records import (
    ANYONE,
    Account,
    JobUpdate,
    PeerId,
    ReturnLog,
    ReturnsPart,
    Settlement,
)
from treeswarm.p2p.protocol.returns import Log
from treeswarm.p2p.protocol.rules import holds, merge_knowledge, witnessed
from treeswarm.p2p.protocol.validation import is_sound
from treeswarm.p2p.protocol.volunteers import policy
from treeswarm.p2p.protocol.volunteers.checks import PendingReturn
from treeswarm.p2p.protocol.volunteers.lender import Lender
from treeswarm.p2p.protocol.volunteers.policy import Standing
from treeswarm.p2p.protocol.volunteers.sessions import Session

Apply: TypeAlias = Callable[[JobUpdate], Generator[Effect, None, Rejection | None]]

OTHER_KERNEL_NODES: Final = 16  # Times the loan's, after which a search of its range gives up.
OTHER_KERNEL: Final = "the members have another version of its kernel: upgrade treeswarm"


class Verdicts(Protocol):
    """What follows from a return beyond its job."""

    def credit(self, session: Session, seconds: float) -> None: ...
    def convict(self, session: Session, job: Job) -> Iterable[Effect]: ...


class Judge:
    def __init__(
        self, lender: Lender, apply: Apply, verdicts: Verdicts, rng: random.Random
    ) -> None:
        assert lender.job.rules
        self._lender, self._job, self._rules = lender, lender.job, lender.job.rules
        self._me = lender.local.holdings.me.peer
        self._apply = apply
        self._verdicts = verdicts
        self._rng = rng
        self._usual_bytes = policy.SMALL_OUTCOME_BYTES

    def on_return(
        self, session: Session, standing: Standing, loan: Loan, outcome: Outcome, now: float
    ) -> Iterator[Effect]:
        lender, size_bytes = self._lender, len(codec.pack(outcome))
        if size_bytes > loan.max_bytes or not self._is_possible(loan, outcome):
            yield from self._verdicts.convict(session, self._job)
            return
        took_s = now - lender.close(loan.number, outcome).made_at
        lender.lent_s += took_s / self._job.control.options.priority
        standing.has_filled_loan = outcome.nodes >= loan.terms.max_nodes
        if standing.has_filled_loan:
            standing.note_full_loan(loan.terms.max_nodes, took_s, self._job.elapsed_s)
        pending = PendingReturn(session, loan, outcome, size_bytes, took_s, standing.is_trusted)
        if not self._must_check(standing, pending):
            yield from self._accept(pending, is_checked=False)
        elif lender.checks.size_bytes + size_bytes > policy.MAX_PENDING_BYTES * (
            1 + pending.is_sample
        ):
            lender.put_back(outcome.segment.range)
        else:
            standing.pending += 1
            lender.checks.add(pending)

    def on_check(self, checker: PeerId, reply: CheckReply) -> Iterator[Effect]:
        checks, truth = self._lender.checks, reply.outcome
        if not (pending := checks.pending.get(reply.number)):
            return
        if not (truth and is_sound(truth.segment, self._rules)):
            checks.on_declined(checker, reply.number)
            return
        if pending.checker != checker:  # It was given up on, and may have had other terms.
            return
        checks.take(reply.number)
        self._lender.note_timing(truth.nodes, reply.busy_s)
        claim = pending.outcome
        if truth.knowledge is not None:
            yield from self._apply(self._job.own_update(witnessed(self._rules, truth.knowledge)))
        is_exact = pending.is_replay and truth.kernel_version == claim.kernel_version
        if pending.is_replay and not is_exact and truth.segment.range != claim.segment.range:
            checks.add(self._by_results_alone(pending))
            return
        standing = self._lender.standings.get(pending.session.volunteer) or Standing(0)
        standing.pending = max(0, standing.pending - 1)
        yield from self._pronounce(pending, standing, truth, is_exact)

    def settle_oldest(self) -> Iterator[Effect]:
        """Make room, by moving the accounts that have rested longest to the members' ledger."""
        job = self._job
        assert job.results
        for epoch, returns in job.returns.items():
            if returns.count <= policy.KEPT_ACCOUNTS:
                continue
            lender, log = max(returns.logs.items(), key=lambda each: len(each[1].accounts))
            oldest = list(log.accounts.values())[: (len(log.accounts) + 1) // 2]
            settlement = Settlement(
                oldest[-1].serial,
                log.settlement.nodes + sum(each.nodes for each in oldest),
                log.settlement.checked_nodes + sum(each.checked_nodes for each in oldest),
            )
            covered = job.results.trusted.coverage
            segments = (segment for account in oldest for segment in account.segments)
            moved = tuple(each for each in segments if not ranges.overlaps(covered, each.range))
            part = ReturnsPart({lender: ReturnLog(log.until, log.until, (), settlement)})
            update = job.returns_update(part, epoch)
            yield from self._apply(replace(update, ledgers_by_author={ANYONE: moved}))

    def _is_possible(self, loan: Loan, outcome: Outcome) -> bool:
        segment, found = outcome.segment, outcome.knowledge
        is_within = segment.start == loan.range.start and segment.end <= loan.range.end
        is_known = found is None or found == loan.terms.knowledge
        return (
            is_within
            and is_sound(segment, self._rules)
            and (is_known or holds(self._rules.accepts, found))
        )

    def _must_check(self, standing: Standing, pending: PendingReturn) -> bool:
        """The lot is drawn only now, so nothing in a loan tells whether it will be checked."""
        outcome, terms = pending.outcome, pending.loan.terms
        if not standing.is_trusted or outcome.kernel_version != standing.kernel_version:
            return True
        is_cut_short = outcome.segment.end < pending.loan.range.end
        is_odd = (
            pending.size_bytes > self._usual_bytes
            or outcome.nodes > 2 * (terms.max_nodes + terms.slice_nodes)
            or (is_cut_short and outcome.nodes < terms.max_nodes and outcome.knowledge is None)
        )
        share = max(policy.CHECKED_SHARE, self._job.control.options.verify)
        return is_odd or self._is_news(outcome.knowledge) or self._rng.random() < share

    def _is_news(self, found: Any) -> bool:
        known = self._job.knowledge_for_workers
        return not holds(lambda it: merge_knowledge(self._rules, known, it) == known, found)

    def _by_results_alone(self, pending: PendingReturn) -> PendingReturn:
        """Another kernel stops elsewhere, so have it search just what was returned."""
        terms = pending.loan.terms
        max_nodes = OTHER_KERNEL_NODES * (terms.max_nodes + terms.slice_nodes)
        other = Terms(self._job.knowledge_for_workers, terms.slice_nodes, max_nodes, False)
        pending.loan = replace(pending.loan, range=pending.outcome.segment.range, terms=other)
        pending.is_replay = False
        return pending

    def _pronounce(
        self, pending: PendingReturn, standing: Standing, truth: Outcome, is_exact: bool
    ) -> Iterator[Effect]:
        claim, session = pending.outcome, pending.session
        if not is_exact and truth.segment.range != claim.segment.range:
            # That proves no lie, but nor can anything else of this volunteer's be relied on.
            standing.why_withheld = OTHER_KERNEL
            self._lender.put_back(claim.segment.range)
            if pending.is_sample:
                part = ReturnsPart(discarded=(session.volunteer,))
                yield from self._apply(self._job.returns_update(part))
        elif not self._agree(claim, truth) or (is_exact and claim.nodes != truth.nodes):
            self._lender.put_back(claim.segment.range)
            yield from self._verdicts.convict(session, self._job)
        else:
            if self._is_news(claim.knowledge):  # The member did not find it.
                standing.begin_probation(standing.strikes)
            elif is_exact or not self._rules.seeks_witness():
                standing.note_pass(claim.kernel_version, truth.nodes / (self._lender.rate or 1))
            elif not pending.is_sample:
                standing.why_withheld = OTHER_KERNEL
            self._usual_bytes = max(self._usual_bytes, 2 * len(codec.pack(truth)))
            pending.outcome = truth
            yield from self._accept(pending, is_checked=True)

    def _agree(self, claim: Outcome, truth: Outcome) -> bool:
        def trimmed(outcome: Outcome) -> list[Any]:
            return [self._rules.trim(each, self._job.knowledge) for each in outcome.segment.results]

        is_same_range = claim.segment.range == truth.segment.range
        return is_same_range and (
            claim.segment == truth.segment or trimmed(claim) == trimmed(truth)
        )

    def _accept(self, pending: PendingReturn, is_checked: bool) -> Iterator[Effect]:
        job, volunteer, outcome = self._job, pending.session.volunteer, pending.outcome
        returns = job.returns.get(job.home)
        if returns and volunteer in returns.discarded:
            self._lender.put_back(outcome.segment.range)
            return
        self._lender.local.lent_nodes += outcome.nodes
        seconds = min(pending.took_s, outcome.nodes / (self._lender.rate or 1))
        self._verdicts.credit(pending.session, seconds)
        if not is_checked and ranges.overlaps(job.ledger.coverage, outcome.segment.range):
            self._lender.put_back(outcome.segment.range)  # What is known must not give way to it.
            return
        log = (returns.logs.get(self._me) if returns else None) or Log()
        known = log.accounts.get(volunteer) or Account(volunteer, 0, (), 0, 0)
        ledger = Ledger().merge([*known.segments, outcome.segment], self._rules.combine)
        account = Account(
            volunteer,
            log.until + 1,
            ledger.segments,
            known.nodes + outcome.nodes,
            known.checked_nodes + outcome.nodes * is_checked,
        )
        own = ReturnLog(log.until, account.serial, (account,), log.settlement)
        yield from self._apply(job.returns_update(ReturnsPart({self._me: own})))
