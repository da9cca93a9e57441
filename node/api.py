"""`treeswarm.run`: the `run` command, for a script or a notebook."""

import concurrent.futures
import inspect
import os
import threading
import typing
from pathlib import Path
from typing import Any, TypeAlias

import msgspec

from treeswarm.kernels.contract import Family, InputError, Problem
from treeswarm.kernels.registry import family_named
from treeswarm.kernels.user.base import LegacySearch, ReverseSearch, Search
from treeswarm.kernels.user.loading import is_loading
from treeswarm.node.control import views
from treeswarm.node.errors import NodeError, is_progress_lost
from treeswarm.node.jobs import user_code
from treeswarm.node.jobs.request import request_for
from treeswarm.node.launch import run as running
from treeswarm.node.listing.inputs import given_files, spare_inputs
from treeswarm.node.listing.sinks import destination
from treeswarm.node.monitoring import formatting, logs, notebook
from treeswarm.node.monitoring.report import files
from treeswarm.node.runtime import Node
from treeswarm.p2p.protocol.records import Options, Schedule

FilePath: TypeAlias = str | os.PathLike[str]


class Result(dict[str, Any]):
    """A job's answer, as under `result` in the command's JSON; with the rest as attributes."""

    def __init__(self, view: views.View) -> None:
        super().__init__(view["result"])
        self.job: str = view["job"]
        self.summary: str = view["summary"]
        self.stats: dict[str, Any] = view["stats"]
        self.verification: dict[str, Any] | None = view["verification"]


class FailedError(Exception):
    """The job failed, its answer is disputed, or it stopped and could not save its progress."""


class StoppedError(Exception):
    """The time limit came first. The progress is kept, and the same call resumes."""

    def __init__(
        self,
        message: str,
        progress: float,
        best: dict[str, Any],
        bound: float | None = None,
        gap: float | None = None,
    ) -> None:
        super().__init__(message)
        self.progress = progress
        self.best = best
        self.bound = bound  # No solution is better than this,
        self.gap = gap  # which is so far from the best value.


def run(
    search: str | type[Search | ReverseSearch | LegacySearch],
    /,
    *arguments: Any,
    workers: int | None = None,
    peers: int = 1,
    state: FilePath | None = None,
    fresh: bool = False,
    time_limit: float | None = None,
    schedule: str = "steal",
    verify: float = 0.0,
    listing: FilePath | None = None,
    report: FilePath | None = None,
    **options: Any,
) -> Result:
    """Solve a problem on this machine: `run("langford", 12)`, `run(Queens, 8, goal="first")`.

    `search` is a family's name or your own class; `arguments` and `options` are the problem's.
    A graph, a list of clauses or an array of points may stand in place of a family's file.
    The rest are the command's options, with `listing` for `--list` and `time_limit` in seconds.
    Raises InputError, FailedError or StoppedError. An interrupt keeps the progress.
    """
    if is_loading():
        raise InputError('this file calls treeswarm.run: put that under if __name__ == "__main__"')
    for name, number in (("workers", workers), ("peers", peers)):
        if number is not None and (not isinstance(number, int) or number < 1):
            raise InputError(f"{name} must be a whole number from 1 up, not {number!r}")
    is_name = isinstance(search, str)
    family = family_named(str(search)) if is_name else user_code.load_class(search, peers > 1)
    paths = (Path(each) if each else None for each in (state, listing, report))
    with logs.for_a_run():
        problem = problem_of(family, arguments, options, *paths)
    request = request_for(
        family,
        problem,
        _checked_schedule(verify, schedule),
        fresh,
        verify=float(verify),
        trace=bool(report),
    )
    if listing:
        request = request.listed_to(destination(Path(listing), verify))
    config = running.RunConfig(request, Path(state) if state else None, workers, peers, time_limit)
    if report:
        files.make_folder(Path(report))
    view = _run_aside(config)
    if report:
        files.write(Path(report), view, view.pop("report"))
    result = result_of(view)
    if not state:
        running.forget(config)
    return result


def problem_of(
    family: type[Family],
    arguments: tuple[Any, ...],
    options: dict[str, Any],
    state: Path | None = None,
    listing: Path | None = None,
    report: Path | None = None,
) -> Problem:
    """Raises InputError, also if an output would overwrite an input."""
    given = _bound(family, arguments, family.listing_defaults | options if listing else options)
    if listing or report:  # An argument may be a list of millions, which is slow to look through.
        spare_inputs(given_files(family, given.arguments), state, listing=listing, report=report)
    return family.make_problem(*given.args, **given.kwargs)


def _checked_schedule(verify: float, schedule: str) -> Schedule:
    try:
        return msgspec.convert((1, verify, (schedule,)), Options).schedule
    except msgspec.ValidationError:
        raise InputError(
            "verify must be from 0 to 1, and schedule steal, static, modulo, server, jump or budget"
        ) from None


def _bound(
    family: type[Family], arguments: tuple[Any, ...], options: dict[str, Any]
) -> inspect.BoundArguments:
    signature = inspect.signature(family.make_problem, eval_str=True)
    try:
        given = signature.bind(*arguments, **options)
    except TypeError as error:
        raise InputError(f"`{family.name}`: {error}") from None
    # A user's search gets its own kind of path as it is. Any other object is the family's to read.
    names_a_file = str if hasattr(family, "code_hash") else str | os.PathLike
    for name, value in given.arguments.items():
        kind = typing.get_args(signature.parameters[name].annotation)[0]
        if isinstance(value, names_a_file) and Path in (kind, *typing.get_args(kind)):
            given.arguments[name] = Path(os.fsdecode(value))
    given.apply_defaults()
    return given


def _run_aside(config: running.RunConfig) -> views.View:
    """On a thread of its own, since the caller's may be running an event loop."""
    nodes: list[Node] = []
    latest: views.View = {}
    interrupted = threading.Event()

    def make_stoppable(node: Node) -> None:
        nodes.append(node)
        if interrupted.is_set():
            node.stop()

    def run_and_tell() -> views.View:
        latest.update(view := running.run(config, latest.update, make_stoppable))
        return view

    with concurrent.futures.ThreadPoolExecutor(1) as thread:
        outcome = thread.submit(run_and_tell)
        try:
            notebook.wait_for(outcome, latest.copy)
            return outcome.result()
        except NodeError as error:
            raise FailedError(str(error)) from None
        except KeyboardInterrupt:
            interrupted.set()
            for node in nodes:
                node.stop_soon()
            raise


def result_of(view: views.View) -> Result:
    if view["status"] == "failed":
        raise FailedError(f"{view['title']} failed: {view['reason']}")
    if is_progress_lost(view):
        raise FailedError(f"{formatting.outcome(view)}\n{formatting.lost_progress(view)}")
    if view["status"] != "done":
        message = f"{view['title']} stopped at {view['progress']:.1%}"
        raise StoppedError(
            message, view["progress"], view["best"], view.get("bound"), view.get("gap")
        )
    if (view["verification"] or {}).get("disputed_samples"):
        raise FailedError(f"the answer to {view['title']} is disputed; a third peer must settle it")
    return Result(view)
