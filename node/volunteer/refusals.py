"""Why a swarm will not have a volunteer, or cannot be reached, in words for its owner."""

import time
from typing import Final

from treeswarm.node.errors import NodeError
from treeswarm.node.launch import join
from treeswarm.p2p.transports.invite import VolunteerInvite

ASK_AGAIN: Final = "Ask the project for a new one, and give it to `treeswarm node join`"


def has_expired(invite: VolunteerInvite) -> bool:
    """By this machine's clock. A member that can be reached has the last word."""
    return 0 < invite.expires <= time.time()


def refused(cause: str, invite: VolunteerInvite) -> NodeError:
    if cause == "caught":
        return NodeError(
            "this volunteer was caught returning a false result, so the swarm has discarded its "
            "work and its credit, and lends it no more. If its treeswarm is unchanged, the "
            "machine may be faulty: test its memory, and run `treeswarm selftest`"
        )
    if cause == "revoked":
        return NodeError(f"the invite `{invite.label}` has been revoked. {ASK_AGAIN}")
    when = time.strftime(" on %Y-%m-%d at %H:%M", time.localtime(invite.expires))
    return NodeError(
        f"the invite `{invite.label}` expired{when if has_expired(invite) else ''}. {ASK_AGAIN}"
    )


def check_reachable(invite: VolunteerInvite) -> None:
    """Raises NodeError unless a member admits the invite's key. It blocks."""
    answers = join.try_invite(invite, invite.addresses)
    if "admitted" in answers.values():
        return
    if has_expired(invite):
        raise refused("expired", invite)
    raise NodeError(str(join.failure(answers)))
