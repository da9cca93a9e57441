"""The ways to share a job's work. Each is a small policy on the one ledger, so each is exact."""

from typing import Final

from treeswarm.p2p.protocol.work.holdings import Holdings
from treeswarm.p2p.protocol.work.schedules.base import Policy
from treeswarm.p2p.protocol.work.schedules.central import Budget, Server
from treeswarm.p2p.protocol.work.schedules.static import Modulo, Static
from treeswarm.p2p.protocol.work.schedules.stealing import Stealing

POLICIES: Final[dict[str, type[Policy]]] = {
    "steal": Stealing,
    "static": Static,
    "modulo": Modulo,
    "server": Server,
    "jump": Server,  # Its workers do the jumping: they report a useless stretch of tasks as done.
    "budget": Budget,
}


def policy_for(holdings: Holdings) -> Policy:
    return POLICIES[holdings.job.control.options.schedule.name](holdings)
