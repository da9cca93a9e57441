"""Importing a user's file, and finding the searches in it."""

import contextvars
import linecache
import re
import sys
from pathlib import Path
from types import ModuleType

from treeswarm.kernels.contract import InputError
from treeswarm.kernels.user.base import Search, missing_steps
from treeswarm.kernels.user.errors import fault_of

_loading = contextvars.ContextVar("loading", default=False)


def is_loading() -> bool:
    """Whether the caller is the top level of a file that `searches_in` is importing."""
    return _loading.get()


def searches_in(path: Path) -> list[type[Search]]:
    """The searches that a file defines, in order; at least one. Raises InputError."""
    module = _imported(path)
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


def _imported(path: Path) -> ModuleType:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    file = path.resolve()
    # The prefix keeps a file called `queue.py` from taking the place of the real one.
    module = ModuleType("treeswarm_file_" + re.sub(r"\W", "_", file.stem))
    module.__file__ = str(file)
    sys.modules[module.__name__] = module
    if str(file.parent) not in sys.path:
        sys.path.append(str(file.parent))  # Last, for the same reason.
    linecache.checkcache(str(file))
    token = _loading.set(True)
    try:
        # Not through importlib, whose cached bytecode misses a second edit within one second.
        exec(compile(source, file, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        del sys.modules[module.__name__]
        fault = str(fault_of(error, module.__name__))
        raise InputError(fault if file.name in fault else f"{path}: {fault}") from None
    finally:
        _loading.reset(token)
    return module
