"""The structures that messages and checkpoints carry, with the limits of each field.

A structure travels as the array of its fields. What the first release lacks goes at the end, in a
field named `extension` or after it (see `codec.EXTENSION`), and any other change needs a new
`frames.PROTOCOL`. The same goes for checkpoints, each of which holds a `JobUpdate`.
"""

from functools import cached_property
from typing import Annotated, Any, Final, Literal, TypeAlias, TypeVar

from msgspec import Meta, Struct
from msgspec.structs import replace

from treeswarm.p2p.codec import fingerprint
from treeswarm.p2p.index import END, Index, Range, is_index, is_range
from treeswarm.p2p.ledger import Segment

MAX_PEERS: Final = 10_000
MAX_JOBS: Final = 10_000
MAX_SEGMENTS: Final = 100_000
MAX_SAMPLES: Final = 4_096
MAX_HISTORY: Final = 100_000  # epochs, or submissions, of one job
MAX_DISPUTES: Final = 64
MAX_ADDRESSES: Final = 4
MAX_PRIORITY: Final = 1_000
MAX_PROBLEM_BYTES: Final = 1 << 30
MAX_CODE_BYTES: Final = 1 << 20
MAX_ACCOUNTS: Final = 1_000_000  # in a message; a job keeps far fewer
PIECE_BYTES: Final = 1 << 18  # A larger problem travels in pieces, and is saved apart.
NAME_LENGTH: Final = 64
REASON_LENGTH: Final = 500

# A peer's id is new at every start. Its author is not: that stands for a machine and state folder.
PeerId: TypeAlias = Annotated[str, Meta(pattern=r"\A[0-9a-f]{12}\Z")]
Author: TypeAlias = Annotated[str, Meta(max_length=16)]
JobId: TypeAlias = Annotated[str, Meta(pattern=r"\A[0-9a-f]{16}\Z")]
VolunteerId: TypeAlias = Annotated[str, Meta(pattern=r"\A[0-9a-f]{16}\Z")]
Address: TypeAlias = Annotated[str, Meta(max_length=300)]
Name: TypeAlias = Annotated[str, Meta(max_length=NAME_LENGTH)]
EpochName: TypeAlias = Name
Reason: TypeAlias = Annotated[str, Meta(max_length=REASON_LENGTH)]
Count: TypeAlias = Annotated[int, Meta(ge=0)]
Version: TypeAlias = Annotated[int, Meta(ge=0, le=2**62)]
Amount: TypeAlias = Annotated[float, Meta(ge=0, le=1e30)]
Small: TypeAlias = Annotated[int, Meta(ge=0, le=1_000_000)]
Positive: TypeAlias = Annotated[int, Meta(ge=1, le=10**12)]
Share: TypeAlias = Annotated[float, Meta(ge=0, le=1)]
Item = TypeVar("Item")
Series: TypeAlias = Annotated[tuple[Item, ...], Meta(max_length=1_024)]
Ranges: TypeAlias = Annotated[tuple[Range, ...], Meta(max_length=MAX_SEGMENTS)]
Segments: TypeAlias = Annotated[tuple[Segment, ...], Meta(max_length=MAX_SEGMENTS)]

ANYONE: Final[Author] = ""  # The author of results in a job that is not verified.


class Fields(Struct, frozen=True, array_like=True):
    """The base of every structure here."""


def as_reason(text: str) -> Reason:
    """Text that any peer can read. A file's name may have bytes that are not UTF-8."""
    return text.encode(errors="backslashreplace").decode()[:REASON_LENGTH]


def check_ranges(ranges: tuple[Range, ...]) -> None:
    if not all(map(is_range, ranges)):
        raise ValueError("not a range of indices")


class Spec(Fields, frozen=True, dict=True):
    """What a job is. Its hash is the job's id."""

    family: Name
    tree_version: Version
    problem: bytes
    listing: Name = ""  # If its objects are to be written down: a token for where.

    @cached_property
    def id(self) -> JobId:
        plain = self.family, self.tree_version, self.problem
        return fingerprint(self if self.listing else plain)


class Manifest(Fields, frozen=True):
    """Stands for a spec whose problem is too large for a message."""

    spec: Spec  # Its problem is left empty.
    size: Annotated[int, Meta(ge=1, le=MAX_PROBLEM_BYTES)]


