"""`node install` and `node uninstall`."""

import shlex
import sys
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from treeswarm.kernels.contract import InputError
from treeswarm.node.cli.node_options import GivenInvite, read_given_invite, with_node_options
from treeswarm.node.cli.options import State
from treeswarm.node.storage.state_dir import StateFolder

if TYPE_CHECKING:
    from treeswarm.node.launch.lasting import DaemonConfig


@with_node_options
def install(
    config: "DaemonConfig",
    invite: GivenInvite = None,
    manager: Annotated[
        Literal["systemd", "cron", "launchd", "task-scheduler"] | None,
        typer.Option(metavar="NAME", help="systemd, cron, launchd or task-scheduler."),
    ] = None,
) -> None:
    """Run the node as a service of yours, which comes back after a reboot.

    Example: treeswarm node install invite.txt --workers 4
    """
    from treeswarm.node.install.installation import Installation, stop_node
    from treeswarm.node.launch import join

    if config.time_limit:
        raise InputError("a service has no --time-limit; --hours says when it may work")
    given = read_given_invite(invite) if invite else None
    if config.listen and not config.waits_for_listen:
        join.check_is_own(config.listen)
    installation = Installation(config.state, list(config.options), manager)
    was_running = stop_node(config.state)
    if status := _try_out(replace(config, invite=given)):
        if was_running and not installation.restart_the_earlier():
            print("The node that was running here has been stopped.", file=sys.stderr)
        raise typer.Exit(status)
    stop_node(config.state)
    told, options = installation.complete(), shlex.join(installation.record.options)
    print(f"The node on {config.state.root} is installed{f', with {options}' * bool(options)}.")
    for line in told.splitlines():
        print(line, file=sys.stderr if line.startswith("warning:") else sys.stdout)


def _try_out(config: "DaemonConfig") -> int:
    """A first start from here joins, stores what the node remembers, and shows any error."""
    from treeswarm.node.launch import detach

    said: list[str] = []
    status = detach.start(
        replace(config, workers=0, is_service=True), lambda _, text: said.append(text)
    )
    for line in "".join(said).splitlines():
        if status or "warning: " in line:
            print(line, file=sys.stderr)
    return status


def uninstall(state: State = None) -> None:
    """Stop the node, and remove its service. The state folder stays.

    Example: treeswarm node uninstall
    """
    from treeswarm.node.install import installation

    folder = StateFolder.chosen(state)
    if installation.uninstall(folder):
        print(f"The node on {folder.root} is stopped, and its service is removed.")
    else:
        print(f"No service is installed for {folder.root}.")
