"""Which jobs are lent, how large a loan is, and which returns are checked."""

from dataclasses import dataclass
from typing import Final

from treeswarm.p2p.protocol.job import Job

CHECKED_SHARE: Final = 0.05  # Of a trusted volunteer's returns, unless `--verify` asks for more.
# A newcomer is trusted once so many of its loans have passed, with so much of a member's time.
FIRST_LOANS: Final = 3
FIRST_SECONDS: Final = 3.0
MAX_PROBATION: Final = 4  # Each lie under an invite asks for that once more, up to so many times.

FIRST_LOAN_S: Final = 0.25
MAX_LOAN_S: Final = 180.0
SCARCE_LOAN_S: Final = 1.0
LOANS_PER_RUNNING_TIME: Final = 8  # A young job may be a short one, so its loans are short.
PARTS_OF_WHAT_IS_LEFT: Final = 20
MAX_DELAY_S: Final = 5.0  # A loan that is back within this is not followed by a smaller one.
SLICE_S: Final = 0.02
MAX_SPEED: Final = 4  # Times a member's. It bounds how long a check can take.
MAX_SLOWNESS: Final = 16  # Times a member's time for one node. It bounds how long a loan is out.

MAX_LOANS: Final = 8_192  # of one job at one member
MAX_NEWCOMERS_LOANS: Final = 8
MAX_WAITING_CHECKS: Final = 8  # Lending waits while more than these have no member to do them.
MAX_PENDING_BYTES: Final = 8 << 20  # of the returns that await their checks
SMALL_OUTCOME_BYTES: Final = 16 << 10
MAX_DISCARDED: Final = 1_000  # volunteers in one job. Their names go with every update.
MAX_ACCOUNT_BYTES: Final = 2 << 20  # An account travels whole, so it must fit in a message.
KEPT_SEGMENTS: Final = 20_000  # in the accounts of one job. Past this, the oldest are settled.


def why_not_lent(job: Job) -> str | None:
    if not (job.rules and job.results):
        return "this member cannot read its results"
    if job.spec.listing:
        return "a listing's lines cannot be taken back once they are written"
    if reason := job.rules.why_not_lent(job.control.options.schedule.tuning):
        return reason
    if job.control.options.schedule.name != "steal":
        return "only jobs with the `steal` schedule are lent"
    if job.audit.distrusted:
        return "a member was caught miscounting in it, so its checks of volunteers do not count"
    if any(returns.is_void for returns in job.returns.values()):
        return "its final check failed with the volunteers' results, so the members redo them"
    if sum(len(returns.discarded) for returns in job.returns.values()) >= MAX_DISCARDED:
        return "too many volunteers have made false returns in it"
    return None


@dataclass(slots=True)
class Standing:
    """What one member has seen of one volunteer in one job."""

    strikes: int  # Against its invite, when its probation began.
    passed: int = 0
    passed_s: float = 0.0
    kernel_version: str = ""  # Under which it passed.
    pending: int = 0  # Its returns that await their checks.
    loan_s: float = FIRST_LOAN_S
    rate: float = 0.0  # Nodes a second, by this member's clock.
    has_filled_loan: bool = True  # Whether its last loan ended by its budget.
    why_withheld: str = ""

    @property
    def is_trusted(self) -> bool:
        times = min(1 + self.strikes, MAX_PROBATION)
        return self.passed >= FIRST_LOANS * times and self.passed_s >= FIRST_SECONDS * times

    def begin_probation(self, strikes: int) -> None:
        self.strikes, self.passed, self.passed_s, self.loan_s = strikes, 0, 0.0, FIRST_LOAN_S

    def note_pass(self, kernel_version: str, seconds: float) -> None:
        if kernel_version != self.kernel_version:
            self.kernel_version, self.passed, self.passed_s = kernel_version, 0, 0.0
        self.passed, self.passed_s = self.passed + 1, self.passed_s + seconds

    def note_full_loan(self, nodes: int, took_s: float, job_s: float) -> None:
        """It has spent a loan's budget, so the next may be longer."""
        growth, longest_s = (4, MAX_LOAN_S) if self.is_trusted else (2, FIRST_SECONDS / 2)
        fitting_s = max(2 * FIRST_LOAN_S, job_s / LOANS_PER_RUNNING_TIME)
        self.loan_s = min(growth * self.loan_s, longest_s, fitting_s)
        if took_s < MAX_DELAY_S:
            # Most of that time may be delay, and smaller loans would only add to a member's load.
            took_s = min(took_s, self.loan_s)
        self.rate = nodes / max(took_s, 1e-3)
