"""The messages that peers send each other. Each travels as its tag, followed by its fields."""

from typing import Annotated, Any, Final, TypeAlias

from msgspec import Meta

from treeswarm.p2p.index import Range
from treeswarm.p2p.ledger import Segment
from treeswarm.p2p.protocol.loans import Loan, Outcome, RosterRow
from treeswarm.p2p.protocol.records import (
    MAX_JOBS,
    MAX_PEERS,
    MAX_SEGMENTS,
    PIECE_BYTES,
    Amount,
    Fields,
    JobId,
    JobUpdate,
    Name,
    PeerId,
    PeerState,
    PeerUpdate,
    Ranges,
    Small,
    Summary,
    Version,
    WorkItem,
    check_ranges,
)

BUCKETS: Final = 64


class Catalogue(Fields, frozen=True):
    """Stands for all of a peer's jobs, which are dealt into buckets by their ids."""

    hashes: Annotated[dict[str, Name], Meta(max_length=BUCKETS)]  # Of the buckets that have any.
    listed: Annotated[
        tuple[str, ...], Meta(max_length=BUCKETS)
    ]  # All their jobs are in the digest.


class GossipDigest(Fields, frozen=True, tag=0):
    """What the sender has, so that the receiver can answer with what it lacks."""

    state: PeerState
    versions: Annotated[dict[str, Version], Meta(max_length=MAX_PEERS)]
    jobs: Annotated[dict[JobId, Summary], Meta(max_length=MAX_JOBS)]
    archive: Name  # For released peers: a fingerprint of the jobs that have ended.
    lists_archive: bool  # Whether `jobs` has those too.
    wants: Annotated[tuple[JobId, ...], Meta(max_length=MAX_JOBS)]  # Jobs it needs work in.
    is_reply: bool
    extension: Catalogue | None = None


class Update(Fields, frozen=True, tag=1):
    peer_updates: Annotated[tuple[PeerUpdate, ...], Meta(max_length=MAX_PEERS)] = ()
    jobs: Annotated[tuple[JobUpdate, ...], Meta(max_length=MAX_JOBS)] = ()


class StealRequest(Fields, frozen=True, tag=2):
    job: JobId
    on_lifeline: bool  # If so, the victim never says no: it sends work once it has some.


class NoWork(Fields, frozen=True, tag=3):
    job: JobId


class Grant(Fields, frozen=True, tag=4):
    job: JobId
    items: Annotated[tuple[WorkItem, ...], Meta(max_length=MAX_SEGMENTS)]


class Heartbeat(Fields, frozen=True, tag=5):
    """To the sender's successor: what it holds, and what it has just finished."""

    state: PeerState
    jobs: Annotated[tuple[JobUpdate, ...], Meta(max_length=MAX_JOBS)] = ()
    is_last: bool = False  # It has another successor now, or needs none.


class CancelSteal(Fields, frozen=True, tag=6):
    """Withdraws a request on a lifeline."""

    job: JobId


class Chunk(Fields, frozen=True, tag=7):
    """To a listing's writer: the lines of all the objects in a range."""

    job: JobId
    epoch: Version
    origin: PeerId
    segment: Segment
    knowledge: Any
    lines: bytes
    extension: bool | None = None  # True, unless it comes from a released peer, or through one.


class Receipt(Fields, frozen=True, tag=8):
    """The writer has done with a chunk. If it was dropped, some of it must be searched `again`."""

    job: JobId
    epoch: Version
    origin: PeerId
    range: Range
    again: Ranges = ()

    def __post_init__(self) -> None:
        check_ranges(self.again)


class Fetch(Fields, frozen=True, tag=9):
    """Asks for one piece of a large problem."""

    job: JobId
    number: Small


class Piece(Fields, frozen=True, tag=10):
    job: JobId
    number: Small
    content: Annotated[bytes, Meta(max_length=PIECE_BYTES)]


class Fragment(Fields, frozen=True, tag=11):
    """To a listing's writer: some lines of a chunk that is too long for a message.

    The last has no lines, and is answered as the whole chunk would be.
    """

    chunk: Chunk  # With only this fragment's bytes, which may begin and end anywhere.
    serial: Version  # The origin's number for the long chunk.
    offset: Version


class FragmentReceipt(Fields, frozen=True, tag=12):
    job: JobId
    epoch: Version
    origin: PeerId
    serial: Version
    offset: Version


class RosterNews(Fields, frozen=True, tag=13):
    """The sender's roster has had so many changes."""

    until: Version


class RosterRequest(Fields, frozen=True, tag=14):
    since: Version


class RosterRows(Fields, frozen=True, tag=15):
    since: Version
    until: Version
    rows: Annotated[tuple[RosterRow, ...], Meta(max_length=MAX_SEGMENTS)]
    has_more: bool


class CheckRequest(Fields, frozen=True, tag=16):
    """Asks a peer to search a volunteer's loan again."""

    loan: Loan


class CheckReply(Fields, frozen=True, tag=17):
    job: JobId
    number: Version
    outcome: Outcome | None  # None: another peer must do it.
    busy_s: Amount = 0.0


Message: TypeAlias = (
    GossipDigest
    | Update
    | StealRequest
    | NoWork
    | Grant
    | Heartbeat
    | CancelSteal
    | Chunk
    | Receipt
    | Fetch
    | Piece
    | Fragment
    | FragmentReceipt
    | RosterNews
    | RosterRequest
    | RosterRows
    | CheckRequest
    | CheckReply
)
