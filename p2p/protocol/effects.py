"""The effects that a peer asks of its driver: all its output."""

from dataclasses import dataclass
from typing import Any, TypeAlias

from treeswarm.p2p.protocol.loans import Terms
from treeswarm.p2p.protocol.messages import Chunk, Fragment, Message
from treeswarm.p2p.protocol.records import Address, JobId, JobUpdate, Options, PeerId, WorkItem
from treeswarm.p2p.protocol.volunteer_messages import Reply, Request

SpoolKey: TypeAlias = tuple[PeerId, int]  # A long chunk's origin and serial number.


@dataclass(frozen=True, slots=True)
class Send:
    """Send over a link that the peer is known on, or else dial. Any message may be lost."""

    to: PeerId | None
    addresses: tuple[Address, ...]
    message: Message


@dataclass(frozen=True, slots=True)
class ToVolunteer:
    link: int
    message: Reply


@dataclass(frozen=True, slots=True)
class HangUp:
    """Close a volunteer's link, once what has been sent on it has had a moment to leave."""

    link: int


@dataclass(frozen=True, slots=True)
class ToMember:
    """From a volunteer, which keeps one link. It is dialled anew if `link` is another number."""

    link: int
    addresses: tuple[Address, ...]
    message: Request


@dataclass(frozen=True, slots=True)
class SaveRoster:
    """The volunteers' invites or their credit have changed."""

    is_urgent: bool  # Whether it is more than credit.


@dataclass(frozen=True, slots=True)
class Prepare:
    """Make a job's kernel ready. One that was built for another epoch must be built anew, since
    it may remember what was claimed there."""

    job: JobId
    epoch: str = ""
    fingerprint: str = ""  # Of the submitter's code, if known. A peer with another skips the job.


@dataclass(frozen=True, slots=True)
class Assign:
    """Set an idle worker to a range. It stays busy until it reports that it is released."""

    worker: int
    job: JobId
    item: WorkItem
    options: Options
    lists: bool = False  # Whether to write the objects' lines.
    is_check: bool = False  # Whether another peer has searched the range already.
    only_hashes: bool = False  # Search nothing: just report the tree's hash at the range's start.
    chunk_bytes: int = 1 << 20  # In a listing: release once about this much is written.
    # Of a loan. The worker is then never split, and only its last report has a segment or nodes.
    terms: Terms | None = None


@dataclass(frozen=True, slots=True)
class Split:
    """Have a worker cut `items` equal shares off its range, keeping one more for itself."""

    worker: int
    items: int
    tree_hashes: bool


@dataclass(frozen=True, slots=True)
class Recall:
    worker: int


@dataclass(frozen=True, slots=True)
class Inform:
    """Show a job's workers better knowledge."""

    job: JobId
    knowledge: Any


@dataclass(frozen=True, slots=True)
class Write:
    """Add a chunk's lines to its listing."""

    chunk: Chunk
    spool: SpoolKey | None = None  # Where they are, if they came in fragments.

    @property
    def job(self) -> JobId:
        return self.chunk.job


@dataclass(frozen=True, slots=True)
class Spool:
    """Keep a fragment aside. This, `Write` and `DropSpool` are done in the order given."""

    sender: PeerId
    fragment: Fragment

    @property
    def job(self) -> JobId:
        return self.fragment.chunk.job


@dataclass(frozen=True, slots=True)
class DropSpool:
    job: JobId
    spool: SpoolKey


@dataclass(frozen=True, slots=True)
class Save:
    """A job's replica has changed, so its checkpoint is due."""

    job: JobId


@dataclass(frozen=True, slots=True)
class SetAside:
    """Keep an epoch's results on disk: they have been discarded."""

    saved: JobUpdate
    epoch: str


@dataclass(frozen=True, slots=True)
class Close:
    """The job is no longer open here, so its kernel is not needed. It has ended, or waits."""

    job: JobId


@dataclass(frozen=True, slots=True)
class Ended:
    """A job needs no more searching: it is done, cancelled or failed."""

    job: JobId


@dataclass(frozen=True, slots=True)
class Note:
    """Something for the log and the status view."""

    text: str
    warning: bool = False


Effect: TypeAlias = (
    Send
    | ToVolunteer
    | HangUp
    | ToMember
    | SaveRoster
    | Prepare
    | Assign
    | Split
    | Recall
    | Inform
    | Write
    | Spool
    | DropSpool
    | Save
    | SetAside
    | Close
    | Ended
    | Note
)
