"""Sending results that are too large for one message, such as many blocks of a large sum.

Any blocks of an update are an update themselves, as long as they keep its knowledge and its sample
logs. So the parts may arrive in any order, and gossip makes up for one that is lost.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeAlias

from msgspec.structs import replace

from treeswarm.p2p import frames
from treeswarm.p2p.index import Index, block_end, block_lengths
from treeswarm.p2p.ledger import Segment
from treeswarm.p2p.protocol.messages import Heartbeat, Message, Update
from treeswarm.p2p.protocol.records import (
    Account,
    Author,
    EpochPart,
    JobUpdate,
    PeerId,
    ReturnLog,
    Segments,
)

Ledgers: TypeAlias = dict[Author, Segments]


def frames_of(sender: PeerId, message: Message) -> Iterator[bytes]:
    """Raises `frames.TooLargeError` for a message that has no parts small enough."""
    try:
        yield frames.encode(sender, message)
    except frames.TooLargeError:
        if not (parts := parts_of(message)):
            raise
        for part in parts:
            yield from frames_of(sender, part)


def parts_of(message: Message) -> list[Message]:
    """Smaller messages that add up to it, or none if it cannot be split."""
    match message:
        case Update(peer_updates=(), jobs=(update,)):
            return [Update(jobs=(half,)) for half in _halves_of(update)]
        case Update(jobs=jobs) | Heartbeat(jobs=jobs) if jobs:
            return [*(Update(jobs=(each,)) for each in jobs), replace(message, jobs=())]
    return []


def _halves_of(update: JobUpdate) -> list[JobUpdate]:
    if len(_accounts_in(update)) > 1:
        return _halves_by_accounts(update)
    parts = update.extension.parts.values() if update.extension else ()
    ledgers = [update.ledgers_by_author, *(part.ledgers for part in parts if part.ledgers)]
    segments = (segment for ledger in ledgers for some in ledger.values() for segment in some)
    starts = sorted({start for segment in segments for start in _boundaries(segment)[:-1]})
    if len(starts) < 2:
        return []
    middle = starts[len(starts) // 2]
    return [_with_blocks(update, partial(_side, middle, is_left)) for is_left in (True, False)]


def _accounts_in(update: JobUpdate) -> list[Account]:
    parts = update.extension.parts.values() if update.extension else ()
    logs = (log for part in parts if part.extension for log in part.extension.logs.values())
    return [account for log in logs for account in log.accounts]


def _halves_by_accounts(update: JobUpdate) -> list[JobUpdate]:
    """A lender's later accounts are taken only after its earlier ones, so the order matters."""
    accounts = _accounts_in(update)
    earlier = {id(account) for account in accounts[: len(accounts) // 2]}

    def halves(log: ReturnLog) -> tuple[ReturnLog, ReturnLog]:
        first = tuple(account for account in log.accounts if id(account) in earlier)
        middle, rest = first[-1].serial if first else log.since, log.accounts[len(first) :]
        return replace(log, until=middle, accounts=first), replace(log, since=middle, accounts=rest)

    return [
        _with_logs(update, lambda log: halves(log)[0]),
        _with_logs(_with_blocks(update, lambda ledgers: {}), lambda log: halves(log)[1]),
    ]


def _with_logs(update: JobUpdate, change: Callable[[ReturnLog], ReturnLog]) -> JobUpdate:
    def changed(part: EpochPart) -> EpochPart:
        if not (returns := part.extension):
            return part
        logs = {lender: change(log) for lender, log in returns.logs.items()}
        return replace(part, extension=replace(returns, logs=logs))

    assert update.extension
    parts = {name: changed(part) for name, part in update.extension.parts.items()}
    return replace(update, extension=replace(update.extension, parts=parts))


def _with_blocks(update: JobUpdate, choose: Callable[[Ledgers], Ledgers]) -> JobUpdate:
    if extension := update.extension:
        parts = {
            name: replace(part, ledgers=part.ledgers and choose(part.ledgers))
            for name, part in extension.parts.items()
        }
        # The root would vouch for ledgers that are not all in this part.
        extension = replace(extension, parts=parts, root=())
    return replace(update, ledgers_by_author=choose(update.ledgers_by_author), extension=extension)


def _side(middle: Index, is_left: bool, ledgers: Ledgers) -> Ledgers:
    """The blocks that start before an index, or else the others."""

    def cut(segment: Segment) -> Segment:
        boundaries = _boundaries(segment)
        before = sum(start < middle for start in boundaries[:-1])
        if is_left:
            return Segment(segment.start, boundaries[before], segment.results[:before])
        return Segment(boundaries[before], segment.end, segment.results[before:])

    return {
        author: kept
        for author, segments in ledgers.items()
        if (kept := tuple(each for each in map(cut, segments) if each.results))
    }


def _boundaries(segment: Segment) -> list[Index]:
    lengths = block_lengths(segment.range)
    ends = (block_end(segment.range, lengths, number) for number in range(len(lengths)))
    return [segment.start, *ends]
