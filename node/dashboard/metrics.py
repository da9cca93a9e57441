"""A snapshot in Prometheus's text format."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Final

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from treeswarm.node.dashboard.page_data import shown, state_of, totals
from treeswarm.node.dashboard.poller import Snapshot, View

CONTENT_TYPE: Final = "text/plain; version=0.0.4; charset=utf-8"
PEER_STATES: Final = ("working", "idle", "paused")
JOB_STATES: Final = ("running", "waiting", "done", "cancelled", "failed")


def metrics_text(snapshot: Snapshot) -> bytes:
    registry = CollectorRegistry()
    registry.register(_SnapshotCollector(snapshot))
    return generate_latest(registry)


class _SnapshotCollector(Collector):
    def __init__(self, snapshot: Snapshot) -> None:
        self._status = None if snapshot.away else snapshot.status

    def collect(self) -> Iterator[Metric]:
        yield _gauge("up", "Whether the node answers.", bool(self._status))
        if status := self._status:  # Old figures would pass for new ones.
            yield from _of_swarm(status)
            yield from _of_peers(status["peers"])
            yield from _of_jobs(status["jobs"])


def _of_swarm(status: View) -> Iterator[Metric]:
    sums = totals(status)
    yield _gauge("nodes_per_second", "Tree nodes searched each second.", sums["rate"])
    yield _gauge("workers", "The live peers' workers.", sums["workers"])
    yield _gauge("volunteers", "Volunteers that are connected.", sums["volunteers"])
    yield _gauge("volunteer_workers", "Those volunteers' workers.", sums["volunteer_workers"])
    yield _gauge("save_failing", "Whether this node cannot save.", bool(status["save_error"]))
    peers = Counter(peer["state"] for peer in status["peers"])
    yield _labelled("peers", "Live peers.", "state", ((s, peers[s]) for s in PEER_STATES))
    jobs = Counter(map(state_of, status["jobs"]))
    yield _labelled("jobs", "Jobs.", "state", ((s, jobs[s]) for s in JOB_STATES))


def _of_peers(peers: list[View]) -> Iterator[Metric]:
    def each(name: str, text: str, value: Callable[[View], float]) -> Metric:
        # Two peers may have one name, and Prometheus refuses a series that comes twice.
        sums: dict[str, float] = {}
        for peer in peers:
            label = shown(peer["name"])
            sums[label] = sums.get(label, 0) + value(peer)
        return _labelled(f"peer_{name}", text, "peer", sums.items())

    yield each("nodes_per_second", "A peer's rate.", lambda peer: peer["rate"])
    yield each("workers", "A peer's workers.", lambda peer: peer["workers"])
    yield each("paused", "Whether a peer is paused.", lambda peer: peer["state"] == "paused")


def _of_jobs(jobs: list[View]) -> Iterator[Metric]:
    def each(name: str, text: str, value: Callable[[View], float | None]) -> Metric:
        # Prometheus keeps the label `job` for itself.
        return _labelled(f"job_{name}", text, "job_id", ((j["job"], value(j)) for j in jobs))

    labels = "job_id", "family", "title", "state"
    info = GaugeMetricFamily("treeswarm_job_info", "What a job is. Always 1.", labels=labels)
    for job in jobs:
        info.add_metric([job["job"], shown(job["family"]), shown(job["title"]), state_of(job)], 1)
    yield info
    yield each("progress_ratio", "The share of a job that is done.", lambda job: job["progress"])
    yield each("remaining_seconds", "A job's forecast time left.", lambda job: job["seconds_left"])
    yield each("searched_nodes", "Tree nodes searched for a job.", lambda job: job.get("nodes"))
    yield each("best", "The best value that a job has found.", _best)
    yield each("disputed", "Whether a job's results conflict.", lambda job: job.get("disputed"))


def _best(job: View) -> float | None:
    value = next(iter(job["best"].values()), None)
    with contextlib.suppress(OverflowError):
        return float(value) if isinstance(value, int | float) else None
    return None


def _gauge(name: str, text: str, value: float) -> Metric:
    return GaugeMetricFamily(f"treeswarm_{name}", text, value)


def _labelled(name: str, text: str, label: str, rows: Iterable[tuple[str, float | None]]) -> Metric:
    family = GaugeMetricFamily(f"treeswarm_{name}", text, labels=[label])
    for key, value in rows:
        if value is not None:
            family.add_metric([key], value)
    return family
