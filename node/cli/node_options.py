"""The options that `node start` and `node join` share, and that a node file may hold."""

import inspect
import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Final, TypeAlias

import typer

from treeswarm.kernels.contract import InputError
from treeswarm.kernels.registry import family_named
from treeswarm.node.cli.availability_options import MaxLoad, OnBattery, WorkingHours
from treeswarm.node.cli.kept_options import is_from_file, kept_options
from treeswarm.node.cli.options import MAX_WORKERS, Nice, State, duration, with_parameters
from treeswarm.node.consent import consent_given
from treeswarm.node.storage.state_dir import StateFolder
from treeswarm.node.system.host import usable_cores

if TYPE_CHECKING:
    from treeswarm.node.jobs.spec import Tuning
    from treeswarm.node.launch.lasting import DaemonConfig
    from treeswarm.p2p.transports.invite import Invite, VolunteerInvite

MAX_INVITE_BYTES: Final = 1 << 16

GivenInvite: TypeAlias = Annotated[
    str | None,
    typer.Argument(envvar="TREESWARM_INVITE", help="An invite, or a file that holds one."),
]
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
Limit: TypeAlias = Annotated[
    float | None,
    typer.Option(parser=duration, metavar="TIME", help="Leave within this time: 90, 15m, 12h."),
]


def read_given_invite(given: str) -> "Invite | VolunteerInvite":
    from treeswarm.kernels.formats.text import read_text
    from treeswarm.p2p.transports.invite import InviteError, read_invite

    is_file = os.path.exists(given)  # noqa: PTH110, since Path raises at a long invite
    is_file |= "ts" not in given.lower() and not {".", "/"}.isdisjoint(given)
    try:
        return read_invite(read_text(Path(given), MAX_INVITE_BYTES) if is_file else given)
    except InviteError as error:
        raise InputError(f"{given}: {error}" if is_file else str(error)) from None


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
        parameters = dict(inspect.signature(node_config).parameters)
        del parameters["config"]
        context.default_map = SettingsFile(path).defaults(parameters)


Config: TypeAlias = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", is_eager=True, callback=_take_defaults, help="These options, in TOML."
    ),
]


def node_config(
    listen: Listen = None,
    workers: Workers = None,
    name: Name = None,
    nice: Nice = 19,
    hours: WorkingHours = None,
    max_load: MaxLoad = None,
    on_battery: OnBattery = None,
    load: Load = None,
    unload: Unload = None,
    allow: Allow = None,
    disallow: Disallow = None,
    accept_code: AcceptCode = None,
    unconfined: Unconfined = False,
    tune: Tune = None,
    volunteer_port: VolunteerPort = None,
    time_limit: Limit = None,
    state: State = None,
    config: Config = None,
) -> "DaemonConfig":
    from treeswarm.node.availability.settings import Settings
    from treeswarm.node.launch.lasting import DaemonConfig, TimeLimit
    from treeswarm.p2p.protocol.records import NAME_LENGTH
    from treeswarm.p2p.transports import addresses

    if name is not None and not 0 < len(name.encode(errors="replace")) <= NAME_LENGTH:
        raise InputError(f"--name must have from 1 to {NAME_LENGTH} bytes")
    try:
        if listen is not None:
            addresses.split(listen)
    except ValueError as error:
        raise InputError(f"--listen: {error}") from None
    return DaemonConfig(
        state=StateFolder.chosen(state),
        invite=None,
        listen=listen,
        name=name and name.encode(errors="replace").decode(),
        workers=usable_cores() if workers is None else workers,
        niceness=nice,
        tuning=_tuning(tune),
        load=tuple(load or ()),
        unload=tuple(unload or ()),
        allow=tuple(allow or ()),
        disallow=tuple(disallow or ()),
        consent=consent_given(accept_code, unconfined),
        volunteer_port=volunteer_port,
        availability=Settings(hours=hours, max_load=max_load, on_battery=on_battery),
        time_limit=TimeLimit.from_now(time_limit) if time_limit else None,
    )


def with_node_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of `node_config`, whose result becomes its first argument.

    The command's class must be `RecordingCommand`.
    """
    shared = inspect.signature(node_config).parameters
    own = list(inspect.signature(command).parameters.values())[1:]

    def invoke(context: typer.Context, **values: object) -> None:
        given: dict[str, Any] = {name: values.pop(name) for name in shared}
        options, waits = tuple(kept_options(context)), is_from_file(context, "listen")
        command(replace(node_config(**given), options=options, waits_for_listen=waits), **values)

    invoke.__name__, invoke.__doc__ = command.__name__, command.__doc__
    own.insert(0, inspect.signature(invoke).parameters["context"])
    return with_parameters(invoke, {each.name: each for each in own} | dict(shared))
