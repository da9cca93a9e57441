"""The options of a node as they were typed, so that a service can be given them again."""

from pathlib import Path
from typing import Any, Final

import typer
from typer.core import TyperCommand

GIVEN: Final = "treeswarm.given"
# They say how or where to start, and not what the node is to do.
NOT_KEPT: Final = {"invite", "state", "detach", "service", "manager", "time_limit"}
# To repeat one of these at each boot would undo a later change, or fail.
DONE_ONCE: Final = {"new_secret", "keep_jobs", "load", "unload", "allow", "disallow"}


class RecordingCommand(TyperCommand):
    """It keeps the text of each option, which conversion would lose."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta[GIVEN] = self.make_parser(ctx).parse_args(args=list(args))[0]
        return super().parse_args(ctx, args)


def kept_options(context: typer.Context) -> list[str]:
    """The options that were given, each as one word of a command."""
    given, dropped = context.meta[GIVEN], NOT_KEPT | DONE_ONCE
    words = []
    for option in context.command.params:
        if option.name in dropped or (value := given.get(option.name)) is None:
            continue
        if isinstance(value, bool):
            words.append(option.opts[0] if value else option.secondary_opts[0])
        elif option.name == "config":
            words.append(f"--config={Path(value).absolute()}")
        else:
            for each in value if isinstance(value, list) else [value]:
                words.append(f"{option.opts[0]}={each}")
    return words


def is_from_file(context: typer.Context, name: str) -> bool:
    return name in (context.default_map or ()) and context.meta[GIVEN].get(name) is None
