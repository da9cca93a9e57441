"""One member's loans of one job: cutting them, and taking them back."""

import heapq
import random
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Final

from treeswarm.p2p import index, ranges
from treeswarm.p2p.index import Index, Range
from treeswarm.p2p.protocol.loans import Loan, Outcome, Terms
from treeswarm.p2p.protocol.records import VolunteerId
from treeswarm.p2p.protocol.volunteers import policy
from treeswarm.p2p.protocol.volunteers.checks import CheckQueue
from treeswarm.p2p.protocol.volunteers.policy import Standing
from treeswarm.p2p.protocol.volunteers.pool import Pool, breadth
from treeswarm.p2p.protocol.volunteers.sessions import Session
from treeswarm.p2p.protocol.work.local_job import LocalJob
from treeswarm.p2p.ranges import RangeSet

MAX_ABSENT: Final = 1_000
LEAST_TIMED_S: Final = 0.1  # Of members' work, before their rate is believed.
TIMED_S: Final = 600.0  # Older timings fade, since the rate may differ from place to place.
GAPS_PER_S: Final = 100  # What is left is surveyed less often when it is in many pieces.
WIDEST_GAPS: Final = 24
DISCARDED: Final = "a check of this volunteer's work in it could not be settled"


@dataclass(slots=True)
class OpenLoan:
    loan: Loan
    session: Session
    made_at: float
    expected_s: float

    def is_late(self, now: float) -> bool:
        """If so, an idle member may search it."""
        return now > self.made_at + 1 + 2 * self.expected_s

    def is_past_deadline(self, now: float) -> bool:
        return now > self.made_at + 30 + 8 * self.expected_s


