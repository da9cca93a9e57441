"""Volunteers and their invites, as the JSON that `treeswarm volunteers` prints."""

import time
from collections import Counter
from collections.abc import Iterable, Mapping

from treeswarm.node.control.views import View
from treeswarm.node.errors import NodeError
from treeswarm.node.storage import roster_file, swarm_file
from treeswarm.node.storage.state_dir import StateFolder
from treeswarm.p2p.codec import MalformedError
from treeswarm.p2p.protocol.loans import Credit, Invitation, InviteKey
from treeswarm.p2p.protocol.queries import Queries
from treeswarm.p2p.protocol.records import VolunteerId


def of_peer(peer: Queries) -> View:
    connected = {session.volunteer: session.workers for session in peer.volunteers}
    return _roster_view(peer.roster.invitations, peer.credits(), connected)


def of_folder(state: StateFolder) -> View | None:
    """None if no member has run there."""
    if not (swarm := swarm_file.load(state.node)):
        return None
    try:
        rows = roster_file.read(state.node, swarm.secret)
    except (OSError, MalformedError, NodeError) as error:
        raise NodeError(f"{roster_file.path_in(state.node)} cannot be read: {error}") from None
    invitations = {row.key: row for row in rows if isinstance(row, Invitation)}
    return _roster_view(invitations, (row for row in rows if isinstance(row, Credit)), {})


def _roster_view(
    invitations: Mapping[InviteKey, Invitation],
    rows: Iterable[Credit],
    connected: Mapping[VolunteerId, int],
) -> View:
    # A volunteer's row may arrive a moment before its invite's.
    known = [row for row in rows if row.key in invitations]
    known.sort(key=lambda row: (-row.core_seconds, row.name, row.volunteer))
    counts = Counter(row.key for row in known)
    return {
        "volunteers": [_volunteer_view(row, invitations[row.key], connected) for row in known],
        "invites": [
            _invite_view(each, counts[each.key])
            for each in sorted(invitations.values(), key=lambda each: (each.label, each.key))
        ],
    }


def _volunteer_view(
    credit: Credit, invitation: Invitation, connected: Mapping[VolunteerId, int]
) -> View:
    return {
        "name": credit.name,
        "label": invitation.label,
        "revoked": invitation.is_revoked,
        "core_hours": credit.core_seconds / 3600,
        "id": credit.volunteer,
        "expired": _has_expired(invitation),
        "caught": bool(credit.caught_in),
        "connected": credit.volunteer in connected,
        "workers": connected.get(credit.volunteer, 0),
    }


def _invite_view(invitation: Invitation, volunteers: int) -> View:
    return {
        "label": invitation.label,
        "expires": invitation.expires or None,
        "expired": _has_expired(invitation),
        "revoked": invitation.is_revoked,
        "volunteers": volunteers,
        "lies": sum(invitation.strikes.values()),
    }


def _has_expired(invitation: Invitation) -> bool:
    return 0 < invitation.expires <= time.time()
