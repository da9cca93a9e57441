"""The order in which running jobs are opened, which all peers work out alike from what is gossiped.

A job's level rises each time that its running time, over its priority, doubles. The lowest levels
go first. So a short job never waits for months behind long ones, every long job gets its share,
and few turns are lost to opening and closing.
"""

import bisect
import math
from typing import Final, TypeAlias

from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.records import (
    JobId,
)

FIRST_LEVEL_S: Final = 20.0

Key: TypeAlias = tuple[int, int, int, JobId]


class JobOrder:
    def __init__(self) -> None:
        self._keys: dict[JobId, Key] = {}
        self._sorted: list[Key] = []

    def __contains__(self, job: JobId) -> bool:
        return job in self._keys

    def first(self, count: int) -> list[JobId]:
        return [key[-1] for key in self._sorted[:count]]

    def put(self, job: Job, goes_first: bool = False) -> None:
        """Add a job, or move it to where it now belongs."""
        priority = job.control.options.priority
        level = -1 if goes_first else int(math.log2(1 + job.elapsed_s / priority / FIRST_LEVEL_S))
        key = level, -priority, job.history.ticket, job.id
        if key != self._keys.get(job.id):
            self.discard(job.id)
            self._keys[job.id] = key
            bisect.insort(self._sorted, key)

    def discard(self, job: JobId) -> None:
        if key := self._keys.pop(job, None):
            del self._sorted[bisect.bisect_left(self._sorted, key)]
