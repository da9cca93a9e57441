"""Options and kinds of value that several commands share."""

import inspect
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Final, TypeAlias

import typer

MAX_WORKERS: Final = 4_096
UNIT_S: Final = {"": 1, "s": 1, "m": 60, "h": 3_600, "d": 86_400}

# Help is plain text: rich's would double the time that it takes.
PLAIN: Final[dict[str, Any]] = {"rich_markup_mode": None, "pretty_exceptions_enable": False}


def duration(text: str | float) -> float:
    """Seconds, from 90, 90s, 15m, 12h or 2d."""
    match = re.fullmatch(r"([0-9]+\.?[0-9]*|\.[0-9]+)\s*([smhd]?)", str(text).strip().lower())
    if not match or not 0 < float(match[1]) < math.inf:
        raise typer.BadParameter(f"`{text}` is not a time such as 90, 90s, 15m, 12h or 2d")
    return float(match[1]) * UNIT_S[match[2]]


def share(text: str | float) -> float:
    """A number from 0 to 1, or a percentage."""
    match = re.fullmatch(r"([0-9]+\.?[0-9]*|\.[0-9]+)\s*(%?)", str(text).strip())
    if not match or (value := float(match[1]) / (100 if match[2] else 1)) > 1:
        raise typer.BadParameter(f"`{text}` is not a share such as 0.05, 5% or 1")
    return value


State: TypeAlias = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", envvar="TREESWARM_STATE", help="The state folder. [default: the user's]"
    ),
]
AsJson: TypeAlias = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
JobPrefix: TypeAlias = Annotated[
    str, typer.Argument(metavar="JOB", help="A job's id, or its first few characters.")
]
Nice: TypeAlias = Annotated[
    int, typer.Option(min=0, max=19, help="How readily the workers yield to other programs.")
]


def with_parameters(
    function: Callable[..., Any], parameters: dict[str, inspect.Parameter]
) -> Callable[..., Any]:
    vars(function)["__signature__"] = inspect.Signature(list(parameters.values()))
    function.__annotations__ = {name: each.annotation for name, each in parameters.items()}
    return function
