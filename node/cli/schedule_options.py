"""The options that choose a schedule, and the check that they belong together."""

from typing import TYPE_CHECKING, Annotated, Any, Final, Literal

import typer

from treeswarm.kernels.contract import InputError
from treeswarm.node.cli.options import duration

if TYPE_CHECKING:
    from treeswarm.p2p.protocol.records import Schedule

Name = Literal["steal", "static", "modulo", "server", "jump", "budget"]

# The options that only some schedules have.
OWN_OPTIONS: Final = {
    "steal": ("attempts", "lifeline_side", "lifeline_dimensions"),
    "static": ("depth",),
    "modulo": ("depth",),
    "server": ("depth", "chunk"),
    "jump": ("depth", "chunk"),
    "budget": ("max_depth", "max_nodes", "scale", "lmin", "lmax", "prune"),
}
FIELDS: Final = {"lifeline_side": "side", "lifeline_dimensions": "dimensions", "slice": "slice_s"}


def _number(text: str, least: int = 0, most: int = 1_000_000) -> Any:
    return typer.Option(min=least, max=most, metavar="N", help=text)


def schedule_options(
    *,
    schedule: Annotated[Name, typer.Option(help="How the work is shared.")] = "steal",
    share: Annotated[
        Literal["global", "worker", "task"], typer.Option(help="Whose bounds a kernel is shown.")
    ] = "global",
    slice: Annotated[
        float, typer.Option(parser=duration, metavar="TIME", help="Between looks for thieves (i).")
    ] = 0.01,
    attempts: Annotated[int | None, _number("steal: random victims to ask (w): 2.")] = None,
    lifeline_side: Annotated[
        int | None, _number("steal: lifelines' base (l): 2.", 2, 10_000)
    ] = None,
    lifeline_dimensions: Annotated[int | None, _number("steal: most lifelines (z).", 1, 32)] = None,
    depth: Annotated[int | None, _number("static, modulo, server, jump: of the tasks: 2.")] = None,
    chunk: Annotated[int | None, _number("server, jump: tasks at a time: 1.", 1)] = None,
    max_depth: Annotated[int | None, _number("budget: levels while the queue is short: 2.")] = None,
    max_nodes: Annotated[int | None, _number("budget: nodes for a task: 5000.", 1, 10**12)] = None,
    scale: Annotated[int | None, _number("budget: times more while it is long: 40.", 1)] = None,
    lmin: Annotated[int | None, _number("budget: short is under this for each worker: 1.")] = None,
    lmax: Annotated[int | None, _number("budget: long is over this for each worker: 3.")] = None,
    prune: Annotated[
        Literal["none", "leaves", "paths"] | None, typer.Option(help="budget: what not to return.")
    ] = None,
) -> None:
    """Only its signature is used: a command that takes `**schedule` gets these options."""


def schedule_of(values: dict[str, Any]) -> "Schedule":
    from treeswarm.p2p.protocol.records import Schedule

    name = values["schedule"]
    given = {key: value for key, value in values.items() if value is not None and key != "schedule"}
    for key in given.keys() - {"share", "slice", *OWN_OPTIONS[name]}:
        owners = ", ".join(owner for owner, keys in OWN_OPTIONS.items() if key in keys)
        raise InputError(f"--{key.replace('_', '-')} is for --schedule {owners}, not {name}")
    if not 1e-4 <= given["slice"] <= 10:
        raise InputError("--slice must be between 0.0001 and 10 seconds")
    fields = {FIELDS.get(key, key): value for key, value in given.items()}
    return Schedule(name, **fields)
