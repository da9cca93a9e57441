"""Jobs and peers as the JSON that `run`, `result` and `status` print.

A job is seen by a peer; or by none, if it was read from a folder on which nothing runs.
"""

import time
from typing import Any, TypeAlias

from treeswarm.kernels.contract import JobRules, WrongResultError
from treeswarm.node.monitoring import formatting
from treeswarm.node.monitoring.progress import progress_of
from treeswarm.node.monitoring.report.tables import report_tables
from treeswarm.p2p import index
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.queries import Queries
from treeswarm.p2p.protocol.records import ANYONE, JobId, PeerState, PeerUpdate
from treeswarm.p2p.protocol.volunteers.policy import why_not_lent

View: TypeAlias = dict[str, Any]


class JobViews:
    """The views of all a peer's jobs. An answer may be dear to render, so ended jobs' are kept."""

    def __init__(self, peer: Queries[JobRules]) -> None:
        self._peer = peer
        self._ended: dict[JobId, tuple[object, View]] = {}

    def all(self) -> list[View]:
        opened, before, self._ended = open_anywhere(self._peer), self._ended, {}
        found = []
        for job in self._peer.jobs.values():
            key = job, job.revision, job.status, job.rules
            known = before.get(job.id)
            view = known[1] if known and known[0] == key else view_among(self._peer, job, opened)
            if job.status != "running":
                self._ended[job.id] = key, view
            found.append(view)
        return found


def job_view(peer: Queries[JobRules] | None, job: Job[JobRules]) -> View:
    return view_among(peer, job, open_anywhere(peer) if peer else set())


def news_of(peer: Queries[JobRules], jobs: list[JobId], were_open: list[JobId]) -> View:
    """A job that goes on waiting is left out, so that a thousand of them cost little."""
    opened = open_anywhere(peer)
    changing = opened.union(were_open)
    news: View = {"running": [], "ended": [], "removed": []}
    for job_id in jobs:
        if not (job := peer.jobs.get(job_id)):
            news["removed"].append(job_id)
        elif job.status != "running":
            news["ended"].append(job_id)
        elif job_id in changing and (view := view_among(peer, job, opened))["status"] == "running":
            own = peer.me.participations.get(job_id)
            skip = own and own.skip_reason  # One that raised will soon fail the job.
            skipped = skip.reason if skip and not skip.raised else None
            news["running"].append(view | {"skipped": skipped})
        elif job_id in changing:  # Its best solution does not hold.
            news["ended"].append(job_id)
    return news


def open_anywhere(peer: Queries[JobRules]) -> set[JobId]:
    return set(peer.open_jobs()).union(*(state.participations for state in peer.others.values()))


def view_among(peer: Queries[JobRules] | None, job: Job[JobRules], opened: set[JobId]) -> View:
    status = "stopped" if job.status == "running" and not peer else job.status
    view: View = {
        "job": job.id,
        "family": job.spec.family,
        "title": job.title,
        "status": status,
        "waiting": status == "running" and job.id not in opened,
        **progress_of(peer, job)._asdict(),
        "priority": job.control.options.priority,
        "reason": job.reason or job.dispute or job.unsupported or None,
        "disputed": bool(job.dispute or job.audit.disputes()),
        "best": {},
        "verification": _verification(job),
        "result": None,
        "summary": None,
        **_volunteers_part(job),
    }
    try:
        return view | _findings(job)
    except WrongResultError as error:
        return view | {"status": "failed", "reason": str(error)}
    except Exception as error:  # One job's family must not hide all the other jobs.
        reason = f"its results cannot be shown: {error!r}"
        return view | {"status": "failed" if status == "done" else status, "reason": reason}


def _volunteers_part(job: Job[JobRules]) -> View:
    nodes, checked = job.volunteers_nodes
    if not nodes:
        return {}
    part = {"nodes": nodes, "share": nodes / all_nodes(job)}
    return {"volunteers": part | {"checked_nodes": checked, "checked": checked / nodes}}


def all_nodes(job: Job[JobRules]) -> int:
    return sum(each.nodes for each in job.stats.values()) + job.volunteers_nodes[0]


