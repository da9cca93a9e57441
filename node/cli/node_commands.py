"""The commands about this machine's node."""

import os
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Final, Literal, TypeAlias

import typer

from treeswarm.kernels.contract import InputError
from treeswarm.node.cli import service_commands, volunteer_commands
from treeswarm.node.cli.availability_options import PauseFor
from treeswarm.node.cli.kept_options import RecordingCommand
from treeswarm.node.cli.node_options import GivenInvite, read_given_invite, with_node_options
from treeswarm.node.cli.options import PLAIN, State
from treeswarm.node.control import client
from treeswarm.node.errors import NodeError, TurnedAwayError
from treeswarm.node.monitoring import formatting
from treeswarm.node.storage.state_dir import StateFolder
from treeswarm.node.system.escaping import plain

if TYPE_CHECKING:
    from treeswarm.node.install.manager import Occasion
    from treeswarm.node.launch.lasting import DaemonConfig
    from treeswarm.p2p.transports.invite import Invite

STOP_S: Final = 30.0

app = typer.Typer(
    help="Run this machine's node.\n\nExample: treeswarm node start", no_args_is_help=True, **PLAIN
)

NewSecret: TypeAlias = Annotated[
    bool, typer.Option("--new-secret", help="Found a new swarm, and keep the jobs and the credit.")
]
KeepJobs: TypeAlias = Annotated[
    bool, typer.Option("--keep-jobs", help="Bring another swarm's jobs and settings along.")
]
Detach: TypeAlias = Annotated[
    bool, typer.Option("--detach", help="Go on in the background, and return once it is up.")
]


@app.command(cls=RecordingCommand)
@with_node_options
def start(
    config: "DaemonConfig",
    new_secret: NewSecret = False,
    detach: Detach = False,
    service: Annotated[Literal["boot", "retry"] | None, typer.Option(hidden=True)] = None,
) -> None:
    """Found a swarm, or come back to the one in the state folder.

    Example: treeswarm node start --listen 0.0.0.0:7470
    """
    if service:
        _launch_as_service(config, service, detach)
    else:
        _launch(replace(config, new_secret=new_secret), detach)


@app.command(cls=RecordingCommand)
@with_node_options
def join(
    config: "DaemonConfig",
    invite: GivenInvite = None,
    keep_jobs: KeepJobs = False,
    detach: Detach = False,
) -> None:
    """Join a swarm: as a member with a `ts1` invite, or as a volunteer with a `ts2` one.

    Example: treeswarm node join invite.txt --workers 4
    """
    from treeswarm.node.storage import swarm_file, volunteer_file

    subdir = config.state.node
    if not (invite or any(kind.path_in(subdir).exists() for kind in (swarm_file, volunteer_file))):
        if not sys.stdin.isatty():
            raise InputError("give an invite; `treeswarm node invite` prints one on any member")
        invite = typer.prompt("Invite", err=True)
    given = read_given_invite(invite) if invite else None
    _launch(replace(config, invite=given, keep_jobs=keep_jobs), detach)


@app.command(hidden=True)
def detached() -> None:
    """The process that `--detach` leaves behind.

    Example: treeswarm node start --detach
    """
    from treeswarm.node.launch import detach

    _serve(detach.receive_config())


app.command()(volunteer_commands.invite)
app.command(cls=RecordingCommand)(service_commands.install)
app.command()(service_commands.uninstall)


@app.command()
def pause(seconds: PauseFor = None, state: State = None) -> None:
    """Hand the work back, and take no more until `resume`. The node stays in the swarm.

    Example: treeswarm node pause --for 2h
    """
    folder = StateFolder.chosen(state)
    if seconds is None:  # A released node knows no other argument.
        client.ask_node(folder, "pause", paused=True)
    else:
        print(formatting.pause(client.ask_node(folder, "pause", paused=True, seconds=seconds)))


@app.command()
def resume(state: State = None) -> None:
    """Take work again after `pause`, unless the node's hours or another rule forbid it.

    Example: treeswarm node resume
    """
    if standing := client.ask_node(StateFolder.chosen(state), "pause", paused=False):
        print(f"still {formatting.pause(standing)}")


@app.command()
def stop(state: State = None) -> None:
    """Hand the work back, and leave the swarm.

    Example: treeswarm node stop
    """
    from treeswarm.node.storage import service_file

    folder, deadline = StateFolder.chosen(state), time.monotonic() + STOP_S
    service_file.note_stopped(
        folder.node
    )  # Even if it has crashed, and is due to be started again.
    client.ask_node(folder, "stop")
    while (folder.node / client.ENDPOINT_FILE).exists():
        if time.monotonic() > deadline:
            raise NodeError(f"the node has not stopped after {STOP_S:.0f} s")
        time.sleep(0.02)


def _launch_as_service(config: "DaemonConfig", occasion: "Occasion", is_detached: bool) -> None:
    """Every service manager leaves alone a command that has exited with 0."""
    from treeswarm.node.install.installation import is_due

    if sys.stdout is None:  # As under pythonw.
        sys.stdout = sys.stderr = Path(os.devnull).open("w")  # noqa: SIM115
    if not is_due(config.state, occasion):
        return
    try:
        _launch(replace(config, is_service=True, waits_for_listen=True), is_detached)
    except TurnedAwayError as error:
        print(f"error: {plain(str(error))}", file=sys.stderr)


def _launch(config: "DaemonConfig", is_detached: bool) -> None:
    if is_detached:
        from treeswarm.node.launch import detach

        raise typer.Exit(detach.start(config))
    _serve(config)


def _serve(config: "DaemonConfig") -> None:
    from treeswarm.node.volunteer import daemon as volunteer

    if volunteer.is_asked_for(config):
        volunteer.serve(config)
        return
    from treeswarm.node.launch import daemon

    greet = _greet_anew if config.new_secret else _greet
    daemon.serve(config, greet=(lambda _: None) if config.invite or config.is_service else greet)


def _greet_anew(invite: "Invite") -> None:
    print(
        "This swarm has a new secret, and no earlier invite leads to it, a volunteer's included.\n"
        "On each member that is to stay, run `treeswarm node stop`, and join with the new invite\n"
        "on the same state folder. Its jobs, its credit and its settings come along.",
        flush=True,
    )
    _greet(invite)


def _greet(invite: "Invite") -> None:
    from treeswarm.p2p.transports import addresses

    if "JOURNAL_STREAM" in os.environ and not sys.stdout.isatty():
        return  # Under systemd this would go into a log, and an invite is a secret.
    if all(map(addresses.is_loopback, invite.addresses)):
        print(
            "Only this machine can join. To open the swarm to the lab, stop this node and run\n"
            "  treeswarm node start --listen 0.0.0.0:7470\n"
            "To add a node here, give it its own --state:"
        )
    else:
        print("On each other machine, run:")
    print(f"  treeswarm node join {invite.text()}", flush=True)
