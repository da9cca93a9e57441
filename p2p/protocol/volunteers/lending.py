"""A member's dealings with volunteers: who is admitted, who gets which loan, and who is shut out.

A volunteer's message is a type of its own, and comes in only through `on_event`. It can change its
own session, and its own returns go to a `Judge`; there is no path from it to anything else.
"""

import itertools
import random
from collections.abc import Iterable, Iterator, Mapping
from typing import Final, NamedTuple

from msgspec.structs import replace

from treeswarm.p2p.protocol import events, messages
from treeswarm.p2p.protocol import volunteer_messages as wire
from treeswarm.p2p.protocol.cluster.membership import Membership
from treeswarm.p2p.protocol.effects import Effect, HangUp, Note, SaveRoster, ToVolunteer
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.loans import Credit, Invitation, Loan, RosterRow
from treeswarm.p2p.protocol.records import (
    Address,
    Gateway,
    JobId,
    PeerId,
    PeerState,
    VolunteerId,
)
from treeswarm.p2p.protocol.volunteers import accounts
from treeswarm.p2p.protocol.volunteers.catalogue import CatalogueEntry
from treeswarm.p2p.protocol.volunteers.checks import CheckRunner
from treeswarm.p2p.protocol.volunteers.judge import Apply, Judge
from treeswarm.p2p.protocol.volunteers.lender import Lender
from treeswarm.p2p.protocol.volunteers.policy import Standing, why_not_lent
from treeswarm.p2p.protocol.volunteers.roster import Roster, RosterSync
from treeswarm.p2p.protocol.volunteers.sessions import Session, Sessions
from treeswarm.p2p.protocol.work.local_job import LocalJob
from treeswarm.p2p.protocol.work.scheduler import Scheduler

MAX_LOANS_AT_ONCE: Final = 64  # In one offer.


class LentJob(NamedTuple):
    lender: Lender
    judge: Judge
    entry: CatalogueEntry


