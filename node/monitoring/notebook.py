"""Waiting for a job from Python: with a progress bar in a notebook, and quietly anywhere else."""

import concurrent.futures
import math
import sys
import time
from collections.abc import Callable
from typing import Any, Final

from treeswarm.node.monitoring import formatting
from treeswarm.node.system.escaping import plain

REDRAW_S: Final = 0.2


def wait_for(
    future: concurrent.futures.Future[Any],
    latest: Callable[[], dict[str, Any] | None],
    timeout_s: float | None = None,
) -> None:
    """Return when it is done or the time is up. `latest` gives the job's view, if there is one."""
    deadline = time.monotonic() + (math.inf if timeout_s is None else timeout_s)
    bar = _Bar() if _is_in_a_notebook() else None
    while not future.done() and (left_s := deadline - time.monotonic()) > 0:
        # Short waits, because on Windows no interrupt reaches one.
        concurrent.futures.wait([future], min(left_s, REDRAW_S))
        if bar and (bar.is_shown or not future.done()) and (job := latest()):
            bar.show(job)


def _is_in_a_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return bool(ipython and hasattr(ipython.get_ipython(), "kernel"))


class _Bar:
    """rich's own live display needs ipywidgets. Updating an output in place needs nothing."""

    def __init__(self) -> None:
        self._output: Any = None
        self._drawn: object = None

    @property
    def is_shown(self) -> bool:
        return self._output is not None

    def show(self, job: dict[str, Any]) -> None:
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        state = "waiting" if job["waiting"] else "" if job["status"] == "running" else job["status"]
        details = ", ".join(filter(None, [state, formatting.standing(job)]))
        if details == self._drawn:
            return
        self._drawn, row = details, Table.grid(padding=(0, 1))
        bar = ProgressBar(total=1.0, completed=job["progress"], width=30)
        row.add_row(Text(plain(job["title"])), bar, Text(details))  # Text is never read as markup.
        if self._output:
            self._output.update(row)
        else:
            self._output = sys.modules["IPython"].display.display(row, display_id=True)
