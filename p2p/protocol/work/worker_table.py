"""What each of a peer's workers is doing, as far as it has reported."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from msgspec.structs import replace

from treeswarm.p2p.index import Range
from treeswarm.p2p.ledger import Ledger
from treeswarm.p2p.protocol.effects import Assign, Effect, Recall
from treeswarm.p2p.protocol.events import Report
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.loans import Loan
from treeswarm.p2p.protocol.records import JobId, Options, PeerId, Schedule, WorkItem
from treeswarm.p2p.protocol.timing import FIRST_CHUNK_BYTES
from treeswarm.p2p.protocol.verification.audit import Check, TreeCheck


class LoanCheck(NamedTuple):
    """Names the search that checks a volunteer's return."""

    lender: PeerId
    number: int


@dataclass(slots=True)
class Assignment:
    """What one busy worker is searching."""

    worker: int
    job: JobId
    range: Range  # What it has left of
    item: WorkItem
    heard: float
    splitting: bool = False
    recalled: bool = False
    void: bool = False  # Its job has begun again since, so whatever it reports is ignored.
    check: Check | TreeCheck | LoanCheck | None = None  # If it checks another's work,
    found: Ledger = field(default_factory=Ledger)  # and its results so far.


class WorkerTable:
    def __init__(self, size: int) -> None:
        self.size = size
        self.paused = False
        self.assignments: dict[int, Assignment] = {}
        self.chunk_bytes: dict[JobId, int] = {}  # Of listings: what suits the link to the writer.

    @property
    def idle(self) -> int:
        return self.size - len(self.assignments)

    def idle_workers(self) -> list[int]:
        return [worker for worker in range(self.size) if worker not in self.assignments]

    def on(self, job: JobId) -> list[Assignment]:
        """The workers that hold a range of a job. One that only checks a sample holds none."""
        return [each for each in self.all_on(job) if not (each.check or each.void)]

    def all_on(self, job: JobId) -> list[Assignment]:
        return [assignment for assignment in self.assignments.values() if assignment.job == job]

    def assign(
        self,
        worker: int,
        job: Job,
        item: WorkItem,
        now: float,
        check: Check | TreeCheck | None = None,
    ) -> Assign:
        self.assignments[worker] = Assignment(worker, job.id, item.range, item, now, check=check)
        options = job.control.options
        if check:  # It must search just the sample.
            options = replace(options, schedule=Schedule())
        lists = bool(job.control.writer)
        chunk_bytes = self.chunk_bytes.get(job.id, FIRST_CHUNK_BYTES)
        return Assign(
            worker,
            job.id,
            item,
            options,
            lists,
            bool(check),
            isinstance(check, TreeCheck),
            chunk_bytes,
        )

    def assign_loan(self, worker: int, lender: PeerId, loan: Loan, now: float) -> Assign:
        item, check = WorkItem(loan.range), LoanCheck(lender, loan.number)
        self.assignments[worker] = Assignment(worker, loan.job, loan.range, item, now, check=check)
        return Assign(worker, loan.job, item, Options(), is_check=True, terms=loan.terms)

    def recall(self, assignments: list[Assignment]) -> Iterator[Effect]:
        for assignment in assignments:
            if not assignment.recalled:
                assignment.recalled = True
                yield Recall(assignment.worker)

    def hear(self, report: Report, now: float) -> Assignment:
        assignment = self.assignments[report.worker]
        assignment.heard, assignment.range = now, report.left or assignment.range
        assignment.splitting &= not (report.spare or report.segment)
        if report.released:
            del self.assignments[report.worker]
        return assignment
