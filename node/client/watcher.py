"""The one thread that keeps all of a connection's futures up to date."""

import logging
import threading
import time
from collections import defaultdict

from treeswarm.kernels.contract import InputError
from treeswarm.node.api import FailedError
from treeswarm.node.client import link
from treeswarm.node.client.job import Job
from treeswarm.node.storage.state_dir import StateFolder
from treeswarm.node.system.escaping import plain

log = logging.getLogger("treeswarm")


class Watcher:
    """Its thread lives only while some future is pending, and never holds up an exit."""

    def __init__(self, state: StateFolder) -> None:
        self.is_closed = False  # If so, a node that has gone is not waited for without end.
        self._state = state
        self._jobs: list[Job] = []  # Empty just when there is no thread.
        self._lock = threading.Lock()
        self._away_since: float | None = None
        self._warnings: set[str] = set()

    def add(self, job: Job) -> None:
        with self._lock:
            self._jobs.append(job)
            if len(self._jobs) == 1:
                threading.Thread(target=self._serve, name="treeswarm-jobs", daemon=True).start()

    def _serve(self) -> None:
        while jobs := self._pending():
            try:
                self._look_at(jobs)
                self._away_since = None
            except link.AwayError as error:
                self._wait_for_the_node(jobs, error)
            except Exception as error:  # Or their waiters would wait for ever.
                for job in jobs:
                    job._give_up(error)

    def _pending(self) -> list[Job]:
        """A copy: an answer may be older than a submission that came while it was awaited."""
        with self._lock:
            self._jobs = [job for job in self._jobs if not job.done()]
            return list(self._jobs)

    def _look_at(self, jobs: list[Job]) -> None:
        by_id = defaultdict(list)
        for job in jobs:
            by_id[job.id].append(job)
        running = [job_id for job_id, (job, *_) in by_id.items() if job.running()]
        news = link.ask(self._state, "watch", jobs=list(by_id), running=running)
        for view in news["running"]:
            for job in by_id[view["job"]]:
                job._update(view)
            if view["skipped"]:
                self._warn_once(f"this node skips {view['title']}: {view['skipped']}")
        for job_id in news["ended"]:
            self._end(by_id[job_id])
        for job in (job for job_id in news["removed"] for job in by_id[job_id]):
            job._update({"status": "removed"})

    def _end(self, jobs: list[Job]) -> None:
        try:
            view = link.ask(self._state, "result", job=jobs[0].id, wait=False, report=False)
        except InputError:
            view = {"status": "removed"}
        except FailedError as error:
            for job in jobs:
                job._give_up(error)
            return
        for job in jobs:
            job._update(view)

    def _wait_for_the_node(self, jobs: list[Job], error: link.AwayError) -> None:
        self._away_since = self._away_since or time.monotonic()
        if time.monotonic() - self._away_since > link.RESTART_S:
            if self.is_closed:
                for job in jobs:
                    job._give_up(error)
                return
            self._warn_once(f"waiting for the node on {self._state.root} to come back")
        time.sleep(link.RETRY_S)

    def _warn_once(self, text: str) -> None:
        if text not in self._warnings:
            self._warnings.add(text)
            log.warning("%s", plain(text))
