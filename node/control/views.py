"""A node's state as the JSON that `run`, `result` and `status` print."""

import time
from typing import Any, TypeAlias, cast

from treeswarm.kernels.contract import Family, WrongResultError
from treeswarm.node.monitoring.progress import outlook
from treeswarm.node.monitoring.report.tables import report_tables
from treeswarm.node.runtime import Node
from treeswarm.p2p import index
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.records import ANYONE, Card

View: TypeAlias = dict[str, Any]


def job_view(node: Node, job: Job) -> View:
    family = cast(Family | None, job.rules)
    view: View = {
        "job": job.id,
        "family": job.spec.family,
        "title": job.title,
        "status": job.status,
        **outlook(node.peer, job)._asdict(),
        "priority": job.record.options.priority,
        "reason": job.record.reason or job.unfit or None,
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
    efforts = sorted(job.efforts.values(), key=lambda effort: effort.name)
    busy_s, present_s = sum(e.busy_s for e in efforts), sum(e.present_s for e in efforts)
    stats = {
        "seconds": max((effort.elapsed_s for effort in efforts), default=0.0),
        "nodes": sum(effort.nodes for effort in efforts),
        "steals": sum(effort.steals for effort in efforts),
        "active_ratio": min(1.0, busy_s / present_s) if present_s else 0.0,
        "peers": [{"name": e.name, "nodes": e.nodes, "busy_seconds": e.busy_s} for e in efforts],
    }
    view = job_view(node, job)
    view |= {"result": view["result"] or {}, "stats": stats}
    if view["best"] and not view["result"]:
        view["best"] = cast(Family, job.rules).provisional(job.knowledge)
    return view | {"report": report_tables(job)} if with_report else view


def status_view(node: Node) -> View:
    peer, now = node.peer, time.monotonic()
    ages = {card.peer: now - peer.members.seen[card.peer] for card in peer.members.cards.values()}
    cards = [peer.card, *sorted(peer.members.cards.values(), key=lambda card: card.name)]
    return {
        "name": peer.card.name,
        "peers": [_peer_view(card, ages.get(card.peer, 0.0)) for card in cards],
        "jobs": [job_view(node, job) for job in peer.jobs.values()],
        "sent_bytes": node.sent_bytes,
        "dropped": dict(peer.dropped),
        "save_error": node.saves.trouble if node.saves else None,
    }


def _verification(job: Job) -> View | None:
    audit = job.audit
    if not (job.record.options.verify or audit.trails):
        return None
    # Work from before verification was switched on has no author, and is all unchecked.
    covered = sum(map(index.width, job.ledger.coverage))
    before = sum(map(index.width, job.books[ANYONE].coverage)) if ANYONE in job.books else 0.0
    disputes = audit.disputes()
    return {
        "asked": job.record.options.verify,
        "checked": audit.checked_share() * (max(0.0, 1 - before / covered) if before else 1.0),
        "unchecked_samples": len(audit.unsettled) - len(disputes),
        "disputed_samples": len(disputes),
        "disputed_by": sorted({audit.name_of(who) for s in disputes for who in audit.voters(s)}),
        "distrusted": sorted(audit.distrusted.values()),
    }


def _peer_view(card: Card, age_s: float) -> View:
    stakes = card.stakes.items()
    return {
        "name": card.name,
        "workers": card.workers,
        "state": card.state if card.state != "working" or _holds_work(card) else "idle",
        "addresses": list(card.addresses),
        "rate": sum(stake.rate for _, stake in stakes),
        "last_seen_seconds": age_s,
        "sits_out": {job: stake.excuse.reason for job, stake in stakes if stake.excuse},
    }


def _holds_work(card: Card) -> bool:
    return any(stake.held for stake in card.stakes.values())
