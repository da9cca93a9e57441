"""A job on a swarm, as a future."""

import concurrent.futures
import threading
from typing import Any

from treeswarm.node.api import FailedError, Result, result_of
from treeswarm.node.client import link
from treeswarm.node.control.views import View
from treeswarm.node.monitoring import formatting, notebook
from treeswarm.node.storage.state_dir import StateFolder
from treeswarm.node.system.escaping import plain


class Job(concurrent.futures.Future[Result]):
    """A job on the swarm. `Swarm.submit` and `Swarm.job` make these."""

    # To its base class it is pending until it ends, since a running future cannot be cancelled.

    def __init__(self, state: StateFolder, view: View) -> None:
        super().__init__()
        self._folder, self._view = state, view
        self._ending = threading.Lock()  # Taken for good by the thread that ends it.

    @property
    def id(self) -> str:
        return str(self._view["job"])

    @property
    def progress(self) -> float:
        """The estimated share of the work that is done, from 0 to 1."""
        return float(self._view["progress"])

    @property
    def best(self) -> dict[str, Any]:
        """The best solution so far; empty if there is none."""
        return dict(self._view["best"])

    def running(self) -> bool:
        """Whether some peer has the job open. If not, it has ended or waits for its turn."""
        return not (self.done() or self._view["waiting"])

    def result(self, timeout: float | None = None) -> Result:
        """Raises FailedError, CancelledError or TimeoutError. An interrupt stops only the wait."""
        notebook.wait_for(self, lambda: self._view, timeout)
        return super().result(0)

    def exception(self, timeout: float | None = None) -> BaseException | None:
        notebook.wait_for(self, lambda: self._view, timeout)
        return super().exception(0)

    def cancel(self) -> bool:
        """Stop the job on every peer, unless it has ended. Submitting it again resumes it."""
        if self.done():
            return self.cancelled()
        view = link.ask(self._folder, "cancel", link.RESTART_S, job=self.id, if_known=True)
        if view and view["status"] != "cancelled":
            return False
        self._update(view or {"status": "removed"})
        return super().cancel()

    def __repr__(self) -> str:
        view = self._view
        standing = f"{view['status']}, {formatting.standing(view)}"
        return f"<Job {self.id} {plain(view['title'])}: {standing}>"

    def _update(self, view: View) -> None:
        """The view of a job that is done must be that of the `result` command."""
        if view["status"] == "running":
            self._view = self._view if self._ending.locked() else view
        elif self._ending.acquire(blocking=False):
            self._view = self._view | {"waiting": False, "seconds_left": None} | view
            self._end()

    def _end(self) -> None:
        if self._view["status"] in ("cancelled", "removed"):
            super().cancel()
            self.set_running_or_notify_cancel()  # Only this wakes `wait` and `as_completed`.
        elif self.set_running_or_notify_cancel():
            try:
                self.set_result(result_of(self._view))
            except FailedError as error:
                self.set_exception(error)

    def _give_up(self, error: Exception) -> None:
        if self._ending.acquire(blocking=False) and self.set_running_or_notify_cancel():
            self.set_exception(error)
