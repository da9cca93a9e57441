"""The structures of lending: a loan, what came of it, and the roster's rows."""

from typing import Annotated, Any, Final, TypeAlias

from msgspec import Meta, field

from treeswarm.p2p.index import Range
from treeswarm.p2p.ledger import Segment
from treeswarm.p2p.protocol.records import (
    MAX_PEERS,
    Amount,
    Author,
    Fields,
    JobId,
    Name,
    Version,
    VolunteerId,
    check_ranges,
)

KEY_BYTES: Final = 32
MAX_OUTCOME_BYTES: Final = 1 << 19

InviteKey: TypeAlias = Annotated[bytes, Meta(min_length=KEY_BYTES, max_length=KEY_BYTES)]  # Public.
Nodes: TypeAlias = Annotated[int, Meta(ge=1, le=2**62)]


class Terms(Fields, frozen=True):
    """All that a search depends on besides its range, so that it can be repeated node for node.

    The worker shows a new state this knowledge and no other. It advances by `slice_nodes` at a
    time, and stops after the first slice at which it has finished something and has either spent
    `max_nodes` or, if it is to, discovered more than it was shown.
    """

    knowledge: Any
    slice_nodes: Nodes
    max_nodes: Nodes
    stops_at_discovery: bool = True


class Loan(Fields, frozen=True):
    number: Version  # Among those of one lender.
    job: JobId
    range: Range
    terms: Terms
    max_bytes: Version = MAX_OUTCOME_BYTES  # Of its outcome, packed.

    def __post_init__(self) -> None:
        check_ranges((self.range,))


class Outcome(Fields, frozen=True):
    """What a search under a loan's terms came to."""

    segment: Segment  # From the start of the range to where the terms had it stop.
    nodes: Version
    knowledge: Any  # What it discovered.
    kernel_version: Name  # Counts of nodes can be compared only where this is the same.


class Invitation(Fields, frozen=True, tag=0):
    """The members' record of a volunteers' invite."""

    key: InviteKey
    label: Name
    expires: Amount = 0.0  # In seconds since 1970; 0 is never.
    is_revoked: bool = False
    # How many of its volunteers each member has caught.
    strikes: Annotated[dict[Author, Version], Meta(max_length=MAX_PEERS)] = field(
        default_factory=dict
    )


class Credit(Fields, frozen=True, tag=1):
    """The members' record of one volunteer."""

    volunteer: VolunteerId
    key: InviteKey
    name: Name
    # What each member has credited it with.
    seconds: Annotated[dict[Author, Amount], Meta(max_length=MAX_PEERS)] = field(
        default_factory=dict
    )
    caught_in: Name = ""  # The job in which it made a false return.

    @property
    def core_seconds(self) -> float:
        return 0.0 if self.caught_in else sum(self.seconds.values())


RosterRow: TypeAlias = Invitation | Credit
