"""The ways to share a job's work. Each is a small policy on the one ledger, so each is exact."""

from typing import Final

from treeswarm.p2p.messages import Card
from treeswarm.p2p.schedules.dealing import Modulo, Static
from treeswarm.p2p.schedules.policy import Policy
from treeswarm.p2p.schedules.serving import Budget, Server
from treeswarm.p2p.schedules.stealing import Stealing
from treeswarm.p2p.shift import Shift

POLICIES: Final[dict[str, type[Policy]]] = {
    "steal": Stealing,
    "static": Static,
    "modulo": Modulo,
    "server": Server,
    "jump": Server,  # Its workers do the jumping: they report a useless stretch of tasks as done.
    "budget": Budget,
}


def policy_for(shift: Shift, me: Card) -> Policy:
    return POLICIES[shift.job.record.options.schedule.name](shift, me)