class Lender:
    def __init__(self, local: LocalJob, rng: random.Random) -> None:
        self.local, self.job = local, local.job
        self.checks = CheckQueue(local, rng)
        self.standings: dict[VolunteerId, Standing] = {}
        self.lent_s = 0.0  # Over the job's priority. The job with the least is next in turn.
        self._absent: dict[VolunteerId, Standing] = {}  # Of those that have gone, the latest last.
        self._holdings = local.holdings
        self._pool = Pool(local.holdings)
        self._loans: dict[int, OpenLoan] = {}
        self._lent_ends: set[Index] = set()
        self._stops: dict[VolunteerId, dict[Index, None]] = {}  # Of each one's latest loans.
        self._dry_at = float("-inf")  # When a volunteer last found nothing to borrow.
        self._timed_nodes, self._timed_s = 0.0, 0.0
        self._gaps: tuple[float, RangeSet] = float("-inf"), ()  # Until when, and the widest.
        self._retractions = self.job.results.retractions if self.job.results else 0

    @property
    def rate(self) -> float:
        """The nodes that a member's worker searches in a second; 0 if that is not known yet."""
        nodes, seconds = self._timed_nodes, self._timed_s
        if seconds < LEAST_TIMED_S:
            nodes = sum(each.nodes for each in self.job.stats.values())
            seconds = sum(each.busy_s for each in self.job.stats.values())
        return max(nodes, 1) / seconds if seconds >= LEAST_TIMED_S else 0.0

    @property
    def is_dry(self) -> bool:
        return not (self._pool or self._holdings.queue)

    def note_timing(self, nodes: int, seconds: float) -> None:
        fading = min(1.0, TIMED_S / (self._timed_s + seconds + 1e-9))
        self._timed_nodes = (self._timed_nodes + nodes) * fading
        self._timed_s = (self._timed_s + seconds) * fading

    def known_standing(self, volunteer: VolunteerId) -> Standing | None:
        return self.standings.get(volunteer) or self._absent.get(volunteer)

    def standing_of(self, volunteer: VolunteerId, strikes: int) -> Standing:
        standing = self.standings.get(volunteer) or self._absent.pop(volunteer, Standing(strikes))
        self.standings[volunteer] = standing
        if standing.strikes != strikes:
            standing.begin_probation(strikes)
        return standing

    def may_lend_to(self, session: Session, standing: Standing) -> bool:
        if standing.why_withheld or len(self._loans) >= policy.MAX_LOANS or not self.rate:
            return False
        if any(session.volunteer in each.discarded for each in self.job.returns.values()):
            standing.why_withheld = DISCARDED
            return False
        # Newcomers wait apart, so that a crowd of new names holds up none but its like.
        if self.checks.waiting(is_sample=standing.is_trusted) > policy.MAX_WAITING_CHECKS:
            return False
        most = min(2 * session.workers, policy.MAX_NEWCOMERS_LOANS)
        return standing.is_trusted or len(session.loans) + standing.pending < most

    def lend(self, session: Session, standing: Standing, number: int, now: float) -> Loan | None:
        if not (range_ := self._cut(session.volunteer, standing.has_filled_loan, now)):
            self._dry_at = now
            return None
        # What is on loan cannot be shared out, so while others wait it must come back soon.
        is_scarce = now < self._dry_at + policy.SCARCE_LOAN_S
        loan_s = min(standing.loan_s, policy.SCARCE_LOAN_S) if is_scarce else standing.loan_s
        rate = self.rate
        own_rate = min(standing.rate or rate, policy.MAX_SPEED * rate)
        slice_nodes = max(1, min(int(min(rate, own_rate) * policy.SLICE_S), 2**40))
        max_nodes = max(1, min(int(own_rate * loan_s), 2**56))
        terms = Terms(self.job.knowledge_for_workers, slice_nodes, max_nodes)
        loan = session.loans[number] = Loan(number, self.job.id, range_, terms)
        node_s = min(1 / own_rate, policy.MAX_SLOWNESS / rate)
        self._loans[number] = OpenLoan(loan, session, now, max(loan_s, node_s))
        self._lent_ends.add(range_.end)
        return loan

    def close(self, number: int, outcome: Outcome | None) -> OpenLoan:
        """End a loan. What the outcome leaves of its range is for lending again."""
        open_loan = self._end(number)
        session, (start, end) = open_loan.session, open_loan.loan.range
        stop = outcome.segment.end if outcome else start
        if stop < end:
            self._pool.put([Range(stop, end)])
        stops = self._stops.setdefault(session.volunteer, {})
        stops[stop] = None
        while len(stops) > max(1, session.workers):
            del stops[next(iter(stops))]
        return open_loan

    def put_back(self, range_: Range) -> None:
        """A return has come to nothing."""
        self._pool.put([range_])

    def forget(self, session: Session) -> None:
        for number in [number for number in session.loans if number in self._loans]:
            self.close(number, None)
        self._stops.pop(session.volunteer, None)
        # It keeps its standing for a while. Else an overloaded member, whose links time out, would
        # have to check all its volunteers as newcomers again and again.
        if standing := self.standings.pop(session.volunteer, None):
            self._absent[session.volunteer] = standing
        if len(self._absent) > MAX_ABSENT:
            del self._absent[next(iter(self._absent))]

    def serve_members(self) -> bool:
        """Their workers come first. Returns whether they have been given a range.

        They get it whole, and none of it is lent again before they have had their turn. No loan is
        more than a part of what is left, so volunteers alone would never come to the end of it.
        """
        if not (self._pool and self._members_wait()):
            return False
        if range_ := self._pool.take((), self._lent_ends):
            self._pool.give_to_members((range_,))
            self._holdings.volunteers_wait = False
        return bool(range_)

    def tidy(self) -> None:
        self._pool.forget_finished()

    def call_in(self, now: float) -> Iterator[Session]:
        """End the loans that are overdue, or late while members idle. Yields their volunteers."""
        has_idle_members = not self._pool and self._members_wait()
        for number, each in list(self._loans.items()):
            if each.is_past_deadline(now) or (has_idle_members and each.is_late(now)):
                has_idle_members = False
                self.close(number, None)
                if standing := self.standings.get(each.session.volunteer):
                    standing.rate, standing.loan_s = standing.rate / 4, policy.FIRST_LOAN_S
                yield each.session

    def reconcile(self) -> None:
        """Lend again what has been discarded, and let go of what another peer holds too."""
        retractions = self.job.results.retractions if self.job.results else 0
        ceded = ranges.intersect(self._holdings.lent, self.local.ceded) if self.local.ceded else ()
        if retractions != self._retractions or ceded:
            self._retractions, self._gaps = retractions, (float("-inf"), ())
            ceded = ranges.subtract(ceded, self._out())
            self._holdings.lent = ranges.subtract(self._holdings.lent, ceded)
            self._pool.rebuild(self._out())

    def wind_up(self) -> list[Session]:
        """Give all that is unfinished back to the members. Returns who has lost a loan."""
        sessions = [self._end(number).session for number in list(self._loans)]
        self._pool.give_to_members(self._holdings.lent)
        self._holdings.volunteers_wait = False
        return list(dict.fromkeys(sessions))

    def _end(self, number: int) -> OpenLoan:
        open_loan = self._loans.pop(number)
        del open_loan.session.loans[number]
        self._lent_ends.discard(open_loan.loan.range.end)
        return open_loan

    def _out(self) -> RangeSet:
        loans = [each.loan.range for each in self._loans.values()]
        return ranges.union(loans + [e.outcome.segment.range for e in self.checks.pending.values()])

    def _idle_workers(self) -> int:
        return self._holdings.workers.idle if self.local.is_able and self.local.may_go_on else 0

    def _members_wait(self) -> bool:
        is_wanted = self._idle_workers() or self.local.policy.has_thieves
        return bool(is_wanted) and not self._holdings.queue

    def _cut(self, volunteer: VolunteerId, halves: bool, now: float) -> Range | None:
        if not self._pool and len(self._holdings.queue) > self._idle_workers():
            self._pool.refill()
        stops = self._stops.get(volunteer, {})
        if not (whole := self._pool.take(stops, self._lent_ends)):
            return None
        # The budget of nodes bounds a loan's time, so its width only decides what others can have.
        # Half is left for them, unless its last loan was too narrow to fill its budget. If every
        # range were halved, volunteers could share out an empty one for ever.
        stops.pop(whole.start, None)
        width = index.exact_width([whole]) / (2 if halves else 1)
        left = self._least_left(whole, width * policy.PARTS_OF_WHAT_IS_LEFT, now)
        range_ = index.front(whole, min(width, left / policy.PARTS_OF_WHAT_IS_LEFT))
        if range_ != whole:
            self._pool.put([Range(range_.end, whole.end)])
        return range_

    def _least_left(self, unfinished: Range, enough: Fraction, now: float) -> Fraction:
        """A lower bound on the width that is left: what remains of the widest gaps."""
        ledger = self.job.ledger
        if now >= self._gaps[0]:
            gaps = ledger.gaps()
            widest = heapq.nlargest(WIDEST_GAPS, gaps, key=breadth)
            self._gaps = now + len(gaps) / GAPS_PER_S, tuple(widest)
        left = Fraction(0)
        for gap in self._gaps[1]:
            left += index.exact_width(ranges.subtract([gap], ledger.coverage))
            if left >= enough:
                break
        return max(left, index.exact_width([unfinished]))
