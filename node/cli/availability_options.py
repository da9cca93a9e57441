"""The options that say when a node gives way to the machine's owner."""

from typing import Annotated, Final, TypeAlias

import typer

from treeswarm.node.availability.hours import parse_hours
from treeswarm.node.cli.options import UNIT_S, duration, share

MAX_PAUSE_DAYS: Final = 3_650


def _hours(text: object) -> str:
    try:
        return parse_hours(str(text)).text
    except ValueError as error:
        example = 'Hours look like "Mon-Fri 19:00-07:00, Sat-Sun"'
        raise typer.BadParameter(f"{error}. {example}") from None


def _max_load(text: str | float) -> float:
    if not (value := share(text)):
        raise typer.BadParameter("no machine is ever quite idle, so give a share above 0, as 5%")
    return value


def _pause_seconds(text: str) -> float:
    if (seconds := duration(text)) > MAX_PAUSE_DAYS * UNIT_S["d"]:
        raise typer.BadParameter("that is too long; without --for, a pause lasts until `resume`")
    return seconds


WorkingHours: TypeAlias = Annotated[
    str | None,
    typer.Option(
        "--hours",
        parser=_hours,
        metavar="HOURS",
        help='When to work, as "Mon-Fri 19:00-07:00, Sat-Sun", or always. It is remembered.',
    ),
]
MaxLoad: TypeAlias = Annotated[
    float | None,
    typer.Option(
        parser=_max_load,
        metavar="SHARE",
        help="Pause while other programs use more of the machine, as 25%. It is remembered.",
    ),
]
OnBattery: TypeAlias = Annotated[
    bool | None,
    typer.Option(
        "--on-battery/--no-on-battery",
        help="Work on battery too. It is remembered.",
        show_default=False,
    ),
]
PauseFor: TypeAlias = Annotated[
    float | None,
    typer.Option("--for", parser=_pause_seconds, metavar="TIME", help="Resume after, say, 2h."),
]