class Schedule(Fields, frozen=True, order=True):
    """How a job's work is shared out and done. docs/guides/schedules.md explains each field."""

    name: Literal["steal", "static", "modulo", "server", "jump", "budget"] = "steal"
    share: Literal["global", "worker", "task"] = "global"
    slice_s: Annotated[float, Meta(ge=1e-4, le=10)] = 0.01
    attempts: Small = 2
    side: Annotated[int, Meta(ge=2, le=MAX_PEERS)] = 2
    dimensions: Annotated[int, Meta(ge=1, le=32)] = 32
    depth: Small = 2
    chunk: Positive = 1
    max_depth: Small = 2
    max_nodes: Positive = 5_000
    scale: Annotated[int, Meta(ge=1, le=1_000_000)] = 40
    lmin: Small = 1
    lmax: Small = 3
    prune: Literal["none", "leaves", "paths"] = "none"
    tuning: Annotated[tuple[tuple[Name, Name], ...], Meta(max_length=64)] = ()  # For the family.

    @property
    def has_tasks(self) -> bool:
        """Whether the tree is cut into tasks beforehand, at the nodes of `depth`."""
        return self.name not in ("steal", "budget")


class Options(Fields, frozen=True, order=True):
    """How a job is run. None of it changes the answer."""

    priority: Annotated[int, Meta(ge=1, le=MAX_PRIORITY)] = 1
    verify: Share = 0.0
    schedule: Schedule = Schedule()
    trace: bool = False


class JobControl(Fields, frozen=True):
    """A job's state and options, which follow from its `History`. Released peers have only this."""

    epoch: Version = 0  # The epoch counter. A released peer discards its results when it rises.
    version: Version = 0
    state: Literal["running", "cancelled", "failed"] = "running"
    reason: Reason = ""
    options: Options = Options()
    writer: Name = ""  # In a listing: the peer that writes, once any optimum has been found.

    def merged(self, other: "JobControl") -> "JobControl":
        """The later epoch, with the later version: a writer's return must not undo a cancel."""
        epoch, writer = max((self.epoch, self.writer), (other.epoch, other.writer))
        latest = other if other.outranks(self) else self
        return replace(latest, epoch=epoch, writer=writer)

    def outranks(self, other: "JobControl") -> bool:
        mine, theirs = ((c.version, c.state, c.reason, c.options) for c in (self, other))
        return mine > theirs


class Epoch(Fields, frozen=True):
    """One start of a job's search. Results and claimed knowledge each belong to an epoch."""

    counter: Version = 0  # The highest epoch counter that it has been announced under.
    fingerprints: Series[Name] = ()  # Of the code that it was submitted with. Two are a dispute.
    barred: Annotated[dict[Author, Name], Meta(max_length=MAX_PEERS)] = {}  # From its start.
    earlier_root: Series[Any] = ()  # If it checks a finished epoch: that one's root result.


class Submission(Fields, frozen=True):
    """One peer's latest submission of a job."""

    version: Version = 0  # The control's, when it was made.
    options: Options = Options()
    ended: Literal["", "replaced", "cancelled", "removed"] = ""
    attempt: Version = 0  # Raised to overrule a failure that one peer declared alone.
    failure: Reason = ""
    failed_alone: Name = ""  # That peer, if no other has confirmed the failure.


class History(Fields, frozen=True):
    """What commands have done to a job. `history.py` has the rules."""

    epochs: Annotated[dict[EpochName, Epoch], Meta(max_length=MAX_HISTORY)] = {}  # That stand.
    discarded: Annotated[dict[EpochName, Reason], Meta(max_length=MAX_HISTORY)] = {}  # And by whom.
    floor: Version = 0  # Epochs that were last announced under a lower counter are discarded too.
    submissions: Annotated[dict[Name, Submission], Meta(max_length=MAX_HISTORY)] = {}
    ticket: Version = 0  # Its place among jobs that have had equal time.
    is_corrected: bool = False  # Whether its steps may mean something else in the first release.


class Dispute(Fields, frozen=True, order=True):
    """Proof that some result is wrong. It stands while all those ledgers do."""

    owners: Annotated[tuple[tuple[EpochName, Author], ...], Meta(max_length=MAX_PEERS)]
    is_about_witness: bool = False


# For the start of a range: each author's name, and its hash of the tree there.
TreeVotes: TypeAlias = Annotated[
    dict[Index, Annotated[dict[Author, tuple[Name, Version]], Meta(max_length=MAX_PEERS)]],
    Meta(max_length=MAX_DISPUTES),
]


class NodeCounts(Fields, frozen=True):
    """An author's nodes by kind, without any that the first release searched."""

    entered: Count = 0
    refused: Count = 0


