"""What a lender does with a return: it is checked, or accepted into its volunteer's account.

Nothing that a volunteer sends reaches a job's replica but through `_accept`, and its knowledge
never does: a return that would improve the job's is always checked, and the member's own is merged.
"""

import random
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any, Final, Protocol, TypeAlias

from msgspec.structs import replace

from treeswarm.p2p import codec, ranges
from treeswarm.p2p.protocol.changes import Rejection
from treeswarm.p2p.protocol.effects import Effect
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.loans import Loan, Outcome, Terms
from treeswarm.p2p.protocol.messages import CheckReply
from treeswarm.p2p.protocol.records import JobUpdate, PeerId, ReturnsPart
from treeswarm.p2p.protocol.rules import holds, merge_knowledge, witnessed
from treeswarm.p2p.protocol.validation import is_sound
from treeswarm.p2p.protocol.volunteers import accounts, policy
from treeswarm.p2p.protocol.volunteers.checks import Objection, PendingReturn
from treeswarm.p2p.protocol.volunteers.lender import Lender
from treeswarm.p2p.protocol.volunteers.policy import Standing
from treeswarm.p2p.protocol.volunteers.sessions import Session

Apply: TypeAlias = Callable[[JobUpdate], Generator[Effect, None, Rejection | None]]

OTHER_KERNEL_NODES: Final = 16  # Times the loan's, after which a search of its range gives up.
OTHER_KERNEL: Final = "the members have another version of its kernel: upgrade treeswarm"
UNREPEATABLE: Final = "its search does not repeat exactly, so a volunteer's cannot be checked"
TOO_LARGE: Final = "this volunteer's results in it are as large as a member can keep apart"


