"""The parameters of a search's `__init__`, as the command line offers and reads them."""

import ast
import contextlib
import inspect
import re
import types
import typing
from pathlib import Path
from typing import Annotated, Any, Final, Literal, NamedTuple

from treeswarm.kernels.contract import InputError

_TYPED: Final = (bool, int, float, str, Path)  # The command line reads these itself.
_EMPTY: Final = inspect.Parameter.empty


class Parameter(NamedTuple):
    written: inspect.Parameter
    kind: Any  # None if nothing tells
    help: str

    @property
    def is_typed(self) -> bool:
        return self.kind in _TYPED or typing.get_origin(self.kind) is Literal

    def offered(self) -> inspect.Parameter:
        """The parameter as `Family.make_problem` declares it."""
        written = self.written
        is_option = written.default is not _EMPTY or written.kind is written.KEYWORD_ONLY
        kind = self.kind if self.is_typed else str
        return written.replace(
            kind=written.KEYWORD_ONLY if is_option else written.POSITIONAL_OR_KEYWORD,
            annotation=Annotated[kind | None if written.default is None else kind, self.help],
            default=self._offered_default(),
        )

    def read(self, given: Any) -> Any:
        """What `__init__` is to get, for a value from the command line or from Python."""
        if not isinstance(given, str) or self.kind is str:
            return given
        if self.kind is Path:
            return Path(given)
        if given == self._offered_default():
            return self.written.default
        if self.is_typed:
            return given
        return _guessed(given) if self.kind is None else self._literal(given)

    def _offered_default(self) -> Any:
        default = self.written.default
        return default if self.is_typed or default is None or default is _EMPTY else repr(default)

    def _literal(self, text: str) -> Any:
        kind = typing.get_origin(self.kind) or self.kind
        try:
            value = ast.literal_eval(text)
            if kind in (list, tuple):
                return kind(value if isinstance(value, list | tuple) else [value])
            if getattr(kind, "__name__", "").lower() == "ndarray":
                import numpy as np

                return np.array(value)
        except (ValueError, SyntaxError):
            raise InputError(
                f"{self.written.name} must be as in Python, such as [1, 2], not {text!r:.40}"
            ) from None
        return value


def parameters_of(search_class: type) -> dict[str, Parameter]:
    try:
        signature = inspect.signature(search_class, eval_str=True)
    except (NameError, AttributeError):  # An annotation that only a type checker can follow.
        signature = inspect.signature(search_class)
    for each in signature.parameters.values():
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD, each.POSITIONAL_ONLY):
            raise InputError(
                f"{search_class.__name__}.__init__: `{each}` is not a parameter that can be "
                "given by name"
            )
    return {name: _parameter(each) for name, each in signature.parameters.items()}


def _parameter(written: inspect.Parameter) -> Parameter:
    kind, text = written.annotation, ""
    if typing.get_origin(kind) is Annotated:
        kind, *notes = typing.get_args(kind)
        text = next((note for note in notes if isinstance(note, str)), "")
    if typing.get_origin(kind) in (typing.Union, types.UnionType):
        kinds = [each for each in typing.get_args(kind) if each is not type(None)]
        kind = Path if Path in kinds else kinds[0] if len(kinds) == 1 else Any
    if isinstance(kind, str):
        kind = {each.__name__: each for each in _TYPED}.get(kind, Any)
    if kind is _EMPTY or kind is Any:
        kind = _inferred(written)
    return Parameter(written, kind, text)


def _inferred(written: inspect.Parameter) -> type | None:
    default = written.default
    is_like_path = default is _EMPTY or default is None or isinstance(default, str)
    if isinstance(default, Path) or (
        is_like_path and re.search(r"(^|_)(file|filename|path)$", written.name)
    ):
        return Path
    return None if default is _EMPTY or default is None else type(default)


def _guessed(text: str) -> Any:
    """A number or a list, if the text is one as Python writes it. `007` stays text."""
    if re.match(r"-?(0$|0[.,]|[1-9])|[\[({]", text):
        with contextlib.suppress(ValueError, SyntaxError):
            return ast.literal_eval(text)
    return text