class WorkStats(Fields, frozen=True):
    """What one author has put into one job. Every number only grows."""

    name: Name
    epoch: Version = 0
    nodes: Count = 0
    steals: Count = 0
    busy_s: Amount = 0.0  # Summed over its workers, like the next.
    present_s: Amount = 0.0
    elapsed_s: Amount = 0.0  # The job's running time, as far as this author has seen.
    extension: NodeCounts | None = None


class SkipReason(Fields, frozen=True):
    """Why a peer skips a job."""

    reason: Reason
    raised: bool = False  # Whether its kernel failed,
    fault: Range | None = None  # and in which range, if it got that far.


class JobParticipation(Fields, frozen=True):
    """A peer's part in one job."""

    stats: WorkStats
    held: Ranges = ()
    able: bool = False
    skip_reason: SkipReason | None = None
    rate: Amount = 0.0  # Nodes a second.

    def __post_init__(self) -> None:
        check_ranges(self.held)


class Gateway(Fields, frozen=True):
    """A peer's part in lending. Every peer that has one can check a volunteer's return."""

    addresses: Annotated[tuple[Address, ...], Meta(max_length=MAX_ADDRESSES)] = ()
    volunteers: Small = 0  # That are linked to it,
    workers: Small = 0  # and their workers.


class Pause(Fields, frozen=True):
    """Why a peer takes no work. It is only for showing, so clocks need not agree."""

    cause: Name  # One word, for programs.
    reason: Reason
    until: Annotated[float, Meta(ge=0, le=1e10)] | None = None  # Unix time.


class PeerState(Fields, frozen=True):
    """What a peer says about itself. The state with the highest version is the newest."""

    peer: PeerId
    author: Author
    name: Name
    addresses: Annotated[tuple[Address, ...], Meta(max_length=MAX_ADDRESSES)]
    workers: Annotated[int, Meta(ge=0, le=100_000)]
    version: Version = 0
    status: Literal["working", "paused", "left"] = "working"
    participations: Annotated[dict[JobId, JobParticipation], Meta(max_length=MAX_JOBS)] = {}
    extension: Gateway | None = None  # Once the swarm has invited volunteers.
    pause: Pause | None = None


class PeerUpdate(Fields, frozen=True):
    """A peer's state and its age. Ages travel, and times do not, so clocks need not agree."""

    state: PeerState
    age_s: Amount = 0.0


class AuditSample(Fields, frozen=True):
    """A range that its author has put up to be searched again, and everyone's results for it."""

    number: Version
    range: Range
    nodes: Count
    votes: Annotated[dict[Author, tuple[Any, ...]], Meta(max_length=MAX_PEERS)]


class SampleLog(Fields, frozen=True):
    """The samples of one peer's work. Those before `passed` are settled, and are forgotten."""

    author: Author
    name: Name
    searched: Count = 0  # All its nodes, sampled or not.
    passed: Version = 0
    passed_nodes: Count = 0
    samples: Annotated[tuple[AuditSample, ...], Meta(max_length=MAX_SAMPLES)] = ()


class Forecast(Fields, frozen=True, order=True):
    """Where a tree's work lies, from sampling it. The one that took the most sampling wins."""

    sampled_s: Amount
    nodes: Annotated[float, Meta(ge=0, le=1e300)]
    quantiles: Annotated[tuple[Share, ...], Meta(min_length=2, max_length=1_025)]


class Trace(Fields, frozen=True):
    """How one peer's part in a job went. `node.monitoring.tracing` explains the fields."""

    version: Version
    name: Name
    step_s: Amount
    busy: Series[Amount]
    pending: Series[Amount]
    sizes: Series[Count]
    depth_step: Positive
    depths: Series[Count]
    bounds: Series[tuple[Amount, float]]
    searching_s: Amount
    sharing_s: Amount
    idle_s: Amount
    steals: Count
    sent_bytes: Count
    generated: Count
    useful: Count
    schedule: Schedule = Schedule()


class Code(Fields, frozen=True, order=True):
    """The source of a user's search, which only runners open. The latest submission's stands."""

    serial: Version
    digest: Name  # Of the content.
    content: Annotated[bytes, Meta(max_length=MAX_CODE_BYTES)]


class Account(Fields, frozen=True):
    """All that one lender has accepted from one volunteer."""

    volunteer: VolunteerId
    serial: Version  # The lender's number for its latest change.
    segments: Segments
    nodes: Count
    checked_nodes: Count


