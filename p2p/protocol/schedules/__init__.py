"""The ways to share a job's work. Each is a small policy on the one ledger, so each is exact."""

from typing import Final

from treeswarm.p2p.protocol.records import Card
from treeswarm.p2p.protocol.schedules.base import Policy
from treeswarm.p2p.protocol.schedules.central import Budget, Server
from treeswarm.p2p.protocol.schedules.static import Modulo, Static
from treeswarm.p2p.protocol.schedules.stealing import Stealing
from treeswarm.p2p.protocol.work.local_job import Shift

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
