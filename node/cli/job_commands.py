"""The commands about one job: run, submit, estimate, result, cancel and remove."""

import contextlib
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Final, TypeAlias

import typer

from treeswarm.kernels.contract import Family, InputError, Problem
from treeswarm.kernels.registry import family_named
from treeswarm.node import errors
from treeswarm.node.cli.options import MAX_WORKERS, AsJson, JobPrefix, Nice, State, duration, share
from treeswarm.node.cli.schedule_options import schedule_of
from treeswarm.node.control.client import NotRunningError, ask_node
from treeswarm.node.monitoring import formatting
from treeswarm.node.storage.state_dir import StateFolder, delete_run
from treeswarm.node.system.escaping import plain

MAX_LOCAL_PEERS: Final = 256

Printer: TypeAlias = Callable[[dict[str, Any]], int]  # It returns the exit status.

Fresh = Annotated[bool, typer.Option("--fresh", help="Start again, whatever is saved.")]
Verify = Annotated[
    float | None,
    typer.Option(parser=share, metavar="SHARE", help="Have other peers redo this much: 0.05, 1."),
]
Listing = Annotated[
    Path | None,
    typer.Option("--list", metavar="FILE", help="Write every object found; - is standard output."),
]
Competition = Annotated[
    bool, typer.Option("--competition", help="Print and exit as a SAT or MaxSAT solver does.")
]
Report = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Write tables and plots of how the job went.")
]


def run(
    family: type[Family],
    problem: Problem,
    *,
    workers: Annotated[
        int | None,
        typer.Option(min=1, max=MAX_WORKERS, help="Threads per peer. [default: the usable cores]"),
    ] = None,
    peers: Annotated[
        int, typer.Option(min=1, max=MAX_LOCAL_PEERS, help="Peer processes, joined over ZeroMQ.")
    ] = 1,
    state: State = None,
    fresh: Fresh = False,
    time_limit: Annotated[
        float | None,
        typer.Option(parser=duration, metavar="TIME", help="Search this long: 90, 15m, 12h."),
    ] = None,
    mpi: Annotated[bool, typer.Option("--mpi", help="One peer for each MPI rank.")] = False,
    verify: Verify = None,
    listing: Listing = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw what is found.")] = None,
    axes: Annotated[
        str | None, typer.Option(metavar="X,Y", help="For --plot. [default: the first two]")
    ] = None,
    report: Report = None,
    nice: Nice = 0,
    as_json: AsJson = False,
    competition: Competition = False,
    **schedule: Any,
) -> int:
    """Solve a problem here and now, on all cores.

    Example: treeswarm run golomb 12 --peers 3
    """
    from treeswarm.node.cli.plotting import Plot
    from treeswarm.node.cli.progress import showing_progress
    from treeswarm.node.jobs.request import request_for
    from treeswarm.node.launch import run as running
    from treeswarm.node.listing.sinks import STANDARD_OUTPUT, destination

    printer = _printer(family, as_json, competition)
    request = request_for(
        family, problem, schedule_of(schedule), fresh, verify=verify, trace=bool(report)
    )
    if axes and not plot:
        raise InputError("--axes is for --plot")
    listing = listing and destination(listing, verify)
    if picture := plot and Plot(family(problem), plot, axes, listing):
        listing = destination(picture.listing, verify)
    if listing:
        request = request.listed_to(listing)
    is_output_taken = listing == STANDARD_OUTPUT
    if is_output_taken and as_json:
        raise InputError("--json and `--list -` both want standard output; list to a file")
    config = running.RunConfig(request, state, workers, peers, time_limit, nice, mpi)
    _expect_report(report)
    with showing_progress(quietly=is_output_taken) as watch:
        view = running.run(config, watch)
    with contextlib.redirect_stdout(sys.stderr if is_output_taken else sys.stdout):
        status = _print_result(view, printer, report)
    if view["status"] == "done" and status != errors.FAILED:
        if picture:
            picture.draw()
        if not state:
            running.forget(config)  # Only now is the answer safely out.
    return status


def submit(
    family: type[Family],
    problem: Problem,
    *,
    priority: Annotated[
        int | None, typer.Option(min=1, max=1000, help="Its share of the workers. [default: 1]")
    ] = None,
    verify: Verify = None,
    trace: Annotated[bool, typer.Option("--trace", help="Collect for `result --report`.")] = False,
    listing: Listing = None,
    fresh: Fresh = False,
    state: State = None,
    as_json: AsJson = False,
) -> int:
    """Give a job to the swarm, and print its id.

    Example: treeswarm submit langford 23
    """
    from treeswarm.node.control.outgoing_code import code_of_file
    from treeswarm.node.control.submission import submission
    from treeswarm.node.jobs.request import request_for
    from treeswarm.p2p.protocol.records import Schedule

    given = {"priority": priority, "verify": verify, "trace": trace or None}
    request = request_for(family, problem, Schedule(), fresh, **given)
    code = code_of_file(family)
    sent = submission(request, family(problem).prior(), listing, code)
    view = ask_node(StateFolder.chosen(state), "submit", **sent)
    if code:
        print(code.notice, file=sys.stderr)
    if view["status"] == "failed":
        hint = "" if view.get("disputed") else ". --fresh starts again"  # A dispute has its own.
        raise errors.NodeError(f"{view['title']} failed: {view['reason']}{hint}")
    if view["reason"] and not view.get("disputed"):
        print(f"warning: this node skips the job: {plain(view['reason'])}", file=sys.stderr)
    if view.get("again"):
        print(f"{plain(view['title'])} had finished; it is searched again", file=sys.stderr)
    elif view["known"]:
        outcome = "is already done" if view["status"] == "done" else "goes on from where it was"
        print(f"{plain(view['title'])} {outcome}", file=sys.stderr)
    print(json.dumps({"job": view["job"]}) if as_json else view["job"])
    return errors.DONE