class Settlement(Fields, frozen=True, order=True):
    """A lender's accounts up to `floor` have been moved to the members' ledger, to save room."""

    floor: Version = 0
    nodes: Count = 0
    checked_nodes: Count = 0


class ReturnLog(Fields, frozen=True):
    """One lender's accounts that have changed after `since` and up to `until`, oldest first."""

    since: Version
    until: Version
    accounts: Annotated[tuple[Account, ...], Meta(max_length=MAX_ACCOUNTS)] = ()
    settlement: Settlement = Settlement()


class ReturnsPart(Fields, frozen=True):
    """Volunteers' results in an update. `returns.py` has the rules."""

    logs: Annotated[dict[PeerId, ReturnLog], Meta(max_length=MAX_PEERS)] = {}
    discarded: Annotated[tuple[VolunteerId, ...], Meta(max_length=MAX_ACCOUNTS)] = ()
    is_void: bool = False


class ReturnsSummary(Fields, frozen=True):
    heads: dict[PeerId, tuple[Version, Version]]  # Each lender's `until`, and its `floor`.
    verdicts: Name  # A fingerprint of what is discarded.


class EpochSummary(Fields, frozen=True):
    claims: Name  # Their fingerprint.
    coverage: dict[Author, Ranges] | None = None  # None: the summary's own.
    extension: ReturnsSummary | None = None


class SummaryExtension(Fields, frozen=True):
    verdicts: Name  # A fingerprint of the history, the disputes and the votes on the tree.
    epochs: dict[EpochName, EpochSummary]
    root: Name = ""  # A fingerprint of the root's result, once there is one.
    extension: tuple[Version, Name] | None = None  # The serial and digest of its code.


class Summary(Fields, frozen=True):
    """Enough of one peer's replica of a job for another to tell what it lacks."""

    control: JobControl
    knowledge: Name  # Its fingerprint.
    coverage: dict[Author, Ranges] | None  # None: this peer cannot read the job's results.
    sample_logs: dict[PeerId, Name] = {}  # Their fingerprints.
    distrusted: tuple[Author, ...] = ()
    sampled_s: Amount = 0.0  # Of its forecast.
    traces: dict[PeerId, Version] = {}
    extension: SummaryExtension | None = None


class EpochPart(Fields, frozen=True):
    """One epoch's share of an update."""

    claims: Any = None  # Its knowledge, if some of that is only claimed.
    ledgers: Annotated[dict[Author, Segments], Meta(max_length=MAX_PEERS)] | None = (
        None  # None: the update's own.
    )
    extension: ReturnsPart | None = None


class JobExtension(Fields, frozen=True):
    history: History
    parts: Annotated[dict[EpochName, EpochPart], Meta(max_length=MAX_HISTORY)] = {}
    disputes: Annotated[tuple[Dispute, ...], Meta(max_length=MAX_DISPUTES)] = ()
    tree_votes: TreeVotes = {}
    root: Series[Any] = ()  # The root's result, if all the ledgers are here and give one.
    extension: Code | None = None

    def __post_init__(self) -> None:
        if not all(is_index(start) and start != END for start in self.tree_votes):
            raise ValueError("not an index")


class JobUpdate(Fields, frozen=True):
    """Part or all of one peer's replica of a job.

    Segments never travel without the knowledge that pruned them, or the logs of their samples.
    """

    job: JobId
    control: JobControl
    spec: Spec | None = None
    knowledge: Any = None
    ledgers_by_author: Annotated[dict[Author, Segments], Meta(max_length=MAX_PEERS)] = {}
    stats: Annotated[dict[Author, WorkStats], Meta(max_length=MAX_PEERS)] = {}
    sample_logs: Annotated[dict[PeerId, SampleLog], Meta(max_length=MAX_SEGMENTS)] = {}
    distrusted: Annotated[dict[Author, Name], Meta(max_length=MAX_PEERS)] = {}
    forecast: Forecast | None = None
    traces: Annotated[dict[PeerId, Trace], Meta(max_length=MAX_PEERS)] = {}
    manifest: Manifest | None = None
    extension: JobExtension | None = None


class WorkItem(Fields, frozen=True):
    """A range on its way to a worker, with the hash of the tree at its start if that is known."""

    range: Range
    tree_hash: Version | None = None
    worker: Small | None = None  # The one worker that may have it, in a static schedule.
    max_nodes: Version = 0  # Its budget, in mts's sense; 0 is no limit.
    max_depth: Small = 0
    extension: tuple[Author, Name] | None = None  # Whose `tree_hash` it is.

    def __post_init__(self) -> None:
        check_ranges((self.range,))
