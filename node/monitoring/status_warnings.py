"""What in a status needs a look, for the terminal and the dashboard alike."""

from collections.abc import Iterator
from typing import Any, Final, TypeAlias

from treeswarm.node.monitoring import formatting
from treeswarm.node.system.escaping import plain

View: TypeAlias = dict[str, Any]

QUIET_S: Final = 4.0  # A peer not heard of for this long is marked; longer where gossip is slower.


def is_quiet(peer: View, peers: int) -> bool:
    return bool(peer["last_seen_seconds"] > QUIET_S * max(1, peers / 16))


def is_active(job: View) -> bool:
    return job["status"] == "running" and not job.get("waiting")


def warnings_of(view: View) -> Iterator[str]:
    if view["save_error"]:
        yield plain(f"progress is not being saved: {view['save_error']}")
    newest_first = view["jobs"][::-1]
    for job in newest_first:
        yield from (
            f"{job['job'][:8]} {text}" for text in formatting.verification(job, warnings_only=True)
        )
    for peer in view["peers"]:
        for job_id, reason in peer["sits_out"].items():
            yield plain(f"{peer['name']} skips {job_id[:8]}: {reason}")
    for job in newest_first:
        if job["status"] == "failed":
            yield plain(f"{job['job'][:8]} failed: {job['reason']}")
        elif job.get("disputed") and job["reason"]:
            yield plain(f"{job['job'][:8]} is disputed: {job['reason']}")
    yield from _lending_warnings(view)
    if view["dropped"]:
        kinds = ", ".join(f"{count:,} ({kind})" for kind, count in view["dropped"].items())
        yield f"messages dropped: {kinds}"


def _lending_warnings(view: View) -> Iterator[str]:
    members = [peer for peer in view["peers"] if "gateway" in peer]
    has_checker = any(peer["workers"] and peer["state"] != "paused" for peer in members)
    if any(peer["volunteers"] for peer in members) and not has_checker:
        yield "no member has a worker to check the volunteers' results, so lending waits"
    if view.get("gateway_error"):
        yield plain(view["gateway_error"])
    if view.get("roster_error"):
        yield plain(f"the volunteers' roster is not being saved: {view['roster_error']}")
    for job in view["jobs"][::-1]:
        if job.get("not_lent") and is_active(job):
            yield plain(f"{job['job'][:8]} stays with the members: {job['not_lent']}")
