"""The node options that `treeswarm lab` passes on: checked here, and sent as they were typed."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

import typer
from typer.core import TyperOption

from treeswarm.kernels.contract import InputError
from treeswarm.node.cli.kept_options import GIVEN, RecordingCommand
from treeswarm.node.cli.node_options import node_config, with_node_options
from treeswarm.node.cli.options import PLAIN, with_parameters
from treeswarm.node.control import client
from treeswarm.node.errors import NodeError
from treeswarm.node.storage.state_dir import StateFolder

if TYPE_CHECKING:
    from treeswarm.node.lab.hosts_file import Settings

NOT_FOR_ALL_HOSTS: Final = ("name", "state", "listen")
FILES: Final = ("load", "unload")


def with_host_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the node options to a command, which reads them with `common_settings`.

    The command's class must be `RecordingCommand`.
    """
    own = dict(inspect.signature(command).parameters)
    passed = {
        name: parameter
        for name, parameter in inspect.signature(node_config).parameters.items()
        if name not in NOT_FOR_ALL_HOSTS
    }

    def invoke(**values: object) -> None:
        command(**{name: values[name] for name in own})

    invoke.__name__, invoke.__doc__ = command.__name__, command.__doc__
    return with_parameters(invoke, own | passed)


def common_settings(context: typer.Context) -> "Settings":
    """Those of the command line, and of a node file that it names."""
    typed = {
        name: value for name, value in context.meta[GIVEN].items() if name not in NOT_FOR_ALL_HOSTS
    }
    for name in FILES:
        if typed.get(name):
            typed[name] = [Path(file).absolute() for file in typed[name]]
    if path := typed.pop("config", None):
        typed = _values_in(Path(path), dict(context.default_map or {})) | typed
    settings = _settings(typed)
    _parse(_words(settings))
    return settings


def line_settings(common: "Settings", words: list[str]) -> "Settings":
    """Those on a line of the hosts file. Raises InputError."""
    if not words:
        return {}
    typed, rest = _typed_in(words)
    if rest:
        raise InputError(
            f"`{rest[0]:.60}` is not an option such as workers=4. Write one host a line, and put "
            "quotation marks around a value with spaces"
        )
    if "config" in typed:
        raise InputError("--config is for the command line only")
    settings = _settings(typed)
    _parse(_words(common | settings))
    return settings


def running_settings(state: StateFolder) -> "Settings":
    """Those that a running node was started with. A released one tells only its workers."""
    try:
        words = client.ask_node(state, "options")
    except (client.NotRunningError, client.NoAnswerError):
        raise
    except NodeError:
        words = [f"--workers={client.ask_node(state, 'status')['peers'][0]['workers']}"]
    return _settings(_typed_in(words)[0])


def _typed_in(words: list[str]) -> tuple[dict[str, Any], list[str]]:
    """The text of each option, and the words that are left."""
    command = _node_command()
    try:
        typed, rest, _ = command.make_parser(typer.Context(command)).parse_args(list(words))
    except typer.TyperException as error:
        raise InputError(error.format_message()) from None
    return typed, rest


def _values_in(path: Path, checked: dict[str, Any]) -> dict[str, Any]:
    from treeswarm.node.cli.settings_file import SettingsFile

    values = SettingsFile(path).values
    for name in NOT_FOR_ALL_HOSTS:
        if name in values:
            raise InputError(f"{path}: give `{name}` on a line of the hosts file instead")
    for name in values.keys() & FILES:
        values[name] = [file.absolute() for file in checked[name]]
    return values


@functools.cache
def _node_command() -> Any:
    """A command that takes the options of a node, and only checks them."""

    def check(config: object) -> None:
        pass

    app = typer.Typer(add_completion=False, **PLAIN)
    app.command(cls=RecordingCommand, add_help_option=False)(with_node_options(check))
    return typer.main.get_command(app)


def _parse(words: list[str]) -> None:
    command = _node_command()
    try:
        command.invoke(command.make_context("node", words))
    except typer.TyperException as error:
        raise InputError(error.format_message()) from None


def _settings(typed: dict[str, Any]) -> "Settings":
    return {
        option.name: _spelt(option, typed[option.name])
        for option in _node_command().params
        if option.name in typed
    }


def _spelt(option: TyperOption, value: Any) -> list[str]:
    if option.is_flag:
        return option.opts[:1] if value else option.secondary_opts[:1]
    values = value if isinstance(value, list) else [value]
    return [word for each in values for word in (option.opts[0], str(each))]


def _words(settings: "Settings") -> list[str]:
    return [word for words in settings.values() for word in words]
