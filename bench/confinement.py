"""What confinement costs a runner.

A confined runner and an unconfined one search the same tree at the same time, on the same core.
So both meet the same noise, and their processor times can be compared even on a busy machine.
"""

import os
import queue
import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import Final

import psutil

from bench.harness import Row
from treeswarm.kernels.contract import Family
from treeswarm.node.jobs import user_code
from treeswarm.node.jobs.spec import spec_of
from treeswarm.node.runner import messages
from treeswarm.node.runner.hosts import ChildProcess, ConfinedProcess
from treeswarm.node.system.confinement import Confinement, why_not_confinable
from treeswarm.p2p.index import WHOLE
from treeswarm.p2p.protocol.effects import Assign
from treeswarm.p2p.protocol.records import Options, Schedule, WorkItem

ROOT: Final = Path(__file__).parents[1]
ROUNDS: Final = 7
SEARCHES: Final = (
    ("14 queens", "examples/queens.py", 14),
    ("semigroups of genus 31, with arrays made on the way", "bench/searches/semigroups.py", 31),
)


class TimedRunner:
    def __init__(self, kind: type[Family], size: int, is_confined: bool) -> None:
        self._spec = spec_of(kind, kind.make_problem(size))
        self._heard: queue.SimpleQueue[messages.Answer | str] = queue.SimpleQueue()
        ends = 0, self._heard.put, self._heard.put
        others = set(psutil.Process().children())
        self._host = (
            ConfinedProcess(Confinement("bench"), *ends) if is_confined else ChildProcess(*ends)
        )
        (self._process,) = set(psutil.Process().children()) - others
        source = user_code.source_of(kind.name)
        self._host.send(messages.Open(0, self._spec, Schedule(), source, ""))
        while not isinstance(self._next(), messages.Opened):
            pass
        self.start_s = self._cpu_s()
        for thread in self._process.threads():
            os.sched_setaffinity(thread.id, {min(os.sched_getaffinity(0))})

    def search(self) -> None:
        self._host.send(messages.Search(0, Assign(0, self._spec.id, WorkItem(WHOLE), Options())))

    def finish(self) -> tuple[int, float]:
        """The solutions, and the processor time of all its threads."""
        count, is_done = 0, False
        while not is_done:
            if isinstance(answer := self._next(), messages.Reported):
                segment, is_done = answer.report.segment, answer.report.released
                count += sum(segment.results) if segment else 0
        search_s = self._cpu_s() - self.start_s
        self._host.end()
        self._host.join()
        return count, search_s

    def _next(self) -> messages.Answer:
        answer = self._heard.get()
        has_skipped = isinstance(answer, messages.Reported) and answer.report.skip_reason
        if isinstance(answer, str | messages.Refused) or has_skipped:
            raise RuntimeError(f"the runner failed: {answer}")
        return answer

    def _cpu_s(self) -> float:
        """The usual figure counts only hundredths of a second."""
        threads = Path(f"/proc/{self._process.pid}/task").glob("*/schedstat")
        return sum(int(each.read_text().split()[0]) for each in threads) / 1e9


def overhead() -> Iterator[Row]:
    if reason := why_not_confinable():
        yield Row("a confined runner", "skipped", reason)
        return
    for title, file, size in SEARCHES:
        kind = user_code.load_file(ROOT / file)[0]
        ratios, starts = [], []
        for _ in range(ROUNDS):
            pair = [TimedRunner(kind, size, is_confined) for is_confined in (True, False)]
            for runner in pair:
                runner.search()
            (count, confined_s), (same_count, free_s) = (runner.finish() for runner in pair)
            assert count == same_count > 0
            ratios.append(confined_s / free_s)
            starts.append(pair[0].start_s - pair[1].start_s)
        yield Row(
            f"{title}: a confined runner's processor time, over an unconfined one's",
            f"{statistics.median(ratios) - 1:+.1%}",
            f"{min(ratios) - 1:+.1%} to {max(ratios) - 1:+.1%}, of {free_s:.2g} s; "
            f"{statistics.median(starts):+.2f} s to start",
        )