def estimate(
    family: type[Family],
    problem: Problem,
    *,
    seconds: Annotated[
        float, typer.Option(parser=duration, metavar="TIME", help="How long to sample the tree.")
    ] = 4.0,
    as_json: AsJson = False,
) -> int:
    """Sample a problem's tree, and print how long one core like this would take.

    Example: treeswarm estimate langford 24
    """
    from treeswarm.kernels.engine.estimation import Sampler
    from treeswarm.node.jobs.builder import build_job
    from treeswarm.node.monitoring import logs
    from treeswarm.p2p.protocol.records import Schedule

    with logs.for_a_run():
        search = build_job(family(problem), Schedule())
    found = Sampler(search.family, search.kernel, search.family.prior()).estimate(seconds)
    hours = found.nodes / found.nodes_per_s / 3600
    view = {
        "family": family.name,
        "title": search.family.title(),
        "core_hours": hours,
        "core_hours_low": hours / found.error,
        "core_hours_high": hours * found.error,
        "nodes": round(found.nodes),
    }
    print(json.dumps(view) if as_json else formatting.estimate(view))
    return errors.DONE


def result(
    job: JobPrefix,
    wait: Annotated[bool, typer.Option("--wait", help="Wait until the job ends.")] = False,
    report: Report = None,
    state: State = None,
    as_json: AsJson = False,
    competition: Competition = False,
) -> int:
    """Print a job's answer. Any peer has it, even when its node is not running.

    Example: treeswarm result 3fa9 --wait --json
    """
    if report:
        from treeswarm.node.listing.inputs import spare_inputs

        spare_inputs((), state, report=report)
    _expect_report(report)
    folder = StateFolder.chosen(state)
    try:
        view = ask_node(folder, "result", job=job, wait=wait, report=bool(report))
    except NotRunningError:
        from treeswarm.node.control import saved_jobs
        from treeswarm.node.monitoring import logs

        with logs.for_a_run():
            if not (view := saved_jobs.result(folder, job, wait, bool(report))):
                raise
        if wait and view["status"] == "stopped":
            text = f"nothing is running on {folder.root}, so there is nothing to wait for"
            print(plain(text), file=sys.stderr)
    family = _competitor(view["family"]) if competition else Family
    return _print_result(view, _printer(family, as_json, competition), report)


def cancel(job: JobPrefix, state: State = None) -> None:
    """Stop a job on every peer. Submitting it again resumes it.

    Example: treeswarm cancel 3fa9
    """
    view = ask_node(StateFolder.chosen(state), "cancel", job=job)
    print(f"{plain(view['title'])} is {view['status']}", file=sys.stderr)


def remove(job: JobPrefix, state: State = None) -> None:
    """Forget an ended job on every peer. Submitting it again starts it anew.

    Example: treeswarm remove 3fa9
    """
    folder = StateFolder.chosen(state)
    try:
        removed = ask_node(folder, "remove", job=job)
    except NotRunningError:
        from treeswarm.node.control import saved_jobs

        removed = saved_jobs.find(folder, job)
        if not removed or saved_jobs.is_kept_by_node(folder, removed):
            raise  # Only a running node can tell the other peers.
        delete_run(folder, removed)
    print(f"{removed} is removed", file=sys.stderr)


def _competitor(name: str) -> type[Family]:
    try:
        return family_named(name)
    except InputError:  # A user's search, whose code is not at hand.
        raise InputError(f"--competition: `{name}` has no competition's format") from None


def _expect_report(folder: Path | None) -> None:
    if folder:
        from treeswarm.node.monitoring.report import files

        files.make_folder(folder)


def _printer(family: type[Family], as_json: bool, competition: bool) -> Printer:
    if not competition:
        return _print_json if as_json else _print_words
    if as_json:
        raise InputError("--json and --competition both want standard output")
    if not (in_its_form := family.competition):
        raise InputError(f"--competition: `{family.name}` has no competition's format")

    def print_for_competition(view: dict[str, Any]) -> int:
        is_done = view["status"] == "done" and not _is_disputed(view)
        text, status = in_its_form(is_done, view["result" if is_done else "best"])
        comments = (f"c {line}" for line in (formatting.effort(view), *formatting.volunteers(view)))
        print(*comments, text, sep="\n", flush=True)
        return errors.FAILED if view["status"] == "failed" else status

    return print_for_competition


def _print_json(view: dict[str, Any]) -> int:
    print(formatting.as_json(view), flush=True)
    return errors.exit_status(view)


def _print_words(view: dict[str, Any]) -> int:
    if view["status"] != "failed":
        print(formatting.outcome(view), flush=True)
        details = [*formatting.kinds_of_nodes(view), *formatting.volunteers(view)]
        print(formatting.effort(view), *details, sep="\n", file=sys.stderr)
    return errors.exit_status(view)


def _is_disputed(view: dict[str, Any]) -> bool:
    return view["status"] == "done" and bool((view["verification"] or {}).get("disputed_samples"))


def _print_result(view: dict[str, Any], printer: Printer, report: Path | None) -> int:
    tables = view.pop("report", None)
    if view["status"] == "failed":
        print(f"error: {plain(view['title'])} failed: {plain(view['reason'])}", file=sys.stderr)
    status = printer(view)
    if errors.is_progress_lost(view):
        print(f"error: {formatting.lost_progress(view)}", file=sys.stderr)
    for line in formatting.verification(view, warnings_only=printer is not _print_words):
        print(line, file=sys.stderr)
    if report:
        from treeswarm.node.monitoring.report import files

        print(f"the report is {plain(files.write(report, view, tables))}", file=sys.stderr)
    return errors.FAILED if _is_disputed(view) else status
