"""Why a swarm will not have a volunteer, or cannot be reached, in words for its owner."""

import asyncio
import logging
import time
from typing import Final

from treeswarm.node.errors import NodeError, TurnedAwayError
from treeswarm.node.launch import join
from treeswarm.node.system.aio import in_background
from treeswarm.node.volunteer.runtime import VolunteerNode
from treeswarm.p2p.transports.invite import VolunteerInvite

WARN_AFTER_S: Final = 30.0
ASK_AGAIN: Final = "Ask the project for a new one, and give it to `treeswarm node join`"

log = logging.getLogger("treeswarm")


class AbsenceWarning:
    """Says once why no member is in reach, each time that this has lasted a while."""

    def __init__(self, node: VolunteerNode, invite: VolunteerInvite) -> None:
        self._node, self._invite = node, invite
        self._has_warned = False

    def look(self) -> None:
        is_due = self._node.alone_s > WARN_AFTER_S
        if is_due and not self._has_warned:
            in_background(self._cause).add_done_callback(self._warn)
        self._has_warned = is_due

    def _cause(self) -> str:
        answers = join.try_invite(self._invite, self._invite.addresses)
        return "no member answers" if "admitted" in answers.values() else str(join.failure(answers))

    def _warn(self, cause: "asyncio.Future[str]") -> None:
        if self._node.alone_s:
            log.warning("%s. This volunteer keeps trying", cause.result())


def has_expired(invite: VolunteerInvite) -> bool:
    """By this machine's clock. A member that can be reached has the last word."""
    return 0 < invite.expires <= time.time()


def refused(cause: str, invite: VolunteerInvite) -> TurnedAwayError:
    if cause == "caught":
        return TurnedAwayError(
            "this volunteer was caught returning a false result, so the swarm has discarded its "
            "work and its credit, and lends it no more. If its treeswarm is unchanged, the "
            "machine may be faulty: test its memory, and run `treeswarm selftest`"
        )
    if cause == "revoked":
        return TurnedAwayError(f"the invite `{invite.label}` has been revoked. {ASK_AGAIN}")
    when = time.strftime(" on %Y-%m-%d at %H:%M", time.localtime(invite.expires))
    return TurnedAwayError(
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
