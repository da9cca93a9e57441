"""Numbers, times and results, as people read them."""

import json
import math
import re
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Final

from treeswarm.node.system.escaping import plain

if TYPE_CHECKING:
    from treeswarm.p2p.protocol.records import Pause

_INFINITY: Final = re.compile(r'("(?:[^"\\]|\\.)*")|Infinity')  # Outside any text.


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def rounded(number: float) -> str:
    """Three figures and a prefix: 12.3M."""
    for prefix in ("", "k", "M", "G", "T", "P"):
        if number < 999.5:
            return f"{number:.3g}{prefix}" if prefix else f"{number:.0f}"
        number /= 1000
    return f"{number:.3g}E"


def time_span(seconds: float) -> str:
    for unit, size, below in (("s", 1, 100), ("min", 60, 100), ("h", 3600, 48), ("d", 86400, 730)):
        if seconds < size * below:
            return f"{seconds / size:.{0 if seconds >= 10 * size else 1}f} {unit}"
    return f"{rounded(seconds / 31_557_600)} y"


def core_hours(hours: float) -> str:
    return f"{hours:,.1f} core-hours" if hours >= 10 else f"{hours:.3g} core-hours"


def percent(share: float) -> str:
    """Never 0% for something, nor 100% for less than all."""
    if 0 < share < 0.001:
        return f"{100 * share:.2g}%"
    return "100%" if share >= 1 else f"{min(100 * share, 99.9):.1f}%"


def best(job: dict[str, Any]) -> str:
    return next((plain(f"{key} {value}") for key, value in job["best"].items()), "")


def standing(job: dict[str, Any]) -> str:
    left = job["seconds_left"] and f"{time_span(job['seconds_left'])} left"
    return ", ".join(filter(None, [percent(job["progress"]), left, best(job)]))


def outcome(job: dict[str, Any]) -> str:
    if job["summary"]:
        return "\n".join(map(plain, job["summary"].split("\n")))
    lines = [f"{job['title']}: {job['status']} at {percent(job['progress'])}"]
    lines += [f"best so far, {key}: {_spelt(value)}" for key, value in job["best"].items()]
    return "\n".join(map(plain, filter(None, [*lines, _gap(job), job["reason"]])))


def _gap(job: dict[str, Any]) -> str:
    if (bound := job.get("bound")) is None:
        return ""
    text, gap, value = f"no solution is better than {bound}", job["gap"], job["best"].get("value")
    if gap is None:
        return text
    share = f" ({100 * gap / abs(value):.3g}%)" if value and gap < math.inf else ""
    return f"{text}, so the gap is {gap}{share}"


def as_json(view: dict[str, Any]) -> str:
    """JSON has no word for infinity, but its readers take a number that is too large for one."""
    text = json.dumps(view)
    return _INFINITY.sub(lambda match: match[1] or "1e999", text) if "Infinity" in text else text


def lost_progress(job: dict[str, Any]) -> str:
    return f"the run has stopped, and its latest progress is lost: {plain(job['save_error'])}"


def _spelt(value: object) -> str:
    return " ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def effort(job: dict[str, Any]) -> str:
    stats = job["stats"]
    return (
        f"{rounded(stats['nodes'])} nodes in {time_span(stats['seconds'])} "
        f"on {counted(len(stats['peers']), 'peer')}, {counted(stats['steals'], 'steal')}"
    )


def kinds_of_nodes(job: dict[str, Any]) -> Iterator[str]:
    if refused := job["stats"].get("refused"):  # A released node does not tell.
        entered = job["stats"]["entered"]
        whose = "the members'" if job.get("volunteers") else "the"
        yield f"{rounded(entered)} of {whose} nodes were entered, and {rounded(refused)} refused"


def volunteers(job: dict[str, Any]) -> Iterator[str]:
    if part := job.get("volunteers"):
        yield (
            f"volunteers searched {percent(part['share'])} of the nodes, "
            f"and members checked {percent(part['checked'])} of those"
        )


def verification(job: dict[str, Any], warnings_only: bool) -> Iterator[str]:
    checks = job["verification"]
    if not checks:
        return
    if not warnings_only:
        yield f"{percent(checks['checked'])} of the work was checked by a second peer"
    if (has_held := checks.get("earlier_answer_held")) is False:
        yield "warning: the job was searched again, and its earlier answer did not hold"
    elif has_held and not warnings_only:
        yield "the job was searched again, and its earlier answer held"
    for name in checks["distrusted"]:
        yield f"warning: {plain(name)} was caught miscounting, so none of its work is counted"
    if checks["disputed_samples"]:
        names = plain(" and ".join(checks["disputed_by"]))
        yield (
            f"warning: the answer is DISPUTED: {names} disagree "
            f"on {counted(checks['disputed_samples'], 'sample')}, and a third peer must settle it"
        )
    if checks["unchecked_samples"] and job["status"] == "done":
        samples = counted(checks["unchecked_samples"], "sample")
        yield f"warning: no other peer was there to check {samples}"


def estimate(view: dict[str, Any]) -> str:
    def figure(key: str) -> str:
        hours = float(f"{view[key]:.2g}")
        return f"{hours:,.0f}" if 10 <= hours < 1e12 else f"{hours:g}"

    return (
        f"{plain(view['title'])}: about {figure('core_hours')} core-hours "
        f"({figure('core_hours_low')} to {figure('core_hours_high')}), "
        f"or {time_span(3600 * view['core_hours'])} on one core like this"
    )


def pause_view(why: "Pause | None") -> dict[str, Any]:
    """The part of a peer's view that says why it is paused."""
    return {"pause": {"cause": why.cause, "reason": why.reason, "until": why.until}} if why else {}


def pause(peer: dict[str, Any]) -> str:
    """Why a peer is paused, and until when by this machine's clock. Empty if it does not say."""
    if not (why := peer.get("pause")):
        return ""
    if not (until := why["until"]):
        return f"paused ({why['reason']})"
    form = "%a %H:%M" if until - time.time() < 6 * 86_400 else "%a %Y-%m-%d %H:%M"
    return f"paused until {time.strftime(form, time.localtime(until))} ({why['reason']})"
