"""The events that happen to a peer: all its input."""

from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

from treeswarm.p2p.index import Index, Range
from treeswarm.p2p.ledger import Segment
from treeswarm.p2p.protocol.loans import InviteKey, RosterRow
from treeswarm.p2p.protocol.messages import Fragment, Message
from treeswarm.p2p.protocol.records import (
    Address,
    Forecast,
    JobId,
    JobUpdate,
    Options,
    Pause,
    PeerId,
    SkipReason,
    Spec,
    Trace,
    WorkItem,
)
from treeswarm.p2p.protocol.volunteer_messages import Reply, Request


class Lines(Protocol):
    """Bytes that never change. A driver may keep them on disk."""

    def __len__(self) -> int: ...
    def __getitem__(self, part: slice, /) -> bytes: ...


@dataclass(frozen=True, slots=True)
class Tick:
    """Time has passed. Drivers send one every `timing.TICK_S`."""


@dataclass(frozen=True, slots=True)
class Received:
    sender: PeerId
    message: Message


@dataclass(frozen=True, slots=True)
class FromVolunteer:
    link: int  # The driver never gives two links one number.
    key: InviteKey  # That the link was opened with, as the transport has proved.
    message: Request
    unix_time: float  # Only for the invite's expiry.


@dataclass(frozen=True, slots=True)
class FromMember:
    """To a volunteer."""

    link: int
    message: Reply


@dataclass(frozen=True, slots=True)
class LinkClosed:
    """A link between a volunteer and a member has been lost or refused."""

    link: int


@dataclass(frozen=True, slots=True)
class GatewayOpened:
    addresses: tuple[Address, ...]  # At which this peer now takes volunteers.


@dataclass(frozen=True, slots=True)
class Enrolled:
    """Rows for the roster: a new invite, a revoked one, or all that were saved."""

    rows: tuple[RosterRow, ...]


@dataclass(frozen=True, slots=True)
class Unreadable:
    """A frame arrived that holds no message."""

    reason: str


@dataclass(frozen=True, slots=True)
class Restored:
    """A checkpoint was read."""

    saved: JobUpdate


@dataclass(frozen=True, slots=True)
class Supplied:
    """A job is about to be announced, and its problem need not be fetched."""

    spec: Spec


@dataclass(frozen=True, slots=True)
class Submitted:
    spec: Spec
    options: Options
    knowledge: Any = None
    saved: tuple[JobUpdate, ...] = ()  # Checkpoints of this job, to go on from.
    fresh: bool = False
    kept: tuple[str, ...] = ()  # The options that stay as they are, if the job is known.
    fingerprint: str = ""  # Of a user's code: deeper than the job's id.
    code: bytes = b""  # Its source, which goes to every peer with the job.


@dataclass(frozen=True, slots=True)
class Cancelled:
    job: JobId


@dataclass(frozen=True, slots=True)
class Removed:
    job: JobId


@dataclass(frozen=True, slots=True)
class Refuted:
    """The job's code has shown that a witness in its knowledge does not hold."""

    job: JobId
    epoch: str


@dataclass(frozen=True, slots=True)
class Corrected:
    """The job's kernel says that its steps may mean something else in the first release."""

    job: JobId


@dataclass(frozen=True, slots=True)
class Failed:
    job: JobId
    reason: str


@dataclass(frozen=True, slots=True)
class Claimed:
    """This peer is a listing's writer."""

    job: JobId
    saved: JobUpdate | None  # As last `Synced`, if the file still holds that.
    optimises: bool


@dataclass(frozen=True, slots=True)
class Written:
    """The answer to `Write`."""

    job: JobId
    range: Range


@dataclass(frozen=True, slots=True)
class Spooled:
    """The answer to `Spool`."""

    sender: PeerId
    fragment: Fragment


@dataclass(frozen=True, slots=True)
class Synced:
    """What `ListingCommitter.written` gave earlier would now outlive a crash."""

    saved: JobUpdate


@dataclass(frozen=True, slots=True)
class Prepared:
    """The answer to `Prepare`: the kernel is ready, unless there is a reason to skip."""

    job: JobId
    skip_reason: SkipReason | None = None
    cuts: tuple[Index, ...] = ()  # Where each task starts, if the schedule has tasks.


@dataclass(frozen=True, slots=True)
class Report:
    """A worker's word: now and then, and at once after a discovery, a `Split` or a `Recall`."""

    worker: int
    job: JobId
    left: Range | None  # What it has still to search.
    released: bool = False  # It is idle now, and what is left is the peer's again.
    segment: Segment | None = None
    knowledge: Any = None
    spare: tuple[WorkItem, ...] = ()  # What a `Split` cut off, or a budget left unexplored.
    nodes: int = 0
    busy_s: float = 0.0
    skip_reason: SkipReason | None = None
    lines: bytes = b""  # In a listing: the objects in the segment.
    detail: Any = None  # For the node's trace. The peer does not look at it.
    tree_hash: int | None = None  # Its own, if that is not the item's, or if it `only_hashes`.
    spools: tuple[Any, ...] = ()  # More `Lines` of the segment. From a runner: their files' names.
    refused: int | None = None  # How many of the nodes were refused children, if it can tell.
    kernel_version: str = ""  # In the last report on a loan.


@dataclass(frozen=True, slots=True)
class Observed:
    """The node has something to add to a job's replica: a forecast, its trace, or knowledge that
    a runner has completed. That is ignored unless the peer still works in the same epoch."""

    job: JobId
    forecast: Forecast | None = None
    trace: Trace | None = None
    knowledge: Any = None
    epoch: str = ""


@dataclass(frozen=True, slots=True)
class Paused:
    paused: bool
    why: Pause | None = None


@dataclass(frozen=True, slots=True)
class Moved:
    addresses: tuple[Address, ...]


@dataclass(frozen=True, slots=True)
class Leaving:
    """The last event. Pause first, so that the workers have reported."""


Event: TypeAlias = (
    Tick
    | Received
    | FromVolunteer
    | FromMember
    | LinkClosed
    | GatewayOpened
    | Enrolled
    | Unreadable
    | Restored
    | Supplied
    | Submitted
    | Cancelled
    | Removed
    | Refuted
    | Corrected
    | Failed
    | Claimed
    | Written
    | Spooled
    | Synced
    | Prepared
    | Report
    | Observed
    | Paused
    | Moved
    | Leaving
)
