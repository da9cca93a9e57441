"""Importing a user's file, and finding the searches in it."""

import contextlib
import contextvars
import importlib.util
import io
import linecache
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

from treeswarm.kernels.contract import InputError
from treeswarm.kernels.user.base import Search, missing_steps
from treeswarm.kernels.user.errors import fault_of

_loading = contextvars.ContextVar("loading", default=False)


def is_loading() -> bool:
    """Whether the caller is the top level of a file that `searches_in` is importing."""
    return _loading.get()


@contextlib.contextmanager
def loading() -> Iterator[None]:
    token = _loading.set(True)
    try:
        yield
    finally:
        _loading.reset(token)


def searches_in(path: Path, source: bytes | None = None) -> list[type[Search]]:
    """The searches that a file defines, in order; at least one. Raises InputError.

    `source` stands for the file's content, which may have been edited or deleted since.
    """
    module = import_file(path, source_in(path) if source is None else source)
    classes = [
        value
        for value in vars(module).values()
        if isinstance(value, type) and issubclass(value, Search)
        if value.__module__ == module.__name__ and not value.__name__.startswith("_")
    ]
    bases = {base for each in classes for base in each.__mro__[1:]}
    searches = [
        each for each in dict.fromkeys(classes) if not (each in bases and missing_steps(each))
    ]
    if not searches:
        raise InputError(f"{path}: no class here is derived from `treeswarm.Search`")
    return searches


def source_in(path: Path) -> bytes:
    """Raises InputError."""
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def import_file(path: Path, source: bytes | str) -> ModuleType:
    """Raises InputError."""
    file = path.resolve()
    # The prefix keeps a file called `queue.py` from taking the place of the real one.
    module = ModuleType("treeswarm_file_" + re.sub(r"\W", "_", file.stem))
    module.__file__ = str(file)
    sys.modules[module.__name__] = module
    if str(file.parent) not in sys.path:
        sys.path.append(str(file.parent))  # Last, for the same reason.
    linecache.cache.pop(str(file), None)
    try:
        # Not through importlib, whose cached bytecode misses a second edit within one second.
        code = compile(source, file, "exec", dont_inherit=True)
        # With no time of change, these lines are never read again from the disk.
        text = source if isinstance(source, str) else importlib.util.decode_source(source)
        lines = io.StringIO(text).readlines()
        linecache.cache[str(file)] = len(source), None, lines, str(file)
        with loading():
            exec(code, vars(module))
    except BaseException as error:
        del sys.modules[module.__name__]
        fault = str(fault_of(error, module.__name__))
        raise InputError(fault if file.name in fault else f"{path}: {fault}") from None
    return module
