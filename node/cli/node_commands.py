"""The commands about this machine's node."""

import inspect
import os
import re
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Final, TypeAlias

import typer

from treeswarm.kernels.contract import InputError
from treeswarm.kernels.registry import family_named
from treeswarm.node.cli import volunteer_commands
from treeswarm.node.cli.options import MAX_WORKERS, PLAIN, Nice, State
from treeswarm.node.consent import Consent, consent_given
from treeswarm.node.control import client
from treeswarm.node.errors import NodeError
from treeswarm.node.storage.state_dir import StateFolder
from treeswarm.node.system.host import usable_cores

if TYPE_CHECKING:
    from treeswarm.node.jobs.spec import Tuning
    from treeswarm.p2p.transports.invite import Invite, VolunteerInvite

MAX_INVITE_BYTES: Final = 1 << 16
STOP_S: Final = 30.0

app = typer.Typer(
    help="Run this machine's node.\n\nExample: treeswarm node start", no_args_is_help=True, **PLAIN
)

Listen: TypeAlias = Annotated[
    str | None,
    typer.Option(metavar="HOST:PORT", help="Where other peers reach this one. Port 0 picks one."),
]
VolunteerPort: TypeAlias = Annotated[
    int | None,
    typer.Option(
        min=0, max=65_535, metavar="PORT", help="Where a member takes volunteers. It is remembered."
    ),
]
NewSecret: TypeAlias = Annotated[
    bool, typer.Option("--new-secret", help="Found a new swarm, and keep the jobs and the credit.")
]
KeepJobs: TypeAlias = Annotated[
    bool, typer.Option("--keep-jobs", help="Bring another swarm's jobs and settings along.")
]
Workers: TypeAlias = Annotated[
    int | None,
    typer.Option(min=0, max=MAX_WORKERS, help="Search threads. [default: the usable cores]"),
]
Name: TypeAlias = Annotated[str | None, typer.Option(help="Its name. [default: the host's]")]


Load: TypeAlias = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", help="A Python file of your own searches. It is remembered."),
]
Unload: TypeAlias = Annotated[
    list[Path] | None, typer.Option(metavar="FILE", help="Forget a file of an earlier --load.")
]
Allow: TypeAlias = Annotated[
    list[str] | None,
    typer.Option(metavar="PROGRAM", help="A program that jobs may run here. It is remembered."),
]
Disallow: TypeAlias = Annotated[
    list[str] | None,
    typer.Option(metavar="PROGRAM", help="Forget a program of an earlier --allow."),
]
AcceptCode: TypeAlias = Annotated[
    bool | None,
    typer.Option(
        "--accept-code/--no-accept-code",
        help="Run searches that others submit, confined. It is remembered.",
        show_default=False,
    ),
]
Unconfined: TypeAlias = Annotated[
    bool, typer.Option("--unconfined", help="With --accept-code: do not confine them.")
]
Tune: TypeAlias = Annotated[
    list[str] | None,
    typer.Option(metavar="FAMILY.KEY=VALUE", help="This node's own way, as sat.solver=glucose."),
]


def _tuning(given: list[str] | None) -> dict[str, "Tuning"]:
    tuning: dict[str, Tuning] = {}
    for setting in given or ():
        if not (match := re.fullmatch(r"([\w-]+)\.([\w-]+)=(.+)", setting.strip().lower())):
            raise InputError(f"--tune takes FAMILY.KEY=VALUE, not `{setting:.60}`")
        name, key, value = match[1], match[2].replace("-", "_"), match[3]
        if key not in (keys := family_named(name).tuning_keys):
            raise InputError(f"--tune: `{name}` has no `{key}`; it has {', '.join(keys) or 'none'}")
        tuning[name] = (*tuning.get(name, ()), (key, value))
    return tuning


def _take_defaults(context: typer.Context, path: Path | None) -> None:
    from treeswarm.node.cli.settings_file import SettingsFile

    if path:
        parameters = dict(inspect.signature(start).parameters)
        del parameters["config"], parameters["new_secret"]  # Or every restart would make one.
        context.default_map = SettingsFile(path).defaults(parameters)


Config: TypeAlias = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", is_eager=True, callback=_take_defaults, help="These options, in TOML."
    ),
]


@app.command()
def start(
    listen: Listen = None,
    workers: Workers = None,
    name: Name = None,
    nice: Nice = 19,
    load: Load = None,
    unload: Unload = None,
    allow: Allow = None,
    disallow: Disallow = None,
    accept_code: AcceptCode = None,
    unconfined: Unconfined = False,
    tune: Tune = None,
    volunteer_port: VolunteerPort = None,
    new_secret: NewSecret = False,
    state: State = None,
    config: Config = None,
) -> None:
    """Found a swarm, or come back to the one in the state folder.

    Example: treeswarm node start --listen 0.0.0.0:7470
    """
    code = load, unload, allow, disallow, consent_given(accept_code, unconfined)
    _serve(
        None,
        listen,
        workers,
        name,
        nice,
        _tuning(tune),
        state,
        *code,
        volunteer_port=volunteer_port,
        new_secret=new_secret,
    )


