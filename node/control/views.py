"""A node's state as the JSON that `run`, `result` and `status` print."""

import time
from typing import Any, TypeAlias, cast

from treeswarm.kernels.contract import Family, WrongResultError
from treeswarm.node.monitoring.progress import progress_of
from treeswarm.node.monitoring.report.tables import report_tables
from treeswarm.node.runtime import Node
from treeswarm.p2p import index
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.records import ANYONE, PeerState, PeerUpdate

View: TypeAlias = dict[str, Any]


def job_view(node: Node, job: Job) -> View:
    family = cast(Family | None, job.rules)
    view: View = {
        "job": job.id,
        "family": job.spec.family,
        "title": job.title,
        "status": job.status,
        **progress_of(node.peer, job)._asdict(),
        "priority": job.control.options.priority,
        "reason": job.control.reason or job.unsupported or None,
        "best": family.best(job.knowledge) if family and job.knowledge is not None else {},
        "verification": _verification(job),
        "result": None,
        "summary": None,
    }
    if family and job.status == "done":
        try:
            view["result"] = family.answer(job.ledger.root, job.knowledge)
            view["summary"], view["reason"] = family.describe(view["result"]), None
        except WrongResultError as error:
            view["status"], view["reason"] = "failed", str(error)
    return view


def result_view(node: Node, job: Job, with_report: bool = False) -> View:
    authors = sorted(job.stats.values(), key=lambda each: each.name)
    busy_s, present_s = (sum(e.busy_s for e in authors), sum(e.present_s for e in authors))
    stats = {
        "seconds": job.elapsed_s,
        "nodes": sum(each.nodes for each in authors),
        "steals": sum(each.steals for each in authors),
        "active_ratio": min(1.0, busy_s / present_s) if present_s else 0.0,
        "peers": [{"name": e.name, "nodes": e.nodes, "busy_seconds": e.busy_s} for e in authors],
    }
    view = job_view(node, job)
    view |= {"result": view["result"] or {}, "stats": stats}
    if view["best"] and not view["result"]:
        view["best"] = cast(Family, job.rules).provisional(job.knowledge)
    return view | {"report": report_tables(job)} if with_report else view


def status_view(node: Node) -> View:
    peer = node.peer
    others = (
        each for each in peer.peer_updates(time.monotonic()) if each.state.peer in peer.others
    )
    peers = [PeerUpdate(peer.me), *sorted(others, key=lambda each: each.state.name)]
    return {
        "name": peer.me.name,
        "peers": [_peer_view(each.state, each.age_s) for each in peers],
        "jobs": [job_view(node, job) for job in peer.jobs.values()],
        "sent_bytes": node.sent_bytes,
        "dropped": peer.dropped,
        "save_error": node.saves.trouble if node.saves else None,
    }


def _verification(job: Job) -> View | None:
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
    }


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
    }


def _holds_work(state: PeerState) -> bool:
    return any(participation.held for participation in state.participations.values())
