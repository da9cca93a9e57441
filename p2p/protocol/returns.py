"""Volunteers' results in one epoch, kept apart under their names so that a liar's can be dropped.

There may be thousands of accounts, which is too many to compare in gossip. But each has only one
writer, the peer that lent the ranges, and that peer numbers its changes. So a digest needs one
number for each lender, and the answer to it is the accounts that have changed since.
"""

import itertools
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from treeswarm.p2p.codec import fingerprint
from treeswarm.p2p.ledger import Segment
from treeswarm.p2p.protocol.records import (
    MAX_PEERS,
    Account,
    PeerId,
    ReturnLog,
    ReturnsPart,
    ReturnsSummary,
    Settlement,
    VolunteerId,
)


class Difference(NamedTuple):
    """What a merge has done."""

    is_new: bool = False
    added: tuple[Segment, ...] = ()
    has_shrunk: bool = False


@dataclass
class Log:
    """One lender's accounts, in the order of their latest changes."""

    until: int = 0
    settlement: Settlement = field(default_factory=Settlement)
    accounts: dict[VolunteerId, Account] = field(default_factory=dict)
    size: int = 0  # The segments in them.

    def add(self, account: Account) -> None:
        self.accounts[account.volunteer] = account
        self.size += len(account.segments)

    def pop(self, volunteer: VolunteerId) -> tuple[Segment, ...]:
        account = self.accounts.pop(volunteer, None)
        segments = account.segments if account else ()
        self.size -= len(segments)
        return segments


class Returns:
    def __init__(self) -> None:
        self.logs: dict[PeerId, Log] = {}
        self.discarded: frozenset[VolunteerId] = frozenset()
        self.is_void = False  # Whether all are discarded, because the job's own check has failed.

    def __bool__(self) -> bool:
        return bool(self.logs or self.discarded or self.is_void)

    @property
    def size(self) -> int:
        """The segments in all the accounts."""
        return sum(log.size for log in self.logs.values())

    @property
    def nodes(self) -> tuple[int, int]:
        """All that the volunteers have searched, and those that a member has searched again."""
        parts: list[Account | Settlement] = [*self.accounts()]
        parts += [log.settlement for log in self.logs.values()]
        return sum(each.nodes for each in parts), sum(each.checked_nodes for each in parts)

    def accounts(self) -> Iterator[Account]:
        return (account for log in self.logs.values() for account in log.accounts.values())

    def segments(self) -> Iterator[Segment]:
        """In an order that is the same on every peer."""
        for _, log in sorted(self.logs.items()):
            for account in log.accounts.values():
                yield from account.segments

    def among(self, volunteers: Collection[VolunteerId]) -> tuple[VolunteerId, ...]:
        """Those of them that have an account."""
        found = (log.accounts.keys() & volunteers for log in self.logs.values())
        return tuple(sorted(set().union(*found)))

    def summary(self) -> ReturnsSummary | None:
        heads = {who: (log.until, log.settlement.floor) for who, log in sorted(self.logs.items())}
        verdicts = fingerprint((sorted(self.discarded), self.is_void))
        return ReturnsSummary(heads, verdicts) if self else None

    def is_ahead_of(self, theirs: ReturnsSummary | None) -> bool:
        if not ((mine := self.summary()) and theirs):
            return bool(mine)
        return mine.verdicts != theirs.verdicts or any(
            number > known
            for lender, head in mine.heads.items()
            for number, known in zip(head, theirs.heads.get(lender, (0, 0)), strict=True)
        )

    def verdicts(self) -> ReturnsPart | None:
        """These go with every update, or a peer could finish the job with a caught liar's work."""
        part = ReturnsPart({}, tuple(sorted(self.discarded)), self.is_void)
        return part if self.discarded or self.is_void else None

    def beyond(self, theirs: ReturnsSummary | None) -> ReturnsPart | None:
        heads: Mapping[PeerId, tuple[int, int]] = theirs.heads if theirs else {}
        logs = {}
        for lender, log in self.logs.items():
            since, floor = heads.get(lender, (0, 0))
            if log.until > since or log.settlement.floor > floor:
                logs[lender] = _changes(log, since)
        return ReturnsPart(logs, tuple(sorted(self.discarded)), self.is_void) if self else None

    def merge(self, part: ReturnsPart) -> Difference:
        caught = frozenset(part.discarded) - self.discarded
        is_new = bool(caught) or part.is_void > self.is_void
        before = self.size if is_new else 0
        if is_new:
            self.discarded, self.is_void = self.discarded | caught, self.is_void or part.is_void
            for log in self.logs.values():
                for volunteer in list(log.accounts) if self.is_void else caught:
                    log.pop(volunteer)
        has_shrunk, added = is_new and self.size < before, list[Segment]()
        for lender, theirs in part.logs.items():
            log = self.logs.get(lender) or Log()
            is_next = theirs.since <= log.until < theirs.until  # After a gap, gossip sends it all.
            is_settled = theirs.settlement > log.settlement
            if not (is_next or is_settled) or len(self.logs) >= MAX_PEERS + (lender in self.logs):
                continue
            self.logs[lender], is_new = log, True
            if is_settled:
                has_shrunk |= _settle(log, theirs.settlement)
            if is_next:
                added += self._append(log, theirs)
        return Difference(is_new, tuple(added), has_shrunk)

    def _append(self, log: Log, theirs: ReturnLog) -> Iterator[Segment]:
        for account in theirs.accounts:
            is_wanted = not (self.is_void or account.volunteer in self.discarded)
            if is_wanted and account.serial > max(log.until, log.settlement.floor):
                known = log.pop(account.volunteer)
                log.add(account)
                yield from (segment for segment in account.segments if segment not in known)
        log.until = theirs.until


def _changes(log: Log, since: int) -> ReturnLog:
    newer = itertools.takewhile(lambda each: each.serial > since, reversed(log.accounts.values()))
    return ReturnLog(since, log.until, tuple(newer)[::-1], log.settlement)


def _settle(log: Log, settlement: Settlement) -> bool:
    """Returns whether any account has gone."""
    settled = [who for who, each in log.accounts.items() if each.serial <= settlement.floor]
    log.settlement = settlement
    for volunteer in settled:
        log.pop(volunteer)
    return bool(settled)
