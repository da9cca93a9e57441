"""All that passes between a node and a runner: orders one way, and answers the other.

Orders to a child are pickled, since it trusts the node. A child runs users' code, so its answers
are msgpack, limited in size and checked field by field.
"""

import dataclasses
import math
import pickle
import struct
from dataclasses import dataclass
from typing import IO, Annotated, Any, Final, TypeAlias

from msgspec import Meta, Struct

from treeswarm.kernels.contract import Data
from treeswarm.node.jobs.traits import Traits
from treeswarm.node.jobs.user_code import Source
from treeswarm.node.runner.detail import Measures
from treeswarm.p2p import codec, index
from treeswarm.p2p.codec import MalformedError
from treeswarm.p2p.index import Index, Range
from treeswarm.p2p.protocol.effects import Assign, Recall, Split
from treeswarm.p2p.protocol.events import Report
from treeswarm.p2p.protocol.records import Forecast, Name, Schedule, Spec

MAX_ANSWER_BYTES: Final = 1 << 28  # A budget may return 5,000 ranges of a very deep tree.
LENGTH: Final = struct.Struct(">I")


@dataclass(frozen=True)
class Open:
    """Build a kernel. Later orders name it by the number of this request."""

    request: int
    spec: Spec
    schedule: Schedule
    source: Source | None
    fingerprint: str  # That its code must have, if known.
    allowed: tuple[str, ...] = ()  # The programs that it may run.


@dataclass(frozen=True)
class Sample:
    request: int
    kernel: int
    seconds: float


@dataclass(frozen=True)
class Complete:
    """Replay, render and merge some knowledge, with no kernel."""

    request: int
    spec: Spec
    source: Source
    fingerprint: str
    knowledge: Data


@dataclass(frozen=True)
class Bound:
    """Find the best that a user's `bound` allows in some ranges, with no kernel."""

    request: int
    spec: Spec
    source: Source
    fingerprint: str
    ranges: tuple[Range, ...]
    seconds: float


@dataclass(frozen=True)
class Inspect:
    """Import a file, a bundle or the entry point of that name, and describe its searches."""

    request: int
    source: Source
    name: str


@dataclass(frozen=True)
class Show:
    kernel: int
    knowledge: Data


@dataclass(frozen=True)
class Search:
    kernel: int
    assign: Assign


@dataclass(frozen=True)
class Free:
    kernel: int


Request: TypeAlias = Open | Sample | Complete | Bound | Inspect  # Each gets one `Reply`.
Order: TypeAlias = Request | Show | Search | Split | Recall | Free


class Tagged(Struct, frozen=True, array_like=True, tag=True):
    """The base of every answer."""


class Reply(Tagged, frozen=True):
    request: int


class Opened(Reply, frozen=True):
    cuts: tuple[Index, ...]
    is_sampled: bool
    fingerprint: Name
    is_corrected: bool = False

    def __post_init__(self) -> None:
        if not all(map(index.is_index, self.cuts)):
            raise ValueError("not an index")


class Sampled(Reply, frozen=True):
    forecast: Forecast


class Completed(Reply, frozen=True):
    knowledge: Any
    has_false_witness: bool


class Bounded(Reply, frozen=True):
    cost: int | float | None


class Inspected(Reply, frozen=True):
    searches: dict[Name, Traits]


class Refused(Reply, frozen=True):
    reason: str
    is_bad_input: bool = False
    is_unsupported: bool = False


class Reported(Tagged, frozen=True):
    report: Report
    measures: Measures | None = None  # In place of its `detail`.

    def __post_init__(self) -> None:
        report = self.report
        if (report.left and not index.is_range(report.left)) or report.detail is not None:
            raise ValueError("not a worker's report")
        if not 0 <= (report.refused or 0) <= report.nodes or not 0 <= report.busy_s < math.inf:
            raise ValueError("not an amount of work")


class Doubted(Tagged, frozen=True):
    """A witness that the kernel was to be shown does not hold here."""

    kernel: int


class Logged(Tagged, frozen=True):
    level: Annotated[int, Meta(ge=0, le=50)]
    text: str


class Heartbeat(Tagged, frozen=True):
    pass


Answer: TypeAlias = (
    Opened
    | Sampled
    | Completed
    | Bounded
    | Inspected
    | Refused
    | Reported
    | Doubted
    | Logged
    | Heartbeat
)
_ANSWER: Final[Any] = Answer


def write_order(pipe: IO[bytes], order: Order) -> None:
    pipe.write(pickle.dumps(order))
    pipe.flush()


def read_order(pipe: IO[bytes]) -> Order:
    """Raises EOFError."""
    order: Order = pickle.load(pipe)
    return order


def framed(answer: Answer) -> bytes:
    plain: object = answer
    if isinstance(answer, Reported):
        fields = {f.name: getattr(answer.report, f.name) for f in dataclasses.fields(Report)}
        plain = Reported.__struct_config__.tag, fields, answer.measures
    body = codec.pack(plain)
    if len(body) > MAX_ANSWER_BYTES:
        raise ValueError(f"an answer is past the limit of {MAX_ANSWER_BYTES:,} bytes")
    return LENGTH.pack(len(body)) + body


def read_answer(pipe: IO[bytes]) -> Answer:
    """Raises EOFError or MalformedError."""
    return answer_in(read_body(pipe, MAX_ANSWER_BYTES))


def read_body(pipe: IO[bytes], max_bytes: int) -> bytes:
    (size,) = LENGTH.unpack(_read(pipe, LENGTH.size))
    if size > max_bytes:
        raise MalformedError(f"{size:,} bytes")
    return _read(pipe, size)


def answer_in(body: bytes) -> Answer:
    answer: Answer = codec.unpack_as(_ANSWER, body)
    return answer


def _read(pipe: IO[bytes], size: int) -> bytes:
    if len(content := pipe.read(size)) < size:
        raise EOFError
    return content
