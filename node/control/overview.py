"""The jobs as a dashboard asks for them. It asks every second, so it is told only what is new."""

from typing import Final, NamedTuple

from treeswarm.kernels.contract import JobRules
from treeswarm.node.control import views
from treeswarm.node.control.search_map import map_of
from treeswarm.node.control.views import View
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.queries import Queries
from treeswarm.p2p.protocol.records import JobId

MAX_MAPS: Final = 16
SUMMARY_LENGTH: Final = 300


class _Entry(NamedTuple):
    key: object  # The view stands while this stays the same.
    serial: int  # Of the answer for which it was made.
    view: View


class Overview:
    def __init__(self, peer: Queries[JobRules]) -> None:
        self._peer = peer
        self._serial = 0
        self._entries: dict[JobId, _Entry] = {}

    def since(self, version: tuple[str, int] | None) -> View:
        """`version` is that of the asker's last answer, which may be from before a restart."""
        peer, opened = self._peer, views.open_anywhere(self._peer)
        self._serial += 1
        self._entries = {job.id: self._entry(job, opened) for job in peer.jobs.values()}
        known = version[1] if version and version[0] == peer.me.peer else 0
        changed = [entry.view for entry in self._entries.values() if entry.serial > known]
        return {
            "version": (peer.me.peer, self._serial),
            "order": list(self._entries),
            "jobs": views.with_lending(peer, changed),
            "maps": [self._map(job) for job in self._to_map(opened)],
        }

    def _entry(self, job: Job[JobRules], opened: set[JobId]) -> _Entry:
        # An open job's rate and statistics change without a new revision.
        key = job, job.revision, job.rules, job.lacks_checkers, job.id in opened and self._serial
        if (entry := self._entries.get(job.id)) and entry.key == key:
            return entry
        view = views.view_among(self._peer, job, opened)
        brief = {
            "result": None,  # A model may have a million literals.
            "summary": (view["summary"] or "")[:SUMMARY_LENGTH],
            "best": dict(list(view["best"].items())[:1]),
            "nodes": views.all_nodes(job),
        }
        return _Entry(key, self._serial, view | brief)

    def _to_map(self, opened: set[JobId]) -> list[Job[JobRules]]:
        """The jobs that are being searched, or failing that the latest."""
        jobs = self._peer.jobs
        searched = [job for job in jobs.values() if job.id in opened and job.status == "running"]
        return searched[:MAX_MAPS] or list(jobs.values())[-1:]

    def _map(self, job: Job[JobRules]) -> View:
        states = (self._peer.me, *self._peer.others.values()) if job.status == "running" else ()
        held = [(s.name, part.held) for s in states if (part := s.participations.get(job.id))]
        quantiles = job.forecast.quantiles if job.forecast else None
        progress = self._entries[job.id].view["progress"]
        return {"job": job.id, **map_of(job.ledger.coverage, held, quantiles, progress)}
