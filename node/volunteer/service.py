"""The commands that a volunteer's node answers on its control socket."""

import time
from functools import partial
from typing import Final, NoReturn

from treeswarm.node.availability.monitor import AvailabilityMonitor
from treeswarm.node.control.server import Commands
from treeswarm.node.control.views import View
from treeswarm.node.errors import NodeError
from treeswarm.node.monitoring import formatting
from treeswarm.node.monitoring.logs import Recent
from treeswarm.node.storage.json_file import Keeper
from treeswarm.node.volunteer.runtime import VolunteerNode
from treeswarm.p2p.protocol.records import JobId
from treeswarm.p2p.protocol.volunteer_messages import JobCard
from treeswarm.p2p.transports.invite import VolunteerInvite

PAUSE_WITHIN_S: Final = 3.0
MEMBERS_ONLY: Final = {
    "submit": "submit a job",
    "cancel": "cancel a job",
    "remove": "remove a job",
    "result": "read a job's result",
    "invite": "invite anyone",
    "invite_volunteers": "invite anyone",
    "revoke": "revoke an invite",
}


class OwnerService:
    def __init__(
        self,
        node: VolunteerNode,
        invite: VolunteerInvite,
        recent: Recent,
        keeper: Keeper,
        availability: AvailabilityMonitor,
    ) -> None:
        self._availability = availability
        self._node, self._borrower = node, node.borrower
        self._invite = invite
        self._recent = recent
        self._keeper = keeper

    def commands(self) -> Commands:
        own = (self.status, self.volunteers, self.watch, self.pause, self.stop)
        refused = {name: partial(_refuse, action) for name, action in MEMBERS_ONLY.items()}
        return {**refused, **{each.__name__: each for each in own}}

    async def status(self) -> View:
        return {
            "name": self._borrower.name,
            "peers": [self._peer_view()],
            "jobs": [_job_view(job.card) for job in self._borrower.jobs.values()],
            "sent_bytes": self._node.sent_bytes,
            "dropped": dict(self._node.dropped),
            "save_error": self._keeper.trouble,
            "events": list(self._recent.events),
            "volunteer": self._own_row() | self._lender_view() | self._effort_view(),
        }

    async def volunteers(self) -> View:
        """Its own row. It is told of no other volunteer, and of no other invite."""
        is_linked = bool(self._borrower.offer)
        workers = self._borrower.workers * (is_linked and not self._borrower.is_paused)
        row = self._own_row() | {"connected": is_linked, "workers": workers}
        return {"volunteers": [row], "invites": []}

    async def watch(self, jobs: list[JobId], running: list[JobId]) -> View:
        """`treeswarm.connect` asks about no jobs, to see that a node is there."""
        if jobs or running:
            await _refuse("follow a job")
        return {"running": [], "ended": [], "removed": []}

    async def pause(self, paused: bool, seconds: float | None = None) -> View:
        standing = self._availability.ask(paused, seconds)
        await self._node.until(lambda: not (paused and self._borrower.busy), PAUSE_WITHIN_S)
        return standing

    async def stop(self) -> None:
        self._node.stop()

    def _own_row(self) -> View:
        return {
            "name": self._borrower.name,
            "label": self._invite.label,
            "revoked": self._borrower.refusal == "revoked",
            "expires": self._invite.expires or None,
            "core_hours": self._borrower.core_seconds / 3600,
        }

    def _lender_view(self) -> View:
        offer, heard_at = self._borrower.offer, self._node.heard_at
        return {
            "member": offer.name if offer else None,
            "last_heard_seconds": time.monotonic() - heard_at if heard_at else None,
        }

    def _effort_view(self) -> View:
        return {"nodes": self._node.effort.nodes, "busy_seconds": self._node.effort.busy_s}

    def _peer_view(self) -> View:
        borrower = self._borrower
        reasons = {
            job: each.skip_reason or each.card.why_withheld for job, each in borrower.jobs.items()
        }
        return {
            "name": borrower.name,
            "workers": borrower.workers,
            "state": "paused" if borrower.is_paused else "working" if borrower.busy else "idle",
            "addresses": [],
            "rate": sum(self._node.effort.rates.get(worker, 0.0) for worker in borrower.busy),
            "last_seen_seconds": 0.0,
            "sits_out": {job: reason for job, reason in reasons.items() if reason},
            **formatting.pause_view(self._availability.pause),
        }


def _job_view(card: JobCard) -> View:
    """It has the keys of a member's view, empty where a volunteer is not told."""
    untold = ("seconds_left", "priority", "reason", "verification", "result", "summary")
    return dict.fromkeys(untold) | {
        "job": card.job,
        "family": card.family,
        "title": card.title,
        "status": "running",
        "waiting": False,
        "progress": card.progress,
        "disputed": False,
        "best": {},
    }


async def _refuse(action: str, **_: object) -> NoReturn:
    raise NodeError(f"this node is a volunteer, and a volunteer cannot {action}; a member can")