@app.command()
def join(
    invite: Annotated[
        str | None,
        typer.Argument(envvar="TREESWARM_INVITE", help="An invite, or a file that holds one."),
    ] = None,
    listen: Listen = None,
    workers: Workers = None,
    name: Name = None,
    nice: Nice = 19,
    load: Load = None,
    unload: Unload = None,
    allow: Allow = None,
    disallow: Disallow = None,
    accept_code: AcceptCode = None,
    unconfined: Unconfined = False,
    tune: Tune = None,
    volunteer_port: VolunteerPort = None,
    keep_jobs: KeepJobs = False,
    state: State = None,
    config: Config = None,
) -> None:
    """Join a swarm: as a member with a `ts1` invite, or as a volunteer with a `ts2` one.

    Example: treeswarm node join invite.txt --workers 4
    """
    from treeswarm.node.storage import swarm_file, volunteer_file

    code = load, unload, allow, disallow, consent_given(accept_code, unconfined)
    subdir = StateFolder.chosen(state).node
    if not (invite or any(kind.path_in(subdir).exists() for kind in (swarm_file, volunteer_file))):
        if not sys.stdin.isatty():
            raise InputError("give an invite; `treeswarm node invite` prints one on any member")
        invite = typer.prompt("Invite", err=True)
    given = read_given_invite(invite) if invite else None
    _serve(
        given,
        listen,
        workers,
        name,
        nice,
        _tuning(tune),
        state,
        *code,
        volunteer_port=volunteer_port,
        keep_jobs=keep_jobs,
    )


app.command()(volunteer_commands.invite)


@app.command()
def pause(state: State = None) -> None:
    """Hand the work back, and take no more until `resume`. The node stays in the swarm.

    Example: treeswarm node pause
    """
    client.ask_node(StateFolder.chosen(state), "pause", paused=True)


@app.command()
def resume(state: State = None) -> None:
    """Take work again after `pause`.

    Example: treeswarm node resume
    """
    client.ask_node(StateFolder.chosen(state), "pause", paused=False)


@app.command()
def stop(state: State = None) -> None:
    """Hand the work back, and leave the swarm.

    Example: treeswarm node stop
    """
    folder, deadline = StateFolder.chosen(state), time.monotonic() + STOP_S
    client.ask_node(folder, "stop")
    while (folder.node / client.ENDPOINT_FILE).exists():
        if time.monotonic() > deadline:
            raise NodeError(f"the node has not stopped after {STOP_S:.0f} s")
        time.sleep(0.02)


def read_given_invite(given: str) -> "Invite | VolunteerInvite":
    from treeswarm.kernels.formats.text import read_text
    from treeswarm.p2p.transports.invite import InviteError, read_invite

    is_file = os.path.exists(given)  # noqa: PTH110, since Path raises at a long invite
    is_file |= "ts" not in given.lower() and not {".", "/"}.isdisjoint(given)
    try:
        return read_invite(read_text(Path(given), MAX_INVITE_BYTES) if is_file else given)
    except InviteError as error:
        raise InputError(f"{given}: {error}" if is_file else str(error)) from None


def _serve(
    invite: "Invite | VolunteerInvite | None",
    listen: str | None,
    workers: int | None,
    name: str | None,
    nice: int,
    tuning: dict[str, "Tuning"],
    state: Path | None,
    load: list[Path] | None,
    unload: list[Path] | None,
    allow: list[str] | None,
    disallow: list[str] | None,
    consent: Consent | None,
    *,
    volunteer_port: int | None,
    new_secret: bool = False,
    keep_jobs: bool = False,
) -> None:
    from treeswarm.node.launch.lasting import DaemonConfig
    from treeswarm.node.volunteer import daemon as volunteer
    from treeswarm.p2p.protocol.records import NAME_LENGTH
    from treeswarm.p2p.transports import addresses

    if name is not None and not 0 < len(name.encode(errors="replace")) <= NAME_LENGTH:
        raise InputError(f"--name must have from 1 to {NAME_LENGTH} bytes")
    try:
        if listen is not None:
            addresses.split(listen)
    except ValueError as error:
        raise InputError(f"--listen: {error}") from None
    name = name and name.encode(errors="replace").decode()
    workers = usable_cores() if workers is None else workers
    files = tuple(load or ()), tuple(unload or ())
    programs = tuple(allow or ()), tuple(disallow or ())
    config = DaemonConfig(
        StateFolder.chosen(state),
        invite,
        listen,
        name,
        workers,
        nice,
        tuning,
        *files,
        *programs,
        consent=consent,
        volunteer_port=volunteer_port,
        new_secret=new_secret,
        keep_jobs=keep_jobs,
    )
    if volunteer.is_asked_for(config):
        volunteer.serve(config)
        return
    from treeswarm.node.launch import daemon

    greet = _greet_anew if new_secret else _greet
    daemon.serve(config, greet=(lambda _: None) if invite else greet)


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