def with_lending(peer: Queries[JobRules], jobs: list[View]) -> list[View]:
    """Once there may be volunteers, each running job says why it is not lent, if it is not."""
    if all(invitation.is_revoked for invitation in peer.roster.invitations.values()):
        return jobs
    return [
        view | {"not_lent": why_not_lent(peer.jobs[view["job"]])}
        if view["status"] == "running"
        else view
        for view in jobs
    ]


def _findings(job: Job[JobRules]) -> View:
    if not (family := job.rules):
        return {}
    found: View = {"best": {} if job.knowledge is None else family.best(job.knowledge)}
    if job.status == "done":
        answer = family.answer(job.ledger.root, job.knowledge)
        found |= {"result": answer, "summary": family.describe(answer), "reason": None}
    return found


def result_view(
    peer: Queries[JobRules] | None, job: Job[JobRules], with_report: bool = False
) -> View:
    authors = sorted(job.stats.values(), key=lambda each: each.name)
    busy_s, present_s = (sum(e.busy_s for e in authors), sum(e.present_s for e in authors))
    stats = {
        "seconds": job.elapsed_s,
        "nodes": all_nodes(job),
        "entered": sum(each.extension.entered for each in authors if each.extension),
        "refused": sum(each.extension.refused for each in authors if each.extension),
        "steals": sum(each.steals for each in authors),
        "active_ratio": min(1.0, busy_s / present_s) if present_s else 0.0,
        "peers": [{"name": e.name, "nodes": e.nodes, "busy_seconds": e.busy_s} for e in authors],
    }
    view = job_view(peer, job)
    view |= {"result": view["result"] or {}, "stats": stats, "bound": None, "gap": None}
    if job.rules and view["best"] and not view["result"]:
        view["best"] = job.rules.provisional(job.knowledge)
    return view | {"report": report_tables(job)} if with_report else view


def peer_views(peer: Queries[JobRules]) -> list[View]:
    others = (
        each for each in peer.peer_updates(time.monotonic()) if each.state.peer in peer.others
    )
    peers = [PeerUpdate(peer.me), *sorted(others, key=lambda each: each.state.name)]
    return [_peer_view(each.state, each.age_s) for each in peers]


def _verification(job: Job[JobRules]) -> View | None:
    audit = job.audit
    if not (job.control.options.verify or audit.sample_logs):
        return None
    # Work from before verification was switched on has no author, and is all unchecked.
    covered = sum(map(index.width, job.ledger.coverage))
    before = (
        sum(map(index.width, job.ledgers_by_author[ANYONE].coverage))
        if ANYONE in job.ledgers_by_author
        else 0.0
    )
    disputes = audit.disputes()
    return {
        "asked": job.control.options.verify,
        "checked": audit.checked_share() * (max(0.0, 1 - before / covered) if before else 1.0),
        "unchecked_samples": len(audit.unsettled) - len(disputes),
        "disputed_samples": len(disputes),
        "disputed_by": sorted({audit.name_of(who) for s in disputes for who in audit.voters(s)}),
        "distrusted": sorted(audit.distrusted.values()),
        "earlier_answer_held": _has_earlier_answer_held(job),
    }


def _has_earlier_answer_held(job: Job) -> bool | None:
    """None if that is not known. Only the earlier root is kept, and not its best solution."""
    if not job.rules or job.earlier_root is None or job.status != "done":
        return None
    before, now = (job.rules.trim(r, job.knowledge) for r in (job.earlier_root, job.ledger.root))
    return None if before == now and job.knowledge is not None else bool(before == now)


def _peer_view(state: PeerState, age_s: float) -> View:
    participations = state.participations.items()
    return {
        "name": state.name,
        "workers": state.workers,
        "state": state.status if state.status != "working" or _holds_work(state) else "idle",
        "addresses": list(state.addresses),
        "rate": sum(participation.rate for _, participation in participations),
        "last_seen_seconds": age_s,
        "sits_out": {
            job: participation.skip_reason.reason
            for job, participation in participations
            if participation.skip_reason
        },
        **_gateway_view(state),
        **formatting.pause_view(state.pause),
    }


def _gateway_view(state: PeerState) -> View:
    if not (gateway := state.extension):
        return {}
    return {
        "volunteers": gateway.volunteers,
        "volunteer_workers": gateway.workers,
        "gateway": list(gateway.addresses),
    }


def _holds_work(state: PeerState) -> bool:
    return any(participation.held for participation in state.participations.values())