class Verdicts(Protocol):
    """What follows from a return beyond its job."""

    def next_number(self) -> int: ...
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
        # Before the lot is drawn. Else a full queue would drop just the lies that it had picked.
        if lender.checks.size_bytes + size_bytes > policy.MAX_PENDING_BYTES * (
            1 + pending.is_sample
        ):
            lender.put_back(outcome.segment.range)
        elif self._must_check(standing, pending):
            standing.pending += 1
            lender.checks.add(pending)
        else:
            yield from self._accept(pending, standing, is_checked=False)

    def on_check(self, checker: PeerId, reply: CheckReply) -> Iterator[Effect]:
        checks, truth = self._lender.checks, reply.outcome
        if not (pending := checks.pending.get(reply.number)):
            return
        if not (truth and is_sound(truth.segment, self._rules)):
            checks.on_declined(checker, reply.number)
            return
        checks.take(reply.number)
        self._lender.note_timing(truth.nodes, reply.busy_s)
        standing = self._standing_of(pending)
        if (yield from self._learn(truth.knowledge)):
            yield from self._pronounce(pending, standing, checker, truth)
        else:
            self._lender.put_back(pending.outcome.segment.range)
        if pending.loan.number not in checks.pending:
            standing.pending = max(0, standing.pending - 1)

    def give_up_checks(self, now: float) -> Iterator[Effect]:
        """If only released peers can search, no check will come, and they must have the ranges."""
        for pending in self._lender.checks.take_hopeless(now):
            standing = self._standing_of(pending)
            standing.pending = max(0, standing.pending - 1)
            yield from self._leave_unproven(pending)

    def _standing_of(self, pending: PendingReturn) -> Standing:
        return self._lender.known_standing(pending.session.volunteer) or Standing(0)

    def _learn(self, found: Any) -> Generator[Effect, None, bool]:
        """Merge what a checker discovered. Returns whether a result may rely on it."""
        if found is None:
            return True
        if holds(self._rules.is_verdict, found):  # As in any search, its word is not enough.
            found = witnessed(self._rules, found)
        return not (yield from self._apply(self._job.own_update(found)))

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

    def _pronounce(
        self, pending: PendingReturn, standing: Standing, checker: PeerId, truth: Outcome
    ) -> Iterator[Effect]:
        claim, earlier = pending.outcome, pending.objection
        is_exact = pending.is_replay and truth.kernel_version == claim.kernel_version
        is_same_range = truth.segment.range == claim.segment.range
        if self._agree(claim, truth, is_exact) and (is_exact or not earlier):
            self._note_pass(pending, standing, truth, is_exact)
            pending.outcome = truth
            yield from self._accept(pending, standing, is_checked=True)
        elif earlier and self._is_confirmed(claim, earlier.outcome, truth):
            self._lender.put_back(claim.segment.range)
            yield from self._verdicts.convict(pending.session, self._job)
        elif earlier:
            is_same_kernel = earlier.outcome.kernel_version == truth.kernel_version
            standing.why_withheld = UNREPEATABLE if is_same_kernel else OTHER_KERNEL
            yield from self._leave_unproven(pending)
        elif is_exact or (is_same_range and self._is_independent_of_timing()):
            # The member may be the one that is wrong, and a conviction is for good.
            standing.begin_probation(standing.strikes)
            pending.objection = Objection(checker, truth)
            self._check_again(pending, pending.loan)
            yield from self._doubt(pending)  # At once, since this peer may not live to decide.
        elif pending.is_replay and not is_same_range:
            pending.is_replay = False
            self._check_again(pending, self._just_what_was_returned(pending))
        else:
            standing.why_withheld = OTHER_KERNEL
            yield from self._leave_unproven(pending)

    def _check_again(self, pending: PendingReturn, loan: Loan) -> None:
        """Under a new number, so that no late answer to the first check can pass for this one's."""
        pending.loan, pending.tries = replace(loan, number=self._verdicts.next_number()), 0
        self._lender.checks.add(pending)

    def _just_what_was_returned(self, pending: PendingReturn) -> Loan:
        """Another kernel stops elsewhere, so the terms must let it reach the return's end."""
        terms = pending.loan.terms
        max_nodes = OTHER_KERNEL_NODES * (terms.max_nodes + terms.slice_nodes)
        other = Terms(self._job.knowledge_for_workers, terms.slice_nodes, max_nodes, False)
        return replace(pending.loan, range=pending.outcome.segment.range, terms=other)

    def _is_independent_of_timing(self) -> bool:
        """A user's count may depend on when a shared array was heard of."""
        return not (self._job.results and self._job.results.has_claims)

    def _leave_unproven(self, pending: PendingReturn) -> Iterator[Effect]:
        self._lender.put_back(pending.outcome.segment.range)
        yield from self._doubt(pending)

    def _doubt(self, pending: PendingReturn) -> Iterator[Effect]:
        """No lie is proved, but the returns that a sample stood for cannot be relied on."""
        if pending.is_sample:
            for update in accounts.discards(self._job, [pending.session.volunteer]):
                yield from self._apply(update)

    def _note_pass(
        self, pending: PendingReturn, standing: Standing, truth: Outcome, is_exact: bool
    ) -> None:
        claim = pending.outcome
        if not is_exact and self._is_news(claim.knowledge):  # The member did not find it.
            standing.begin_probation(standing.strikes)
        elif is_exact or not self._rules.seeks_witness():
            standing.note_pass(claim.kernel_version, truth.nodes / (self._lender.rate or 1))
        elif not pending.is_sample:
            standing.why_withheld = OTHER_KERNEL
        self._usual_bytes = max(self._usual_bytes, 2 * len(codec.pack(truth)))

    def _is_confirmed(self, claim: Outcome, first: Outcome, second: Outcome) -> bool:
        """Whether a second check bears out the first one's objection to a return."""
        if first.kernel_version == second.kernel_version:
            return self._agree(first, second, True)
        return self._agree(first, second, False) and not self._agree(claim, second, False)

    def _agree(self, one: Outcome, other: Outcome, is_exact: bool) -> bool:
        def trimmed(outcome: Outcome) -> list[Any]:
            return [self._rules.trim(each, self._job.knowledge) for each in outcome.segment.results]

        def course(outcome: Outcome) -> tuple[int, bool]:
            """Not the discovery itself: a real value's last bit may differ between machines."""
            return outcome.nodes, outcome.knowledge is None

        if one.segment.range != other.segment.range or (is_exact and course(one) != course(other)):
            return False
        return one.segment == other.segment or trimmed(one) == trimmed(other)

    def _accept(
        self, pending: PendingReturn, standing: Standing, is_checked: bool
    ) -> Iterator[Effect]:
        job, volunteer, outcome = self._job, pending.session.volunteer, pending.outcome
        log = accounts.with_outcome(job, self._me, volunteer, outcome, is_checked)
        if len(codec.pack(log)) > policy.MAX_ACCOUNT_BYTES:
            standing.why_withheld = TOO_LARGE
        elif is_checked or not ranges.overlaps(job.ledger.coverage, outcome.segment.range):
            # What is known already must not give way to a return that is not checked.
            self._lender.local.lent_nodes += outcome.nodes
            seconds = min(pending.took_s, outcome.nodes / (self._lender.rate or 1))
            self._verdicts.credit(pending.session, seconds)
            yield from self._apply(job.returns_update(ReturnsPart({self._me: log})))
        self._lender.put_back(outcome.segment.range)  # Whatever of it the ledger has not taken.
