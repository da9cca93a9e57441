"""Telling a user's code from the libraries that it calls, and pointing at a line of it."""

import functools
import linecache
import signal
import sys
import sysconfig
import threading
import traceback
from pathlib import Path
from typing import Final

from treeswarm.kernels.contract import InputError

# In a clone, the packages beneath it are links, and are imported through them.
_PACKAGE: Final = Path(sys.modules["treeswarm"].__path__[0])


def is_users(module_name: str | None, home: str = "") -> bool:
    """Whether a module is the user's. So is all of the package of the module `home`."""
    package = (module_name or "__main__").partition(".")[0]
    if package in ("__main__", home.partition(".")[0]):
        return True
    file = getattr(sys.modules.get(module_name or ""), "__file__", None)
    return is_users_file(file) if file else package not in sys.stdlib_module_names


@functools.cache
def is_users_file(file: str) -> bool:
    path = Path(file)
    return not (
        file.startswith("<frozen")
        or {"site-packages", "dist-packages"} & set(path.parts)
        or path.is_relative_to(sysconfig.get_path("stdlib"))
        or path.is_relative_to(_PACKAGE)
    )


def fault_at(file: str, line: int, cause: str) -> InputError:
    """An error that names a line of the user's, and shows it."""
    source = linecache.getline(file, line).strip()
    path, here = Path(file), Path.cwd()
    shown = path.relative_to(here) if path.is_relative_to(here) else path
    return _error(f"{shown}, line {line}: {cause}" + (f" (in `{source}`)" if source else ""))


def fault_of(error: BaseException, home: str) -> InputError:
    """An exception from the user's code, as an error at the last line of theirs that it passed.

    Ctrl-C is no fault of the code that it happens to interrupt, so it is raised again.
    """
    if isinstance(error, KeyboardInterrupt) and _can_be_interrupted():
        raise error
    if isinstance(error, InputError):
        return error
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        return fault_at(error.filename, error.lineno, error.msg)
    cause = f"{type(error).__name__}: {error}".removesuffix(": ")
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        if is_users(frame.f_globals.get("__name__"), home):
            return fault_at(frame.f_code.co_filename, line, cause)
    return _error(cause)


def _error(message: str) -> InputError:
    """It may be sent to other peers, and a file's name in it need not be UTF-8."""
    return InputError(message.encode(errors="backslashreplace").decode())


def _can_be_interrupted() -> bool:
    is_main = threading.current_thread() is threading.main_thread()
    return is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
