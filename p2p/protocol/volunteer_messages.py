"""All that a volunteer and a member say to each other. No message of the members' is among them.

A volunteer sends a `Borrow` every few seconds, and each is answered by an `Offer`. Both give the
whole of what their sender believes, so either may be lost or repeated.
"""

from typing import Annotated, Any, Final, Literal, TypeAlias, cast

from msgspec import Meta

from treeswarm.p2p import codec
from treeswarm.p2p.codec import MalformedError
from treeswarm.p2p.protocol.loans import MAX_OUTCOME_BYTES, Loan, Outcome
from treeswarm.p2p.protocol.records import (
    MAX_ADDRESSES,
    MAX_CODE_BYTES,
    MAX_PROBLEM_BYTES,
    PIECE_BYTES,
    Address,
    Amount,
    Fields,
    JobId,
    Name,
    PeerId,
    Reason,
    Share,
    Small,
    Spec,
    Version,
)

PROTOCOL: Final = 1
HEADER: Final = b"TV" + bytes([PROTOCOL])
TOKEN_BYTES: Final = 16
MAX_WORKERS: Final = 1_024
MAX_CARDS: Final = 4
MAX_MEMBERS: Final = 16
MAX_REQUEST_BYTES: Final = MAX_OUTCOME_BYTES + 1024
MAX_REPLY_BYTES: Final = 8 << 20

Addresses: TypeAlias = Annotated[tuple[Address, ...], Meta(max_length=MAX_ADDRESSES)]
Numbers: TypeAlias = Annotated[tuple[Version, ...], Meta(max_length=MAX_WORKERS)]


class Borrow(Fields, frozen=True, tag=0):
    # A volunteer's own secret. All who hold an invite have one key, and only this tells them apart.
    token: Annotated[bytes, Meta(min_length=TOKEN_BYTES, max_length=TOKEN_BYTES)]
    name: Name
    workers: Annotated[int, Meta(ge=0, le=MAX_WORKERS)]  # 0 while it is paused.
    ready: Annotated[tuple[JobId, ...], Meta(max_length=MAX_CARDS)]  # Whose kernels it has built.
    holding: Numbers  # The loans that it has heard of, and that it has not seen settled.
    may_move: bool = False  # Whether it would rather go to a member with fewer volunteers.


class Return(Fields, frozen=True, tag=1):
    lender: PeerId
    number: Version
    outcome: Outcome | None  # None: the loan is given back unsearched.


class FetchPackage(Fields, frozen=True, tag=2):
    job: JobId
    number: Small


Request: TypeAlias = Borrow | Return | FetchPackage


class Package(Fields, frozen=True):
    """What a volunteer needs to build a job's kernel. It travels packed, in pieces."""

    spec: Spec
    fingerprint: Name
    code: Annotated[bytes, Meta(max_length=MAX_CODE_BYTES)]


class JobCard(Fields, frozen=True):
    job: JobId
    family: Name
    title: Reason
    progress: Share
    package: Name  # The hash of its package,
    size: Annotated[int, Meta(ge=1, le=MAX_PROBLEM_BYTES)]  # and its length.
    why_withheld: Reason = ""  # From this volunteer.


class Offer(Fields, frozen=True, tag=0):
    lender: PeerId
    name: Name
    jobs: Annotated[tuple[JobCard, ...], Meta(max_length=MAX_CARDS)]
    standing: Numbers  # All the loans that it still expects back.
    loans: Annotated[tuple[Loan, ...], Meta(max_length=MAX_WORKERS)]  # Those not yet heard of.
    core_seconds: Amount
    poll_s: Amount  # When to send the next `Borrow`.
    # Where some members take volunteers. Only the answer to a `Borrow` has them.
    members: Annotated[tuple[Addresses, ...], Meta(max_length=MAX_MEMBERS)] = ()


class PackagePiece(Fields, frozen=True, tag=1):
    job: JobId
    number: Small
    content: Annotated[bytes, Meta(max_length=PIECE_BYTES)]


class Redirect(Fields, frozen=True, tag=2):
    """This member is busier than another, or full."""

    to: Addresses


class Refusal(Fields, frozen=True, tag=3):
    """No member will lend to this volunteer."""

    cause: Literal["expired", "revoked", "caught"]


Reply: TypeAlias = Offer | PackagePiece | Redirect | Refusal


class OtherVersionError(MalformedError):
    """The other end speaks another version of this protocol. `HEADER` alone tells it so."""


def encode(message: Request | Reply) -> bytes:
    return HEADER + codec.pack(message)


def decode_request(frame: bytes) -> Request:
    """Raises MalformedError."""
    return cast(Request, _decode(Request, frame, MAX_REQUEST_BYTES))


def decode_reply(frame: bytes) -> Reply:
    """Raises MalformedError."""
    return cast(Reply, _decode(Reply, frame, MAX_REPLY_BYTES))


def _decode(kind: Any, frame: bytes, max_bytes: int) -> object:
    # Nothing is compressed, so the cost of decoding is bounded by what the sender has paid.
    if not len(HEADER) <= len(frame) <= max_bytes or frame[:2] != HEADER[:2]:
        raise MalformedError("not a message of the volunteers' protocol")
    if frame[2] != PROTOCOL:
        raise OtherVersionError(f"version {frame[2]} of the volunteers' protocol, not {PROTOCOL}")
    return codec.unpack_as(kind, frame[len(HEADER) :])
