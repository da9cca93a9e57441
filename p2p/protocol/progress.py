"""How far a job has come, by estimated work where its tree has been sampled, else by index."""

import bisect
from functools import partial
from typing import Final, NamedTuple

from treeswarm.p2p import index
from treeswarm.p2p.protocol.replica import Replica

ALMOST: Final = 1 - 1e-9


class WorkDone(NamedTuple):
    share: float
    nodes_left: float | None


def work_done(job: Replica) -> WorkDone:
    if job.status == "done":
        return WorkDone(1.0, 0.0)
    if not job.forecast or not job.ledger.segments:
        return WorkDone(min(sum(map(index.width, job.ledger.coverage)), ALMOST), None)
    before = partial(work_before, job.forecast.quantiles)
    share_left = sum(before(end) - before(start) for start, end in job.ledger.gaps())
    # What has been searched is known, so only the rest needs estimating.
    left = max(0.0, job.forecast.nodes * share_left)
    searched = sum(e.nodes for who, e in job.stats.items() if who not in job.audit.distrusted)
    searched += job.volunteers_nodes[0] + 1
    return WorkDone(min(searched / (searched + left), ALMOST), left)


def work_before(quantiles: tuple[float, ...], point: index.Index) -> float:
    place, steps = index.fraction(point), len(quantiles) - 1
    at = min(max(bisect.bisect_right(quantiles, place) - 1, 0), steps - 1)
    width = quantiles[at + 1] - quantiles[at]
    return (at + (min(1.0, (place - quantiles[at]) / width) if width > 0 else 1.0)) / steps
