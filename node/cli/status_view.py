"""The status view. It is laid out as lines of plain text, which rich colours on a terminal."""

import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Final, NamedTuple, TypeAlias

from treeswarm.node.monitoring import formatting
from treeswarm.node.monitoring.status_warnings import is_active, is_quiet, warnings_of
from treeswarm.node.system.escaping import plain

if TYPE_CHECKING:
    from rich.text import Text

View: TypeAlias = dict[str, Any]

WIDEST_CELL: Final = 24
EVENTS_SHOWN: Final = 4
NAMES_SHOWN: Final = 3
STYLES: Final = {"done": "green", "failed": "red", "cancelled": "dim", "paused": "dim"}


class Line(NamedTuple):
    text: str = ""
    style: str = ""


def show(lines: list[Line]) -> None:
    if not sys.stdout.isatty():
        print(*(line.text for line in lines), sep="\n")
        return
    from rich.console import Console

    Console().print(_coloured(lines), soft_wrap=True)


def keep_showing(views: Iterable[View]) -> None:
    from rich.live import Live

    with Live(screen=True, auto_refresh=False) as live:
        for view in views:
            live.update(_coloured(status_lines(view, live.console.height)), refresh=True)


def status_lines(view: View, height: int | None = None) -> list[Line]:
    """Everything; or, within a height, what matters most of each part."""
    warnings = [*warnings_of(view), *_pauses(view["peers"])]
    head = [Line(_headline(view), "bold"), *(Line(text, "yellow") for text in warnings)]
    events = [_event_line(event) for event in view["events"][-EVENTS_SHOWN:]]
    job_rows = peer_rows = None
    if height:
        head, events = head[: max(1, height // 6)], events[-max(1, height // 6) :]
        room = max(2, height - len(head) - len(events) - 5)  # Less three gaps and two headings.
        job_rows = max(1, min(len(view["jobs"]), max(room // 3, room - len(view["peers"]))))
        peer_rows = max(1, room - job_rows)
    jobs = sorted(view["jobs"], key=lambda job: (job["status"] == "running", is_active(job)))[::-1]
    table = job_lines(jobs, job_rows, 8, "volunteer" in view)
    parts = [head, table, _peer_lines(view["peers"], peer_rows), events]
    return [line for part in parts if part for line in (Line(), *part)][1:]


def job_lines(
    jobs: list[View], most: int | None = None, id_length: int = 16, is_volunteer: bool = False
) -> list[Line]:
    if not jobs and is_volunteer:
        return [Line("no job is lent to volunteers at the moment", "dim")]
    if not jobs:
        return [Line("no jobs; `treeswarm submit` gives the swarm one", "dim")]
    rows = [
        (
            job["job"][:id_length],
            job["title"],
            "waiting" if job.get("waiting") else job["status"],
            formatting.percent(job["progress"]),
            formatting.time_span(job["seconds_left"]) if job["seconds_left"] else "",
            formatting.best(job),
            formatting.percent(job["verification"]["checked"]) if job["verification"] else "",
        )
        for job in jobs
    ]
    heading = ("job", "problem", "status", "done", "left", "best", "checked")
    return table(heading, rows, [STYLES.get(job["status"], "") for job in jobs], most)


def log_lines(view: View, since: View) -> Iterator[str]:
    """For a pipe: what has happened since the last view, and where things stand."""
    seen = max((event["time"] for event in since["events"]), default=0) * (since is not view)
    yield from (_event_line(event).text for event in view["events"] if event["time"] > seen)
    now = time.strftime("%H:%M:%S")
    yield f"{now} {_headline(view)}"
    for job in view["jobs"]:
        if is_active(job):
            yield f"{now} {job['job'][:8]} {plain(job['title'])}: {formatting.standing(job)}"


def _headline(view: View) -> str:
    peers = view["peers"]
    workers, rate = sum(peer["workers"] for peer in peers), sum(peer["rate"] for peer in peers)
    counts = f"{formatting.counted(len(peers), 'peer')}, {formatting.counted(workers, 'worker')}"
    if helpers := sum(peer.get("volunteers", 0) for peer in peers):
        counts += f", {formatting.counted(helpers, 'volunteer')}"
    if volunteer := view.get("volunteer"):
        member, credit = volunteer["member"], formatting.core_hours(volunteer["core_hours"])
        link = "no member in reach" if member is None else f"borrowing from {member}"
        counts = plain(f"volunteer for {volunteer['label']}, {link}, {credit} of credit")
    return f"{counts}, {formatting.rounded(rate)} nodes/s"


def _pauses(peers: list[View]) -> Iterator[str]:
    """One line for each reason, since by day a whole lab may have the same."""
    names: dict[str, list[str]] = {}
    for peer in peers:
        if text := formatting.pause(peer):
            names.setdefault(text, []).append(peer["name"])
    for text, group in names.items():
        rest = f" and {len(group) - NAMES_SHOWN} more" if len(group) > NAMES_SHOWN else ""
        verb = "is" if len(group) == 1 else "are"
        yield plain(f"{', '.join(group[:NAMES_SHOWN])}{rest} {verb} {text}")


def _volunteers_of(peer: View) -> str:
    if not peer.get("volunteers"):
        return ""
    return f"{peer['volunteers']:,} with {formatting.counted(peer['volunteer_workers'], 'worker')}"


def _peer_lines(peers: list[View], most: int | None) -> list[Line]:
    count = len(peers)
    if most and count > most:  # Show those that may need a look, and then the fastest.
        peers = sorted(peers, key=lambda p: (not (is_quiet(p, count) or p["sits_out"]), -p["rate"]))
    rows = [
        (
            peer["name"],
            peer["state"],
            str(peer["workers"]),
            formatting.rounded(peer["rate"]),
            f"{peer['last_seen_seconds']:.0f} s ago",
            _volunteers_of(peer),
        )
        for peer in peers
    ]
    styles = [
        "yellow" if is_quiet(peer, count) else STYLES.get(peer["state"], "") for peer in peers
    ]
    return table(("peer", "state", "workers", "nodes/s", "seen", "volunteers"), rows, styles, most)


def _event_line(event: View) -> Line:
    when = time.strftime("%H:%M:%S", time.localtime(event["time"]))
    return Line(f"{when} {plain(event['text'])}", "yellow" if event["warning"] else "dim")


def table(
    heading: Sequence[str],
    rows: Sequence[Sequence[str]],
    styles: list[str],
    most: int | None = None,
    widest: int = WIDEST_CELL,
) -> list[Line]:
    """A heading and at most so many rows, without the columns that are empty."""
    shown = rows if most is None or len(rows) <= most else rows[: most - 1]
    cells = [[_clipped(plain(cell), widest) for cell in row] for row in (heading, *shown)]
    widths = [max(map(len, column)) * any(column[1:]) for column in zip(*cells, strict=True)]
    texts = (
        "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True) if width)
        for row in cells
    )
    lines = [
        Line(text.rstrip(), style) for text, style in zip(texts, ["bold", *styles], strict=False)
    ]
    return lines + [Line(f"… and {len(rows) - len(shown)} more", "dim")] * (shown is not rows)


def _clipped(text: str, widest: int) -> str:
    return text if len(text) <= widest else f"{text[: widest - 1]}…"


def _coloured(lines: list[Line]) -> "Text":
    from rich.text import Text

    joint = Text("\n", no_wrap=True, overflow="ellipsis")
    return joint.join(Text(line.text, line.style) for line in lines)
