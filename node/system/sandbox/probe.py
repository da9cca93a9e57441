"""Run under confinement, to see that it holds and that the libraries still load."""

import importlib.util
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
    for library in ("llvmlite", "msgspec", "numba", "numpy"):
        if not ((found := importlib.util.find_spec(library)) and found.origin):
            sys.exit(f"{library} lies outside the Python installation, which is all that it reads")
        Path(found.origin).read_bytes()
