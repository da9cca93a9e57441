"""The roster: the volunteers' invites and their credit, which every member keeps.

Its rows only grow, so they merge in any order. Each peer numbers the changes to its own copy, and
remembers how far it has read each neighbour's. A row therefore crosses a link once for each change.
"""

import itertools
from collections.abc import Iterable, Iterator
from typing import Final, TypeVar

from msgspec.structs import replace

from treeswarm.p2p.protocol.cluster.membership import Membership
from treeswarm.p2p.protocol.effects import Effect
from treeswarm.p2p.protocol.loans import Credit, Invitation, InviteKey, RosterRow
from treeswarm.p2p.protocol.messages import RosterNews, RosterRequest, RosterRows
from treeswarm.p2p.protocol.records import Author, PeerId, VolunteerId

MAX_CREDITS: Final = 50_000  # Names cost nothing, so past this the least are forgotten.
ROWS_AT_ONCE: Final = 2_000
CREDIT_S_PER_VOLUNTEER: Final = 3.0  # With many volunteers, credit is entered less often.
MAX_CREDIT_S: Final = 600.0

Number = TypeVar("Number", int, float)


class Roster:
    def __init__(self) -> None:
        self.invitations: dict[InviteKey, Invitation] = {}
        self.credits: dict[VolunteerId, Credit] = {}
        self.caught: set[VolunteerId] = set()
        self.until = 0
        self._changed_at: dict[InviteKey | VolunteerId, int] = {}  # The latest last.

    def rows(self) -> tuple[RosterRow, ...]:
        return *self.invitations.values(), *self.credits.values()

    def strikes(self, key: InviteKey) -> int:
        return sum(self.invitations[key].strikes.values())

    def merge(self, rows: Iterable[RosterRow]) -> list[RosterRow]:
        """Returns the rows that have changed in more than their credit."""
        urgent: list[RosterRow] = []
        for row in rows:
            if isinstance(row, Invitation):
                urgent += self._merge_invitation(row)
            else:
                urgent += self._merge_credit(row)
        if len(self.credits) > MAX_CREDITS:
            self._forget_the_least()
        return urgent

    def changes(self, since: int) -> RosterRows:
        latest = reversed(self._changed_at.items())
        newer = list(itertools.takewhile(lambda each: each[1] > since, latest))
        first, has_more = newer[::-1][:ROWS_AT_ONCE], len(newer) > ROWS_AT_ONCE
        rows = tuple(
            self.invitations[key] if isinstance(key, bytes) else self.credits[key]
            for key, _ in first
        )
        return RosterRows(since, first[-1][1] if has_more else self.until, rows, has_more)

    def _merge_invitation(self, row: Invitation) -> Iterator[Invitation]:
        if known := self.invitations.get(row.key):
            is_revoked = known.is_revoked or row.is_revoked
            row = replace(known, is_revoked=is_revoked, strikes=_most(known.strikes, row.strikes))
        if row != known:
            self.invitations[row.key] = row
            self._note_change(row.key)
            yield row

    def _merge_credit(self, row: Credit) -> Iterator[Credit]:
        if known := self.credits.get(row.volunteer):
            seconds = _most(known.seconds, row.seconds)
            name, caught_in = max(known.name, row.name), max(known.caught_in, row.caught_in)
            row = Credit(known.volunteer, known.key, name, seconds, caught_in)
        if row != known:
            self.credits[row.volunteer] = row
            self._note_change(row.volunteer)
        if row.caught_in and row.caught_in != (known and known.caught_in):
            self.caught.add(row.volunteer)
            yield row

    def _note_change(self, key: InviteKey | VolunteerId) -> None:
        self.until += 1
        self._changed_at.pop(key, None)
        self._changed_at[key] = self.until

    def _forget_the_least(self) -> None:
        ranked = sorted(self.credits.values(), key=lambda row: sum(row.seconds.values()))
        for row in ranked[: len(ranked) - MAX_CREDITS * 9 // 10]:
            del self.credits[row.volunteer], self._changed_at[row.volunteer]
            self.caught.discard(row.volunteer)


class RosterSync:
    """Keeps a roster in step with the neighbours', and with this peer's own count of credit."""

    def __init__(self, roster: Roster, members: Membership, author: Author) -> None:
        self._roster = roster
        self._members = members
        self._author = author
        self._read: dict[PeerId, int] = {}
        self._unentered: dict[VolunteerId, Credit] = {}
        self._entered_at = float("-inf")

    def news_for(self, peer: PeerId) -> Iterator[Effect]:
        if self._roster.until:
            yield self._members.send(peer, RosterNews(self._roster.until))

    def flood_news(self) -> Iterator[Effect]:
        """Not to released peers, which cannot read it. Others hear of a first invite by gossip."""
        states = self._members.states
        sends = self._members.flood(RosterNews(self._roster.until))
        return (send for send in sends if send.to and states[send.to].extension)

    def on_news(self, sender: PeerId, until: int) -> Iterator[Effect]:
        if until > (since := self._read.get(sender, 0)):
            yield self._members.send(sender, RosterRequest(since))

    def on_rows(self, sender: PeerId, message: RosterRows) -> Iterator[Effect]:
        """Call it once they are merged."""
        if message.since <= self._read.get(sender, 0) < message.until:
            live = self._members.states
            self._read = {peer: until for peer, until in self._read.items() if peer in live}
            self._read[sender] = message.until
            if message.has_more:
                yield self._members.send(sender, RosterRequest(message.until))

    def credit_of(self, volunteer: VolunteerId) -> Credit | None:
        row, own = self._roster.credits.get(volunteer), self._unentered.get(volunteer)
        return replace(row, seconds=_most(row.seconds, own.seconds)) if row and own else row or own

    def credits(self) -> list[Credit]:
        volunteers = self._roster.credits | self._unentered
        return [row for volunteer in volunteers if (row := self.credit_of(volunteer))]

    def add_credit(self, blank: Credit, seconds: float) -> None:
        row = self.credit_of(blank.volunteer) or blank
        total = row.seconds.get(self._author, 0.0) + seconds
        self._unentered[row.volunteer] = replace(row, seconds={self._author: total})

    def take_unentered(self, now: float) -> tuple[Credit, ...]:
        """This peer's own changes, if they are due in the roster."""
        wait_s = min(CREDIT_S_PER_VOLUNTEER * (len(self._unentered) - 1), MAX_CREDIT_S)
        if now < self._entered_at + wait_s and len(self._unentered) < ROWS_AT_ONCE:
            return ()
        rows, self._unentered = tuple(self._unentered.values()), {}
        self._entered_at = now if rows else self._entered_at
        return rows


def _most(one: dict[Author, Number], other: dict[Author, Number]) -> dict[Author, Number]:
    return one | {who: number for who, number in other.items() if number > one.get(who, -1)}
