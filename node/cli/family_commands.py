"""`COMMAND FAMILY ARGS…`, `FILE.py ARGS…` and `JOB.toml`: a subcommand for each, made when needed.

A subcommand's parameters are those of the family's `make_problem`, and then the command's options.
"""

import faulthandler
import inspect
import re
import sys
import typing
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Final

import typer
from typer.core import TyperGroup

from treeswarm.kernels.contract import Family, InputError
from treeswarm.kernels.registry import FAMILIES, family_named
from treeswarm.kernels.user.values import Number
from treeswarm.node.cli.options import PLAIN, with_parameters
from treeswarm.node.cli.schedule_options import schedule_options

if TYPE_CHECKING:
    from treeswarm.node.cli.settings_file import SettingsFile

Parameters = dict[str, inspect.Parameter]

CODE: Final = re.compile(r"(?P<file>.+\.py)(:(?P<name>[\w-]+))?", re.IGNORECASE)

# Filled in as commands are added: one job file serves them all, and each ignores the others' keys.
_ALL_OPTIONS: Final[set[str]] = {"family"}
_YIELDING: Final = frozenset({"prune"})  # A schedule's options, unless the family has its own.


def add_job_command(app: typer.Typer, action: Callable[..., int]) -> None:
    """Add `action(family, problem, *, options…)` to the app, under its own name."""
    options = dict(list(inspect.signature(action).parameters.items())[2:])
    if options.pop("schedule", None):
        options |= inspect.signature(schedule_options).parameters
    _ALL_OPTIONS.update(options)

    class Families(TyperGroup):
        def list_commands(self, ctx: Any) -> list[str]:
            return list(FAMILIES)

        def get_command(self, ctx: Any, cmd_name: str) -> Any:
            return _subcommand(cmd_name, action, options)

        def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
            # Options may come before the family too; the subcommand is given them all.
            valued = {o for p in self.params if not getattr(p, "is_flag", False) for o in p.opts}
            words = [
                at
                for at, word in enumerate(args)
                if not word.startswith("-") and (at == 0 or args[at - 1] not in valued)
            ]
            if words:
                at = next((at for at in words if args[at] in FAMILIES), words[0])
                args = [args[at], *args[:at], *args[at + 1 :]]
            return super().parse_args(ctx, args)

    app.add_typer(
        typer.Typer(**PLAIN),
        name=action.__name__,
        cls=Families,
        callback=with_parameters(lambda **_: None, options),  # So that the help lists them.
        help=inspect.getdoc(action),
        subcommand_metavar="FAMILY ARGS... | FILE.py ARGS... | JOB.toml",
        no_args_is_help=True,
    )


def _subcommand(word: str, action: Callable[..., int], options: Parameters) -> Any:
    is_job_file = word.lower().endswith(".toml") or (_is_file(word) and not _is_code(word))
    file = _job_file(Path(word)) if is_job_file else None
    family = _family_in(file) if file else _family_called(word, Path())
    own = _parameters_of(family)
    options = {name: each for name, each in options.items() if name not in _YIELDING & own.keys()}
    if clashes := own.keys() & {*options, "list", "json", "help"}:
        raise InputError(
            f"`{family.name}` has a parameter `{min(clashes)}`, which is an option of "
            "treeswarm's own: give it another name"
        )
    parameters = own | options
    if file:
        parameters = _with_defaults(parameters, file)

    def invoke(**values: Any) -> int:
        from treeswarm.node.monitoring import logs

        if values.get("listing"):
            values |= {key: it for key, it in family.listing_defaults.items() if not values[key]}
        arguments = {name: values.pop(name) for name in own}
        outputs = {key: values[key] for key in ("listing", "plot", "report") if values.get(key)}
        if outputs:
            from treeswarm.node.listing.inputs import given_files, spare_inputs

            inputs = given_files(family, arguments) + ([file.path] if file else [])
            spare_inputs(inputs, values.get("state"), **outputs)
        try:
            with logs.for_a_run():
                problem = family.make_problem(**arguments)
        except InputError as error:
            raise file.error(str(error).split()[0], str(error)) if file else error from None
        return action(family, problem, **values)

    app = typer.Typer(add_completion=False, **PLAIN)
    example = "" if file else family.example
    about = inspect.getdoc(family.make_problem) or ""
    text = f"{about}\n\nExample: treeswarm {action.__name__} {word} {example}"
    app.command(word, help=text)(with_parameters(invoke, parameters))
    return typer.main.get_command(app)


def _is_code(word: str) -> bool:
    return bool(CODE.fullmatch(word))


def _family_called(word: str, folder: Path) -> type[Family]:
    """An installed family; or one in a file, as `FILE.py` or `FILE.py:NAME`."""
    if not (match := CODE.fullmatch(word)):
        return family_named(word)
    from treeswarm.node.jobs.user_code import load_file

    if sys.__stderr__:  # The user's `__init__` runs in this process too, and may crash it.
        faulthandler.enable(sys.__stderr__, all_threads=False)
    found = load_file(folder / match["file"])
    named = [f for f in found if not match["name"] or _letters(f.name) == _letters(match["name"])]
    if len(named) != 1:
        choices = ", ".join(f"{match['file']}:{family.name}" for family in found)
        raise InputError(f"say which search to run: {choices}")
    return named[0]


def _letters(name: str) -> str:
    return re.sub(r"[-_]", "", name.lower())


def _is_file(word: str) -> bool:
    return word not in FAMILIES and len(word) < 250 and Path(word).is_file()


def _job_file(path: Path) -> "SettingsFile":
    from treeswarm.node.cli.settings_file import SettingsFile

    return SettingsFile(path)


def _family_in(file: "SettingsFile") -> type[Family]:
    name = file.values.get("family")
    if not isinstance(name, str):
        raise file.error("family", 'a job file needs a line such as `family = "langford"`')
    try:
        name = name.strip()
        return _family_called(name if _is_code(name) else name.lower(), file.path.parent)
    except InputError as error:
        raise file.error("family", str(error)) from None


def _with_defaults(parameters: Parameters, file: "SettingsFile") -> Parameters:
    values = file.defaults(parameters, ignored=_ALL_OPTIONS)
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in values:
            raise file.error(name, f"the key `{name}` is missing")
    return {name: p.replace(default=values.get(name, p.default)) for name, p in parameters.items()}


def _parameters_of(family: type[Family]) -> Parameters:
    """The parameters of `make_problem`, annotated as typer wants them."""
    parameters = {}
    for name, parameter in inspect.signature(family.make_problem, eval_str=True).parameters.items():
        kind, text = typing.get_args(parameter.annotation)
        is_option = parameter.kind is parameter.KEYWORD_ONLY
        described = typer.Option(help=text) if is_option else typer.Argument(help=text)
        if Number in typing.get_args(kind):
            described = typer.Option(help=text, parser=Number, metavar="NUMBER")
        parameters[name] = parameter.replace(
            annotation=Annotated[kind, described], kind=parameter.KEYWORD_ONLY
        )
    return parameters
