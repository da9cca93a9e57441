"""Run under confinement, to see that it holds and that the libraries still load."""

import importlib
import os
import socket
import sys
from collections.abc import Callable
from pathlib import Path


def is_refused(attempt: Callable[[], object]) -> bool:
    try:
        attempt()
    except PermissionError:
        return True
    return False


if __name__ == "__main__":
    if not is_refused(Path(f"/proc/{os.getppid()}/cmdline").read_bytes):
        sys.exit("Landlock does not hold on this system")
    if not is_refused(socket.socket):
        sys.exit("seccomp does not hold on this system")
    try:
        for library in ("msgspec", "numpy", "llvmlite.binding"):
            importlib.import_module(library)
    except (ImportError, OSError) as error:
        cause = str(error).strip().rpartition("\n")[2]
        sys.exit(f"{library} does not load from the Python installation alone ({cause})")
