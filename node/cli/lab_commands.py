"""The commands about the nodes of many hosts."""

import functools
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Final, TypeAlias

import typer

from treeswarm.node.cli import lab_options
from treeswarm.node.cli.kept_options import RecordingCommand
from treeswarm.node.cli.lab_options import with_host_options
from treeswarm.node.cli.options import PLAIN, State
from treeswarm.node.errors import NodeError
from treeswarm.node.storage.state_dir import StateFolder

if TYPE_CHECKING:
    from treeswarm.node.lab.hosts_file import Host, Settings
    from treeswarm.node.lab.rollout import Plan

MAX_NAMED: Final = 10

app = typer.Typer(
    help="Run nodes on many hosts, over ssh.\n\nExample: treeswarm lab up hosts.txt",
    no_args_is_help=True,
    **PLAIN,
)

HostsFile: TypeAlias = Annotated[
    Path, typer.Argument(metavar="HOSTS_FILE", help="One host a line, as ssh names it.")
]
Listen: TypeAlias = Annotated[
    str | None,
    typer.Option(metavar="HOST:PORT", help="For this machine's node, if it must be started."),
]
Copy: TypeAlias = Annotated[
    bool, typer.Option("--copy", help="Install a copy even where this version is found.")
]
Install: TypeAlias = Annotated[
    bool, typer.Option("--install", help="Make each node a service that survives a reboot.")
]


@app.command(cls=RecordingCommand)
@with_host_options
def up(
    context: typer.Context,
    hosts_file: HostsFile,
    state: State = None,
    listen: Listen = None,
    copy: Copy = False,
    install: Install = False,
) -> None:
    """Install this version on each host, and join it to this machine's swarm.

    The options of a node go to every host, but for --state and --listen.

    Example: treeswarm lab up hosts.txt --workers 4
    """
    from treeswarm.node.lab.inviter import start_if_missing
    from treeswarm.node.lab.rollout import Plan

    settings, folder = lab_options.common_settings(context), StateFolder.chosen(state)
    hosts = _hosts(hosts_file, settings)
    start_if_missing(folder, hosts, listen)
    _carry_out(Plan("up", hosts, folder, settings, copy, install), "up")


@app.command(cls=RecordingCommand)
@with_host_options
def upgrade(
    context: typer.Context, hosts_file: HostsFile, state: State = None, copy: Copy = False
) -> None:
    """Install this version on each host, and restart their nodes a few at a time.

    A node keeps its options, but for those that are given here.

    Example: treeswarm lab upgrade hosts.txt
    """
    from treeswarm.node.lab.inviter import start_if_missing
    from treeswarm.node.lab.rollout import Plan

    settings, folder = lab_options.common_settings(context), StateFolder.chosen(state)
    hosts = _hosts(hosts_file, settings)
    start_if_missing(folder, hosts, listen=None)
    _carry_out(Plan("upgrade", hosts, folder, settings, copy), "up to date")


@app.command()
def down(hosts_file: HostsFile, state: State = None) -> None:
    """Stop each host's node, and keep its state. This machine's own node goes on.

    Example: treeswarm lab down hosts.txt
    """
    from treeswarm.node.lab.rollout import Plan

    _carry_out(Plan("down", _hosts(hosts_file, {}), StateFolder.chosen(state), {}), "down")


@app.command(hidden=True)
def fingerprint() -> None:
    """Print the hash of this treeswarm's files, by which `lab up` knows a version.

    Example: treeswarm lab fingerprint
    """
    from treeswarm.node.lab import distribution

    print(distribution.fingerprint(distribution.package_files()))


@app.command(hidden=True)
def settings(state: State = None) -> None:
    """Print the options of the running node, with which `lab upgrade` starts it again.

    Example: treeswarm lab settings
    """
    print(json.dumps(lab_options.running_settings(StateFolder.chosen(state))))


def _hosts(path: Path, common: "Settings") -> list["Host"]:
    from treeswarm.node.lab.hosts_file import read_hosts

    return read_hosts(path, functools.partial(lab_options.line_settings, common))


def _carry_out(plan: "Plan", goal: str) -> None:
    from treeswarm.node.lab.rollout import carry_out

    count = len(plan.hosts)
    if failed := [host.name for host in carry_out(plan)]:
        more = f" and {len(failed) - MAX_NAMED} more" if len(failed) > MAX_NAMED else ""
        names = ", ".join(failed[:MAX_NAMED]) + more
        raise NodeError(f"{len(failed)} of {count} failed: {names}")
    print(
        f"All {count} hosts are {goal}." if count > 1 else f"The host is {goal}.", file=sys.stderr
    )