class Lending:
    def __init__(
        self,
        me: PeerState,
        members: Membership,
        work: Scheduler,
        jobs: Mapping[JobId, Job],
        apply: Apply,
        rng: random.Random,
    ) -> None:
        self.addresses: tuple[Address, ...] = ()
        self.roster = Roster()
        self.roster_sync = RosterSync(self.roster, members, me.author)
        self.sessions = Sessions(self.roster, members, rng)
        self.checks = CheckRunner(members, work)
        self._me, self._members, self._work, self._jobs = me, members, work, jobs
        self._apply = apply
        self._rng = rng
        self._lent: dict[JobId, LentJob] = {}
        self._numbers = itertools.count()
        self._hungry: dict[VolunteerId, Session] = {}  # Longest first.
        self._may_lend = False  # Whether anything has happened that could feed them.

    @property
    def gateway(self) -> Gateway | None:
        if not self.roster.invitations:
            return None
        workers = sum(session.workers for session in self.sessions)
        return Gateway(self.addresses, len(self.sessions), min(workers, 1_000_000))

    def on_event(
        self, event: events.FromVolunteer | events.LinkClosed | events.Enrolled, now: float
    ) -> Iterator[Effect]:
        if isinstance(event, events.Enrolled):
            yield from self._enrol(event.rows)
        elif isinstance(event, events.LinkClosed):
            if session := self.sessions.on_link(event.link):
                self._end(session)
        elif isinstance(admitted := self.sessions.admit(event, now), Session):
            yield from self._serve(admitted, event.message, now)
        else:
            yield from self._turn_away(event.link, admitted)

    def on_message(self, sender: PeerId, message: messages.Message, now: float) -> Iterator[Effect]:
        """From another member, or from this one."""
        match message:
            case messages.RosterNews(until):
                yield from self.roster_sync.on_news(sender, until)
            case messages.RosterRequest(since):
                yield self._members.send(sender, self.roster.changes(since))
            case messages.RosterRows():
                yield from self._enrol(message.rows)
                yield from self.roster_sync.on_rows(sender, message)
            case messages.CheckRequest(loan):
                yield from self.checks.on_request(sender, loan)
            case messages.CheckReply(job) if job in self._lent:
                self._may_lend |= bool(message.outcome)
                yield from self._lent[job].judge.on_check(sender, message)

    def on_tick(self, now: float) -> Iterator[Effect]:
        if not self.roster.invitations:
            return
        self._may_lend = True
        for session in self.sessions.silent(now):
            yield from self._turn_away(session.link, None)
        yield from self._follow_jobs()
        for lent in list(self._lent.values()):
            lent.lender.checks.on_tick(now)
            for session in list(lent.lender.call_in(now)):
                self._hungry[session.volunteer] = session
                yield self._offer(session, (), now)
            yield from lent.judge.give_up_checks(now)
            lent.lender.tidy()
        for local in list(self._work.local_jobs.values()):
            for update in accounts.settlements(local.job) if self._settles(local) else ():
                yield from self._apply(update)
        yield from self._enrol(self.roster_sync.take_unentered(now))

    def on_leaving(self) -> Iterator[Effect]:
        while self._lent:
            self._lent.popitem()[1].lender.wind_up()
        yield from self._enrol(self.roster_sync.take_unentered(float("inf")))
        for session in list(self.sessions):
            yield from self._turn_away(session.link, self.sessions.elsewhere())

    def dispatch(self, now: float) -> Iterator[Effect]:
        """Runs after every event, and before the members' own workers are served."""
        if self._lent or self.sessions:
            yield from self._follow_jobs()
            lenders = [lent.lender for lent in self._lent.values()]
            for lender in lenders:
                lender.reconcile()
                self._may_lend |= lender.local.holdings.volunteers_wait and not lender.is_dry
            if [lender for lender in lenders if lender.serve_members()]:
                self._may_lend = True
            elif self._may_lend:
                yield from self._feed_the_hungry(now)
            for lender in lenders:
                yield from lender.checks.dispatch(now, lender.rate or 1)
        yield from self.checks.dispatch(now)
        for lent in self._lent.values():
            self._may_lend |= lent.lender.serve_members()

    # What a judge asks for

    def next_number(self) -> int:
        return next(self._numbers)

    def credit(self, session: Session, seconds: float) -> None:
        self.roster_sync.add_credit(session.blank_credit, seconds)

    def convict(self, session: Session, job: Job) -> Iterator[Effect]:
        if session.volunteer in self.roster.caught:
            return
        invitation = self.roster.invitations[session.key]
        strikes = {self._me.author: invitation.strikes.get(self._me.author, 0) + 1}
        caught = replace(session.blank_credit, caught_in=job.id)
        yield from self._enrol((replace(invitation, strikes=strikes), caught))

    # Volunteers

    def _serve(self, session: Session, message: wire.Request, now: float) -> Iterator[Effect]:
        yield from self._follow_jobs()
        match message:
            case wire.Borrow():
                if session.volunteer not in self.roster.credits:
                    self.credit(session, 0.0)
                if not session.workers:
                    self._take_back(session)
                self._lend_to(session, now)
                unheard = session.loans.keys() - message.holding
                loans = tuple(session.loans[number] for number in sorted(unheard))
                yield self._offer(session, loans, now, self.sessions.other_members())
            case wire.Return(lender, number, outcome):
                loan = session.loans.get(number) if lender == self._me.peer else None
                if loan and outcome:
                    lent = self._lent[loan.job]
                    standing = self._standing(lent.lender, session)
                    yield from lent.judge.on_return(session, standing, loan, outcome, now)
                    yield from self._follow_jobs()
                elif loan:
                    self._lent[loan.job].lender.close(number, None)
                if self.sessions.on_link(session.link):
                    # A loan that is given back is not replaced at once, or that might never end.
                    yield self._offer(session, self._lend_to(session, now) if outcome else (), now)
            case wire.FetchPackage(job, number) if job in self._lent:
                yield ToVolunteer(session.link, self._lent[job].entry.piece(number))

    def _feed_the_hungry(self, now: float) -> Iterator[Effect]:
        self._may_lend = False
        for lent in self._lent.values():
            lent.lender.local.holdings.volunteers_wait = False
        for session in list(self._hungry.values()) if self._lent else ():
            if all(each.lender.local.holdings.volunteers_wait for each in self._lent.values()):
                return
            if loans := self._lend_to(session, now):
                yield self._offer(session, loans, now)

    def _lend_to(self, session: Session, now: float) -> tuple[Loan, ...]:
        lenders = [self._lent[job].lender for job in session.ready if job in self._lent]
        loans: list[Loan] = []
        for lender in sorted(lenders, key=lambda each: each.lent_s):
            standing = self._standing(lender, session)
            while (
                session.is_hungry
                and len(loans) < MAX_LOANS_AT_ONCE
                and lender.may_lend_to(session, standing)
            ):
                if not (loan := lender.lend(session, standing, self.next_number(), now)):
                    lender.local.holdings.volunteers_wait = True
                    break
                loans.append(loan)
        if loans or not session.is_hungry:
            self._hungry.pop(session.volunteer, None)
        if session.is_hungry:
            self._hungry[session.volunteer] = session
        return tuple(loans)

    def _offer(
        self,
        session: Session,
        loans: tuple[Loan, ...],
        now: float,
        members: tuple[tuple[Address, ...], ...] = (),
    ) -> Effect:
        cards = []
        for lender, _, entry in self._lent.values():
            standing, card = lender.standings.get(session.volunteer), entry.card(now)
            why = standing.why_withheld if standing else ""
            cards.append(replace(card, why_withheld=why) if why else card)
        credit = self.roster_sync.credit_of(session.volunteer)
        offer = wire.Offer(
            self._me.peer,
            self._me.name,
            tuple(cards),
            tuple(session.loans),
            loans[:MAX_LOANS_AT_ONCE],
            credit.core_seconds if credit else 0.0,
            self.sessions.poll_s,
            members,
        )
        return ToVolunteer(session.link, offer)

    def _standing(self, lender: Lender, session: Session) -> Standing:
        return lender.standing_of(session.volunteer, self.roster.strikes(session.key))

    def _take_back(self, session: Session) -> None:
        for loan in list(session.loans.values()):
            self._lent[loan.job].lender.close(loan.number, None)

    def _turn_away(self, link: int, why: wire.Reply | None) -> Iterator[Effect]:
        if session := self.sessions.on_link(link):
            self._end(session)
        if why:
            yield ToVolunteer(link, why)
        yield HangUp(link)

    def _end(self, session: Session) -> None:
        for lent in self._lent.values():
            lent.lender.forget(session)
        self._hungry.pop(session.volunteer, None)
        self.sessions.remove(session)
        self._may_lend = True

    # Jobs and the roster

    def _follow_jobs(self) -> Iterator[Effect]:
        """Lend the first few open jobs that can be lent, and no others."""
        local_jobs = self._work.local_jobs
        wanted = [
            local
            for local in (local_jobs.values() if self._lent or self.sessions else ())
            if not (local.holdings.is_closing or local.job.is_searched or why_not_lent(local.job))
        ][: wire.MAX_CARDS]
        for job, lent in list(self._lent.items()):
            if lent.lender.local not in wanted:
                del self._lent[job]
                for session in lent.lender.wind_up():
                    self._hungry[session.volunteer] = session
                    yield self._offer(session, (), float("-inf"))
        for local in wanted:
            if local.job.id not in self._lent:
                lender = Lender(local, self._rng)
                lender.lent_s = min((e.lender.lent_s for e in self._lent.values()), default=0.0)
                judge = Judge(lender, self._apply, self, self._rng)
                self._lent[local.job.id] = LentJob(lender, judge, CatalogueEntry(local.job))

    def _settles(self, local: LocalJob) -> bool:
        """One peer does it for all: the first of those that keep the job's accounts."""
        states, parts = self._members.states, local.holdings.participations()
        others = (peer for peer, part in parts if states[peer].extension and not part.skip_reason)
        return bool(local.job.returns) and all(self._me.peer < peer for peer in others)

    def _enrol(self, rows: Iterable[RosterRow]) -> Iterator[Effect]:
        until, urgent = self.roster.until, self.roster.merge(rows)
        if self.roster.until != until:
            yield SaveRoster(is_urgent=bool(urgent))
        if urgent:
            yield from self.roster_sync.flood_news()
        for row in urgent:
            if isinstance(row, Invitation) and row.is_revoked:
                for session in [each for each in self.sessions if each.key == row.key]:
                    yield from self._turn_away(session.link, wire.Refusal("revoked"))
        if caught := {row.volunteer: row for row in urgent if isinstance(row, Credit)}:
            yield from self._shut_out(caught)

    def _shut_out(self, caught: Mapping[VolunteerId, Credit]) -> Iterator[Effect]:
        """Their work goes from every job, so one that was done with it is taken up again."""
        for row in caught.values():
            if session := self.sessions.of(row.volunteer):
                yield from self._turn_away(session.link, wire.Refusal("caught"))
            if (job := self._jobs.get(row.caught_in)) and job.is_open:
                text = f"the volunteer {row.name} made a false return in {job.title}"
                yield Note(f"{text}; all its work is discarded", warning=True)
        for job in list(self._jobs.values()):
            for update in accounts.discards(job, caught.keys()):
                yield from self._apply(update)
