"""A run's progress on standard error: a bar on a terminal, and a line now and then in a pipe."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, Final

from treeswarm.node.monitoring import formatting
from treeswarm.node.system.escaping import plain

LINE_EVERY_S: Final = 10.0

Watch = Callable[[dict[str, Any]], None]


def showing_progress(quietly: bool = False) -> contextlib.AbstractContextManager[Watch]:
    if quietly:  # A bar would be drawn over whatever a pipeline prints on the same terminal.
        return contextlib.nullcontext(lambda job: None)
    return _bar() if sys.stderr.isatty() else contextlib.nullcontext(_Lines().show)


class _Lines:
    def __init__(self) -> None:
        self._due = time.monotonic() + LINE_EVERY_S

    def show(self, job: dict[str, Any]) -> None:
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + LINE_EVERY_S
            with contextlib.suppress(OSError):
                print(
                    f"{plain(job['title'])}: {formatting.standing(job)}",
                    file=sys.stderr,
                    flush=True,
                )


@contextlib.contextmanager
def _bar() -> Iterator[Watch]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.fields[details]}", markup=False),
    )
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    bar = Progress(
        *columns, console=console, auto_refresh=False, transient=True, redirect_stdout=False
    )
    task = bar.add_task("", total=1.0, details="", visible=False)

    def show(job: dict[str, Any]) -> None:
        shown: dict[str, Any] = {
            "description": plain(job["title"]),
            "details": formatting.standing(job),
        }
        bar.update(task, completed=job["progress"], visible=True, refresh=True, **shown)

    with bar:
        yield show
