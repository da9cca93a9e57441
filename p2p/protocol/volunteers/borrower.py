"""A volunteer, as a pure state machine: it links to one member at a time, and searches its loans.

Nothing here protects the answer. A stranger may run any program in its place.
"""

import random
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Final

from treeswarm.p2p import codec
from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol import volunteer_messages as wire
from treeswarm.p2p.protocol.effects import Assign, Close, Effect, Note, Prepare, Recall, ToMember
from treeswarm.p2p.protocol.loans import Loan
from treeswarm.p2p.protocol.records import Address, JobId, Options, PeerId, WorkItem
from treeswarm.p2p.protocol.volunteers.checks import outcome_of
from treeswarm.p2p.protocol.volunteers.downloads import BorrowedJob

ANSWER_WITHIN_S: Final = 6.0
FIRST_ANSWER_WITHIN_S: Final = 3.0
MAX_RETRY_S: Final = 15.0
MAX_KNOWN_MEMBERS: Final = 64
TOO_LARGE: Final = "its results are too large for a volunteer to return"


@dataclass(slots=True)
class HeldLoan:
    loan: Loan
    worker: int | None = None
    returned: wire.Return | None = None  # Until the member has heard of it.


class Borrower:
    def __init__(
        self,
        token: bytes,
        name: str,
        workers: int,
        members: Iterable[tuple[Address, ...]],
        rng: random.Random,
    ) -> None:
        """`members` are tried in turn. The `token` is this volunteer's own lasting secret."""
        self.name, self.workers = name, workers
        self.members = list(members)  # The first is the one that it is linked to, or is trying.
        self.jobs: dict[JobId, BorrowedJob] = {}
        self.offer: wire.Offer | None = None  # The latest, while it is linked.
        self.core_seconds = 0.0
        self.refusal: str | None = None  # Why no member will have it. It then does nothing more.
        self.is_paused = False
        self.busy: dict[int, HeldLoan] = {}  # By worker.
        self._token = token
        self._rng = rng
        self._link = 0
        self._lender: PeerId | None = None
        self._loans: dict[int, HeldLoan] = {}
        self._failures = 0
        self._may_move = True
        self._poll_at = float("-inf")
        self._answer_by: float | None = None
        self._now = 0.0

    @property
    def wake_at(self) -> float:
        """No `Tick` before this time has any effect."""
        return min(self._poll_at, self._answer_by or self._poll_at)

    def handle(self, event: events.Event, now: float) -> list[Effect]:
        self._now = now
        effects = [*self._on_event(event), *self._assign()]
        if self._answer_by is not None and now >= self._answer_by:
            self._move_on()
        if now >= self._poll_at and not self.refusal:
            effects += self._poll()
        return effects

    def _on_event(self, event: events.Event) -> Iterator[Effect]:
        match event:
            case events.FromMember(link, message) if link == self._link and not self.refusal:
                yield from self._on_reply(message)
            case events.LinkClosed(link) if link == self._link and not self.refusal:
                self._move_on()
            case events.Prepared(job, skip_reason) if job in self.jobs:
                self.jobs[job].is_ready = not skip_reason
                yield from self._skip(job, skip_reason.reason) if skip_reason else ()
                self._poll_soon()
            case events.Report() if event.released:
                yield from self._on_released(event)
            case events.Paused(paused) if paused != self.is_paused:
                self.is_paused = paused
                yield from self._drop(list(self._loans) if paused else ())
                self._poll_soon()

    def _on_reply(self, message: wire.Reply) -> Iterator[Effect]:
        match message:
            case wire.Offer():
                yield from self._on_offer(message)
            case wire.PackagePiece(job) if job in self.jobs and self.jobs[job].take(message):
                yield from self._fetch_or_prepare(self.jobs[job])
            case wire.Redirect(addresses):
                is_first, self._may_move = self._may_move, False
                self._move_on()
                if addresses:
                    self.members = [addresses, *(e for e in self.members if e != addresses)]
                    self._poll_at = self._now if is_first else self._poll_at
            case wire.Refusal(cause):
                self.refusal, self.offer = cause, None
                self._poll_at, self._answer_by = float("inf"), None
                yield from self._drop(list(self._loans))

    def _on_offer(self, offer: wire.Offer) -> Iterator[Effect]:
        if offer.lender != self._lender:
            yield from self._drop(list(self._loans))
            yield Note(f"borrowing from {offer.name}")
        if not self.offer:  # On a new link, it can now say what it has finished meanwhile.
            yield from self._repeat_requests()
        self.offer, self._lender, self.core_seconds = offer, offer.lender, offer.core_seconds
        self._failures, self._answer_by, self._may_move = 0, None, False
        others = (each for each in offer.members if each)
        self.members = list(dict.fromkeys([*self.members[:1], *others, *self.members]))
        del self.members[MAX_KNOWN_MEMBERS:]
        yield from self._drop(self._loans.keys() - offer.standing)
        yield from self._follow(offer.jobs)
        for loan in offer.loans:
            if loan.number not in self._loans and not self.is_paused:
                held = self._loans[loan.number] = HeldLoan(loan)
                if not (loan.job in self.jobs and self.jobs[loan.job].is_ready):
                    yield self._return(held, wire.Return(offer.lender, loan.number, None))

    def _follow(self, cards: tuple[wire.JobCard, ...]) -> Iterator[Effect]:
        packages = {card.job: card.package for card in cards}
        for job, known in list(self.jobs.items()):
            if packages.get(job) != known.card.package:
                yield from self._drop([n for n, e in self._loans.items() if e.loan.job == job])
                del self.jobs[job]
                yield Close(job)
        for card in cards:
            if card.job in self.jobs:
                self.jobs[card.job].card = card
            else:
                self.jobs[card.job] = BorrowedJob(card)
                yield from self._fetch_or_prepare(self.jobs[card.job])

    def _fetch_or_prepare(self, job: BorrowedJob) -> Iterator[Effect]:
        if request := job.next_request:
            yield self._send(request)
        elif job.package and self.workers:
            yield Prepare(job.card.job, job.card.package, job.package.fingerprint)

    def _assign(self) -> Iterator[Effect]:
        idle = (worker for worker in range(self.workers) if worker not in self.busy)
        waiting = [e for e in self._loans.values() if e.worker is None and not e.returned]
        for held, worker in zip(waiting, idle, strict=False):
            self.busy[worker], held.worker, loan = held, worker, held.loan
            item = WorkItem(loan.range)
            yield Assign(worker, loan.job, item, Options(), is_check=True, terms=loan.terms)

    def _on_released(self, report: events.Report) -> Iterator[Effect]:
        held = self.busy.pop(report.worker)
        loan, outcome, held.worker = held.loan, outcome_of(report), None
        if self._loans.get(loan.number) is not held or not self._lender:
            return
        if outcome and len(codec.pack(outcome)) > loan.max_bytes:
            outcome = None
            yield from self._skip(loan.job, TOO_LARGE)
        elif report.skip_reason:
            yield from self._skip(loan.job, report.skip_reason.reason)
        request = self._return(held, wire.Return(self._lender, loan.number, outcome))
        if self.offer:
            self._answer_by = self._answer_by or self._now + ANSWER_WITHIN_S
            yield request

    def _return(self, held: HeldLoan, returned: wire.Return) -> Effect:
        held.returned = returned
        return self._send(returned)

    def _skip(self, job: JobId, reason: str) -> Iterator[Effect]:
        known = self.jobs[job]
        if not known.skip_reason:
            yield Note(f"skipping {known.card.title}: {reason}", warning=True)
        known.is_ready, known.skip_reason = False, known.skip_reason or reason
        self._poll_soon()

    def _drop(self, numbers: Iterable[int]) -> Iterator[Effect]:
        for held in [self._loans.pop(number) for number in list(numbers)]:
            if held.worker is not None:
                yield Recall(held.worker)

    def _poll(self) -> Iterator[Effect]:
        ready = tuple(job for job, each in self.jobs.items() if each.is_ready)
        workers = 0 if self.is_paused else min(self.workers, wire.MAX_WORKERS)
        holding = tuple(self._loans)[: wire.MAX_WORKERS]
        yield self._send(
            wire.Borrow(self._token, self.name, workers, ready, holding, self._may_move)
        )
        if self.offer:
            yield from self._repeat_requests()
        patience_s = ANSWER_WITHIN_S if self.offer else FIRST_ANSWER_WITHIN_S + self._failures / 2
        self._answer_by = self._answer_by or self._now + min(patience_s, MAX_RETRY_S)
        poll_s = self.offer.poll_s if self.offer else FIRST_ANSWER_WITHIN_S
        self._poll_at = self._now + max(poll_s, 0.1) * self._rng.uniform(0.8, 1.0)

    def _repeat_requests(self) -> Iterator[Effect]:
        yield from (self._send(each.returned) for each in self._loans.values() if each.returned)
        yield from (self._send(request) for e in self.jobs.values() if (request := e.next_request))

    def _poll_soon(self) -> None:
        if self.offer:
            self._poll_at = self._now

    def _move_on(self) -> None:
        """Its loans are searched on meanwhile, in case the same member is the next to answer."""
        # A link that worked may only have been cut, so that member is tried once more.
        if not self.offer:
            self.members = self.members[1:] + self.members[:1]
        self._failures += 1
        rounds = max(0, self._failures - 1) // len(self.members)
        wait_s = min(0.25 * rounds, MAX_RETRY_S) * self._rng.uniform(0.5, 1.0)
        self._link, self.offer, self._answer_by = self._link + 1, None, None
        self._poll_at = self._now + wait_s

    def _send(self, request: wire.Request) -> Effect:
        return ToMember(self._link, self.members[0], request)
