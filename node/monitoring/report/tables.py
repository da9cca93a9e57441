"""The peers' traces of a job, added up into tables. Each is a list of rows, its heading first."""

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

from treeswarm.node.monitoring.tracing import SIZE_BINS_PER_DOUBLING
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.records import Trace

Table: TypeAlias = list[Sequence[Any]]


def report_tables(job: Job) -> dict[str, Table]:
    traces = list(job.traces.values())
    if not traces:
        return {"peers": _peers_untraced(job)}
    return {
        "peers": _peers(traces),
        "timeline": _timeline(traces),
        "sizes": _sizes(traces),
        "depths": _depths(traces),
        "tasks": _tasks(traces),
        "bounds": _bounds(traces),
    }


def _peers(traces: list[Trace]) -> Table:
    rows: Table = []
    by_name = sorted(traces, key=lambda trace: (len(trace.name), trace.name))
    for name, lives in itertools.groupby(by_name, key=lambda trace: trace.name):
        numbers = ((t.searching_s, t.sharing_s, t.idle_s, t.steals, t.sent_bytes) for t in lives)
        searching, sharing, idle, steals, sent = map(sum, zip(*numbers, strict=True))
        active = searching / (searching + sharing + idle or 1)
        rows.append((name, searching, sharing, idle, active, steals, sent))
    times = ("searching_s", "sharing_s", "idle_s")
    return [("peer", *times, "active_ratio", "steals", "sent_bytes"), *rows]


def _peers_untraced(job: Job) -> Table:
    rows = [
        (
            e.name,
            e.busy_s,
            max(0.0, e.present_s - e.busy_s),
            min(1.0, e.busy_s / (e.present_s or 1)),
            e.steals,
        )
        for e in job.stats.values()
    ]
    return [("peer", "searching_s", "idle_s", "active_ratio", "steals"), *sorted(rows)]


def _timeline(traces: list[Trace]) -> Table:
    step_s = max(trace.step_s for trace in traces) or 1.0

    def means(series: Iterable[tuple[float, Sequence[float]]]) -> list[float]:
        areas = [(step, [level * step for level in levels]) for step, levels in series]
        return [area / step_s for area in _added(areas, step_s)]

    busy = means((trace.step_s, trace.busy) for trace in traces)
    pending = means((trace.step_s, trace.pending) for trace in traces)
    rows = [(at * step_s, *levels) for at, levels in enumerate(zip(busy, pending, strict=False))]
    return [("time_s", "busy_workers", "pending_subproblems"), *rows]


def _sizes(traces: list[Trace]) -> Table:
    def least(size_bin: int) -> int:
        return int(-(-(2 ** (size_bin / SIZE_BINS_PER_DOUBLING)) // 1))

    counts = enumerate(_added([(1, trace.sizes) for trace in traces], 1))
    rows = [(least(at) if at else 0, least(at + 1) - 1, count) for at, count in counts if count]
    return [("nodes_from", "nodes_to", "subproblems"), *rows]


def _depths(traces: list[Trace]) -> Table:
    step = max(trace.depth_step for trace in traces)
    nodes = _added([(trace.depth_step, trace.depths) for trace in traces], step)
    return [("depth", "nodes"), *((at * step, count) for at, count in enumerate(nodes))]


def _tasks(traces: list[Trace]) -> Table:
    """A run that was resumed under another schedule has a row for each."""
    rows: Table = [("schedule", "generated", "handed_out", "useful")]
    for schedule in sorted({trace.schedule for trace in traces}):
        under = [trace for trace in traces if trace.schedule == schedule]
        searched = sum(sum(trace.sizes) for trace in under)
        generated = max(trace.generated for trace in under) if schedule.has_tasks else searched
        useful = sum(trace.useful for trace in under) if schedule.has_tasks else None
        rows.append((schedule.name, generated, searched, useful))
    return rows


def _bounds(traces: list[Trace]) -> Table:
    """When each bound was first known anywhere, without those that another peer had beaten."""
    seen = sorted(entry for trace in traces for entry in trace.bounds)
    sign = -1 if any(t.bounds[0][1] < t.bounds[-1][1] for t in traces if t.bounds) else 1
    rows: Table = []
    for when, bound in seen:
        if not rows or sign * bound < sign * rows[-1][1]:
            rows.append((when, bound))
    return [("time_s", "bound"), *rows]


def _added(series: Sequence[tuple[float, Sequence[Any]]], step: float) -> list[Any]:
    """Several series, each with a step of its own, added up in bins of the widest step."""
    sums: Counter[int] = Counter()
    for own_step, amounts in series:
        for at, amount in enumerate(amounts):
            sums[int(at * own_step // step)] += amount
    return [sums[at] for at in range(max(sums, default=-1) + 1)]
