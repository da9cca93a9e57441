"""The ways to share a job's work. Each is a small policy on the one ledger, so each is exact."""

from typing import Final

from treeswarm.p2p.protocol.records import PeerState
from treeswarm.p2p.protocol.schedules.base import Policy
from treeswarm.p2p.protocol.schedules.central import Budget, Server
from treeswarm.p2p.protocol.schedules.static import Modulo, Static
from treeswarm.p2p.protocol.schedules.stealing import Stealing
from treeswarm.p2p.protocol.work.local_job import LocalJob

POLICIES: Final[dict[str, type[Policy]]] = {
    "steal": Stealing,
    "static": Static,
    "modulo": Modulo,
    "server": Server,
    "jump": Server,  # Its workers do the jumping: they report a useless stretch of tasks as done.
    "budget": Budget,
}


def policy_for(local: LocalJob, me: PeerState) -> Policy:
    return POLICIES[local.job.control.options.schedule.name](local, me)
