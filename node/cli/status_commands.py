"""The commands that show the swarm: status and jobs."""

import contextlib
import sys
import time
from collections.abc import Iterator
from typing import Annotated, Any, Final

import typer

from treeswarm.node.cli import status_view
from treeswarm.node.cli.options import AsJson, State
from treeswarm.node.control.client import NotRunningError, ask_node, ask_status
from treeswarm.node.monitoring import formatting
from treeswarm.node.storage.state_dir import StateFolder

REFRESH_S: Final = 1.0
PIPE_REFRESH_S: Final = 2.0


def status(
    watch: Annotated[bool, typer.Option("--watch", help="Keep it up to date.")] = False,
    state: State = None,
    as_json: AsJson = False,
) -> None:
    """Show the peers, the jobs and what has happened lately.

    Example: treeswarm status --watch
    """
    folder = StateFolder.chosen(state)
    view = ask_status(folder)
    if not watch:
        _print(view, as_json, status_view.status_lines(view))
        return
    with contextlib.suppress(KeyboardInterrupt, BrokenPipeError):
        if sys.stdout.isatty() and not as_json:
            status_view.keep_showing(_views(view, folder, REFRESH_S))
        for later in _views(view, folder, PIPE_REFRESH_S):
            lines = (
                [formatting.as_json(later)] if as_json else status_view.log_lines(later, since=view)
            )
            print(*lines, sep="\n", flush=True)
            view = later


def jobs(state: State = None, as_json: AsJson = False) -> None:
    """List the swarm's jobs; or, if no node is running, those in the state folder.

    Example: treeswarm jobs
    """
    folder = StateFolder.chosen(state)
    try:
        view = ask_node(folder, "status")
        found, is_volunteer = view["jobs"], "volunteer" in view
    except NotRunningError:
        from treeswarm.node.control import saved_jobs
        from treeswarm.node.monitoring import logs
        from treeswarm.node.storage import volunteer_file

        with logs.for_a_run():
            found, is_volunteer = saved_jobs.jobs(folder), False
        is_members = folder.node.exists() and not volunteer_file.path_in(folder.node).exists()
        if not (found or is_members):
            raise
    _print({"jobs": found}, as_json, status_view.job_lines(found, is_volunteer=is_volunteer))


def _print(view: dict[str, Any], as_json: bool, lines: list[status_view.Line]) -> None:
    if as_json:
        print(formatting.as_json(view))
    else:
        status_view.show(lines)


def _views(first: dict[str, Any], folder: StateFolder, every_s: float) -> Iterator[dict[str, Any]]:
    yield first
    while True:
        time.sleep(every_s)
        yield ask_status(folder)
