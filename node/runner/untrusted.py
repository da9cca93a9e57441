"""Bounds on what a confined runner says, which deserves no more trust than its code."""

import contextlib
import dataclasses
import itertools
import logging
import tempfile
import threading
import time
import weakref
from collections.abc import Iterator
from typing import IO, Final

import msgpack
from msgspec.structs import replace

from treeswarm.node.runner import messages
from treeswarm.node.runner.messages import Answer
from treeswarm.node.system import quotas
from treeswarm.node.system.escaping import plain
from treeswarm.node.system.file_lines import FileLines
from treeswarm.p2p.codec import MalformedError
from treeswarm.p2p.protocol.events import Report
from treeswarm.p2p.protocol.records import NAME_LENGTH, REASON_LENGTH

MAX_ANSWER_BYTES: Final = 1 << 24
MAX_CONTAINERS: Final = 1 << 18  # In an answer. One byte of msgpack can make one of 64 bytes.
MAX_SPOOLS: Final = 512  # That the node holds open.
COPY_BYTES: Final = 1 << 20
MAX_NODES: Final = 1 << 63  # In one report,
MAX_BUSY_S: Final = 1e8  # like this.
MAX_TREE_HASH: Final = 1 << 62
ANSWER_BYTES_PER_S: Final = 1 << 25
LEAST_ANSWER_BYTES: Final = 1 << 14  # As which a smaller one counts: 2,048 of them a second.
PRINTED_BYTES_PER_S: Final = 1 << 16
LINE_LENGTH: Final = 1000
LOG_LINES_AT_ONCE: Final = 100
LOG_LINES_PER_S: Final = 0.1

log = logging.getLogger("treeswarm")


class TokenBucket:
    def __init__(self, per_s: float, capacity: float) -> None:
        self._per_s, self._capacity = per_s, capacity
        self._tokens, self._filled_at = capacity, time.monotonic()
        self._lock = threading.Lock()

    def take(self, tokens: float) -> float:
        """Returns 0 if they were taken, and else the seconds until they can be."""
        with self._lock:
            now = time.monotonic()
            self._tokens = min(self._capacity, self._tokens + (now - self._filled_at) * self._per_s)
            self._filled_at = now
            if tokens > self._tokens:
                return (tokens - self._tokens) / self._per_s
            self._tokens -= tokens
            return 0

    def wait_for(self, tokens: float) -> None:
        while seconds := self.take(tokens):
            time.sleep(seconds)


# These are for all runners together, or else a job would get more by having its runners replaced.
_LOG_LINES: Final = TokenBucket(LOG_LINES_PER_S, LOG_LINES_AT_ONCE)
_SPOOLS: Final[weakref.WeakSet[FileLines]] = weakref.WeakSet()
_COPYING: Final = threading.Lock()


def answers_in(pipe: IO[bytes]) -> Iterator[Answer]:
    """A runner that says too much is made to wait. Raises EOFError or MalformedError."""
    allowance = TokenBucket(ANSWER_BYTES_PER_S, ANSWER_BYTES_PER_S)
    has_doubted = False
    while True:
        body = messages.read_body(pipe, MAX_ANSWER_BYTES)
        allowance.wait_for(max(len(body), LEAST_ANSWER_BYTES))
        if len(body) > MAX_CONTAINERS:
            _count_containers(body)
        match answer := messages.answer_in(body):
            case messages.Logged(level, text):
                yield from _logged(level, text)
            case messages.Refused(reason=text):
                yield replace(answer, reason=_shortened(text, REASON_LENGTH))
            case messages.Reported(report):
                yield replace(answer, report=_checked(report))
            case messages.Doubted():  # Each has the node start a runner.
                if not has_doubted:
                    yield answer
                has_doubted = True
            case _:
                yield answer


def printed_in(pipe: IO[bytes]) -> Iterator[messages.Logged]:
    """What it prints, until it ends."""
    allowance = TokenBucket(PRINTED_BYTES_PER_S, PRINTED_BYTES_PER_S * 16)
    while line := pipe.readline(LINE_LENGTH):
        allowance.wait_for(max(len(line), 64))
        yield from _logged(logging.INFO, line.decode(errors="replace").rstrip("\n"))


def copy_of_spool(spool: FileLines) -> FileLines:
    """The runner may have kept the file open, to change it later. Raises OSError or ValueError."""
    with _COPYING:
        held_bytes = len(spool) + sum(map(len, _SPOOLS))
        if len(_SPOOLS) >= MAX_SPOOLS or held_bytes > quotas.limits().disk_bytes:
            raise ValueError("too many lines at once")
        with contextlib.ExitStack() as on_failure:
            file = on_failure.enter_context(tempfile.TemporaryFile())
            for start in range(0, len(spool), COPY_BYTES):
                file.write(spool[start : start + COPY_BYTES])
            _SPOOLS.add(copy := FileLines(file))
            on_failure.pop_all()
    return copy


def _logged(level: int, text: str) -> Iterator[messages.Logged]:
    if log.isEnabledFor(level) and not _LOG_LINES.take(1):
        line = f"confined code: {_shortened(text, LINE_LENGTH)}"
        yield messages.Logged(min(level, logging.WARNING), line)


def _checked(report: Report) -> Report:
    """Other peers would refuse all that this one says, if it passed on numbers out of bounds."""
    if not (
        report.nodes < MAX_NODES
        and report.busy_s < MAX_BUSY_S
        and 0 <= (report.tree_hash or 0) <= MAX_TREE_HASH
        and len(report.kernel_version) <= NAME_LENGTH
        and (report.segment is None or report.segment.is_well_formed())
    ):
        raise MalformedError("not a worker's report")
    if skip := report.skip_reason:
        skip = replace(skip, reason=_shortened(skip.reason, REASON_LENGTH))
    return dataclasses.replace(report, skip_reason=skip)


def _shortened(text: str, length: int) -> str:
    return plain(text[:length])[:length]


def _count_containers(body: bytes) -> None:
    """Decode it once without keeping anything."""
    counter = itertools.count()

    def count(_: object) -> None:
        if next(counter) > MAX_CONTAINERS:
            raise ValueError("too many parts")

    try:
        msgpack.unpackb(body, list_hook=count, object_hook=count, ext_hook=lambda *_: count(_))
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise MalformedError(str(error)) from None
