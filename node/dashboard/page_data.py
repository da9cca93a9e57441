"""What the page is sent. Each field is chosen here, so nothing else of a status reaches a browser.

Figures are worded as `treeswarm status` words them, which also keeps large counts exact.
"""

import re
from typing import Final

from treeswarm.node.dashboard.poller import Snapshot, View
from treeswarm.node.monitoring import formatting, status_warnings
from treeswarm.node.system.escaping import plain

LONGEST_TEXT: Final = 300
MAX_WARNINGS: Final = 20
MAX_VOLUNTEERS: Final = 1_000

_INVITE: Final = re.compile(r"\bts[0-9]-[\w-]{20,}")


def page_data(snapshot: Snapshot) -> View:
    data = {"away": snapshot.away, "heard_at": snapshot.heard_at, "rates": snapshot.rates}
    if not (status := snapshot.status):
        return data | {"swarm": None}
    warnings = list(status_warnings.warnings_of(status))
    if len(warnings) > MAX_WARNINGS:
        warnings[MAX_WARNINGS:] = [f"and {len(warnings) - MAX_WARNINGS:,} more"]
    volunteers = sorted(status["volunteers"], key=lambda each: not each["connected"])
    swarm = {
        "name": shown(status["name"]),
        "volunteering": _volunteering(status),
        "totals": totals(status),
        "warnings": list(map(shown, warnings)),
        "jobs": list(map(_job, _in_order(status["jobs"]))),
        "maps": list(map(_map, status["maps"])),
        "peers": [_peer(peer, len(status["peers"])) for peer in status["peers"]],
        "volunteers": list(map(_volunteer, volunteers[:MAX_VOLUNTEERS])),
        "volunteers_in_all": len(volunteers),
        "events": [_event(event) for event in reversed(status["events"])],
    }
    return data | {"swarm": swarm}


def shown(text: object) -> str:
    """One short line. An invite is left out, in case a mistake has put one in a name."""
    line = _INVITE.sub("(an invite)", str(text))
    line = line if line.isprintable() else plain(line)
    return line if len(line) <= LONGEST_TEXT else f"{line[: LONGEST_TEXT - 1]}…"


def state_of(job: View) -> str:
    return "waiting" if job.get("waiting") else str(job["status"])


def totals(status: View) -> View:
    peers = status["peers"]
    keys = "rate", "workers", "volunteers", "volunteer_workers"
    return {key: sum(peer.get(key, 0) for peer in peers) for key in keys}


def _volunteering(status: View) -> str | None:
    if not (own := status.get("volunteer")):
        return None
    link = "no member is in reach" if own["member"] is None else f"borrowing from {own['member']}"
    return shown(f"a volunteer for {own['label']}, {link}")


def _in_order(jobs: list[View]) -> list[View]:
    """Those that run, those that wait, and then the others from the newest."""
    going = [job for job in jobs if job["status"] == "running"]
    ended = [job for job in reversed(jobs) if job["status"] != "running"]
    return sorted(going, key=lambda job: bool(job.get("waiting"))) + ended


def _job(job: View) -> View:
    checks = job["verification"]
    notes = [
        job["reason"],
        checks and f"{formatting.percent(checks['checked'])} checked by a second peer",
        *formatting.volunteers(job),
    ]
    return {
        "id": job["job"],
        "title": shown(job["title"]),
        "state": state_of(job),
        "progress": job["progress"],
        "percent": formatting.percent(job["progress"]),
        "left": formatting.time_span(job["seconds_left"]) if job["seconds_left"] else "",
        "best": shown((job["summary"] or "").partition("\n")[0] or formatting.best(job)),
        "note": shown("; ".join(filter(None, notes))),
    }


def _map(view: View) -> View:
    holders = [
        {
            "name": shown(each["name"]),
            "share": each["share"],
            "percent": formatting.percent(each["share"]),
        }
        for each in view["holders"]
    ]
    return view | {"holders": holders}


def _peer(peer: View, peers: int) -> View:
    notes = [
        formatting.pause(peer),
        *(f"skips {job[:8]}: {reason}" for job, reason in peer["sits_out"].items()),
    ]
    if status_warnings.is_quiet(peer, peers):
        notes.append(f"last heard of {formatting.time_span(peer['last_seen_seconds'])} ago")
    if volunteers := peer.get("volunteers"):
        notes.append(f"lends to {formatting.counted(volunteers, 'volunteer')}")
    return {
        "name": shown(peer["name"]),
        "state": peer["state"],
        "workers": peer["workers"],
        "rate": peer["rate"],
        "note": shown("; ".join(filter(None, notes))),
    }


def _volunteer(row: View) -> View:
    states = (state for state in ("caught", "revoked", "connected", "expired") if row.get(state))
    return {
        "name": shown(row["name"]),
        "label": shown(row["label"]),
        "state": next(states, "not here"),
        "core_hours": formatting.core_hours(row["core_hours"]).removesuffix(" core-hours"),
    }


def _event(event: View) -> View:
    return {"time": event["time"], "text": shown(event["text"]), "warning": event["warning"]}
