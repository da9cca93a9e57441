"""Job files and node files: TOML whose keys are a command's own arguments and options."""

import difflib
import inspect
import os
import tomllib
import typing
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, Final

import typer

from treeswarm.kernels.contract import InputError
from treeswarm.kernels.formats.text import read_text

VERSION: Final = 1
MAX_BYTES: Final = 1 << 20

_KINDS: Final = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}


class SettingsFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._text = read_text(path, MAX_BYTES)
        try:
            table = tomllib.loads(self._text)
        except (ValueError, RecursionError) as error:
            cause = error if isinstance(error, ValueError) else "it is nested too deeply"
            raise InputError(f"{path}: this is not valid TOML: {cause}") from None
        self.values: dict[str, Any] = {}
        for key, value in table.items():
            if _spelt(key) == "json":
                raise self.error(key, "`json` is for the command line only")
            if _spelt(key) in self.values:
                raise self.error(key, f"`{key}` is given twice")
            self.values[_spelt(key)] = value
        if (version := self.values.pop("version", VERSION)) != VERSION:
            raise self.error("version", f"version {version} needs a later treeswarm")

    def error(self, key: str, cause: str) -> InputError:
        names = [
            _spelt(line.partition("=")[0].strip(" \t\"'[]")) for line in self._text.split("\n")
        ]
        line = f", line {names.index(_spelt(key)) + 1}" if _spelt(key) in names else ""
        return InputError(f"{self.path}{line}: {cause}")

    def defaults(
        self, parameters: Mapping[str, inspect.Parameter], ignored: Collection[str] = ()
    ) -> dict[str, Any]:
        """The file's values for those parameters, each of the right type."""
        for key in self.values.keys() - parameters.keys() - set(ignored):
            close = difflib.get_close_matches(key, parameters, n=1)
            hint = f"Did you mean `{close[0]}`?" if close else f"Keys: {', '.join(parameters)}."
            raise self.error(key, f"unknown key `{key:.60}`. {hint}")
        return {
            key: self._checked(key, parameters[key]) for key in self.values if key in parameters
        }

    def _checked(self, key: str, parameter: inspect.Parameter) -> Any:
        value = self.values[key]
        annotation, option = typing.get_args(parameter.annotation)
        kind = typing.get_args(annotation)[0] if _is_optional(annotation) else annotation
        if typing.get_origin(kind) is typing.Literal:
            if str(value).lower() not in (choices := typing.get_args(kind)):
                raise self.error(key, f"{key} must be one of {', '.join(choices)}")
            return value.lower()
        if parser := getattr(option, "parser", None):
            try:
                return parser(value)
            except typer.BadParameter as error:
                raise self.error(key, f"{key}: {error.message}") from None
        if kind is Path and type(value) is str:
            return self._beside(value)
        if kind == list[str]:
            return list(map(str, value if type(value) is list else [value]))
        if kind == list[Path]:
            return [self._beside(str(each)) for each in (value if type(value) is list else [value])]
        if type(value) is not kind and (kind, type(value)) != (float, int):
            wanted = _KINDS.get(kind, "text")
            raise self.error(key, f"{key} must be {wanted}, not {value!r:.40}")
        least, most = getattr(option, "min", None), getattr(option, "max", None)
        if least is not None and most is not None and not least <= value <= most:
            raise self.error(key, f"{key} must be between {least} and {most}, not {value}")
        return value

    def _beside(self, name: str) -> Path:
        if name == "-":
            return Path(name)
        return self.path.parent / os.path.expanduser(name)  # noqa: PTH111, which raises


def _is_optional(annotation: object) -> bool:
    return type(None) in typing.get_args(annotation)


def _spelt(key: str) -> str:
    spelt = key.strip().lower().replace("-", "_")
    return "listing" if spelt == "list" else spelt
