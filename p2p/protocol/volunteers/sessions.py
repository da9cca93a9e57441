"""The volunteers that are linked to a member, and the rules by which one is admitted."""

import random
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Final

from treeswarm.p2p.codec import fingerprint
from treeswarm.p2p.protocol import volunteer_messages as wire
from treeswarm.p2p.protocol.cluster.membership import Membership
from treeswarm.p2p.protocol.events import FromVolunteer
from treeswarm.p2p.protocol.loans import Credit, InviteKey, Loan
from treeswarm.p2p.protocol.records import Address, Gateway, JobId, VolunteerId
from treeswarm.p2p.protocol.volunteers.roster import Roster

MAX_SESSIONS: Final = 1_000
POLLS_PER_S: Final = 5  # From all of a member's volunteers together, if there are many.
MIN_POLL_S: Final = 1.0
MAX_POLL_S: Final = 30.0
SILENT_AFTER_S: Final = 2 * MAX_POLL_S + 15
SPARE_SESSIONS: Final = 16  # A member may have so many more than another, before it redirects.


def volunteer_id(key: InviteKey, token: bytes) -> VolunteerId:
    """No other volunteer learns the token, so none can lie in this one's name."""
    return fingerprint((key, token))


@dataclass(slots=True, eq=False)
class Session:
    volunteer: VolunteerId
    key: InviteKey
    name: str
    link: int
    heard_at: float = 0.0
    workers: int = 0
    ready: tuple[JobId, ...] = ()
    loans: dict[int, Loan] = field(default_factory=dict)  # By number.

    @property
    def blank_credit(self) -> Credit:
        return Credit(self.volunteer, self.key, self.name)

    @property
    def is_hungry(self) -> bool:
        return bool(self.ready) and len(self.loans) < self.workers


class Sessions:
    def __init__(self, roster: Roster, members: Membership, rng: random.Random) -> None:
        self._roster = roster
        self._members = members
        self._rng = rng
        self._by_volunteer: dict[VolunteerId, Session] = {}
        self._by_link: dict[int, Session] = {}

    def __len__(self) -> int:
        return len(self._by_link)

    def __iter__(self) -> Iterator[Session]:
        return iter(self._by_link.values())

    @property
    def poll_s(self) -> float:
        return min(max(len(self) / POLLS_PER_S, MIN_POLL_S), MAX_POLL_S)

    def of(self, volunteer: VolunteerId) -> Session | None:
        return self._by_volunteer.get(volunteer)

    def on_link(self, link: int) -> Session | None:
        return self._by_link.get(link)

    def silent(self, now: float) -> list[Session]:
        return [session for session in self if now - session.heard_at > SILENT_AFTER_S]

    def remove(self, session: Session) -> None:
        del self._by_volunteer[session.volunteer], self._by_link[session.link]

    def admit(self, event: FromVolunteer, now: float) -> Session | wire.Reply | None:
        """The sender's session; or else what to say, if anything, before the link is closed."""
        invitation, message = self._roster.invitations.get(event.key), event.message
        if not invitation:
            return None
        if invitation.is_revoked or 0 < invitation.expires <= event.unix_time:
            return wire.Refusal("revoked" if invitation.is_revoked else "expired")
        session = self._by_link.get(event.link)
        if isinstance(message, wire.Borrow):
            volunteer = volunteer_id(event.key, message.token)
            if volunteer in self._roster.caught:
                return wire.Refusal("caught")
            if session and session.volunteer != volunteer:
                return None
            if not (session or self.of(volunteer)) and (other := self._redirect(message.may_move)):
                return other
            session = session or self._open(volunteer, event, message.name)
            session.workers, session.ready = message.workers, tuple(dict.fromkeys(message.ready))
        if session:
            session.heard_at = now
        return session

    def other_members(self) -> tuple[tuple[Address, ...], ...]:
        """Where a volunteer can go if this member does."""
        addresses = [gateway.addresses for gateway in self._gateways()]
        return tuple(self._rng.sample(addresses, min(len(addresses), wire.MAX_MEMBERS)))

    def elsewhere(self) -> wire.Redirect:
        """To the less busy of two other members, if there are any."""
        gateways = self._gateways()
        two = self._rng.sample(gateways, min(2, len(gateways)))
        return wire.Redirect(min(two, key=lambda e: e.volunteers, default=Gateway()).addresses)

    def _redirect(self, may_move: bool) -> wire.Redirect | None:
        if len(self) >= MAX_SESSIONS:
            return self.elsewhere()
        gateways = self._gateways() if may_move and len(self) > SPARE_SESSIONS else []
        mean = sum(gateway.volunteers for gateway in gateways) / max(1, len(gateways))
        return self.elsewhere() if gateways and len(self) > mean + SPARE_SESSIONS else None

    def _gateways(self) -> list[Gateway]:
        gateways = (state.extension for state in self._members.states.values())
        return [gateway for gateway in gateways if gateway and gateway.addresses]

    def _open(self, volunteer: VolunteerId, event: FromVolunteer, name: str) -> Session:
        """One that comes back on a new link keeps its loans."""
        session = self.of(volunteer) or Session(volunteer, event.key, name, event.link)
        self._by_link.pop(session.link, None)
        session.link = event.link
        self._by_volunteer[volunteer] = self._by_link[event.link] = session
        return session
