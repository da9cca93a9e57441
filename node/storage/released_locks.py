"""Keeping out of a folder that the first release uses, and keeping that release out.

It makes no claim. It takes `flock`, and where that gives ENOSYS, filelock 4 writes a marker in
the lock file: a line with the process's number, and one with its host.
"""

import contextlib
import json
import os
import socket
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Final

from treeswarm.node.storage.claims import Reach, TakenError
from treeswarm.node.system import process_ids
from treeswarm.node.system.mounts import mount_of

OWN_ENDING: Final = "\n\n"  # filelock skips the blank line. Such a marker has a claim behind it.


@contextlib.contextmanager
def excluding(lock: Path, endpoint: Path, reach: Reach) -> Iterator[None]:
    """For the holder of the folder's claim. Raises TakenError."""
    if sys.platform == "win32":  # Locks always work there.
        yield
        return
    has_ended = _check_marker(lock)
    if reach != "all" and not has_ended:
        _check_endpoint(endpoint)
    with contextlib.suppress(OSError):
        marker = f"{os.getpid()}\n{socket.gethostname()}{OWN_ENDING}" if reach == "none" else ""
        if marker or lock.stat().st_size:
            lock.write_bytes(os.fsencode(marker))
    try:
        yield
    finally:
        if reach == "none":
            with contextlib.suppress(OSError):
                lock.unlink()


def _check_marker(lock: Path) -> bool:
    """Returns whether it names a released process that is known to have ended."""
    try:
        marker = os.fsdecode(lock.read_bytes())
        number, host, *_ = marker.splitlines()
        pid = int(number)
    except (OSError, ValueError):
        return False
    if marker.endswith(OWN_ENDING):
        return False
    if host != socket.gethostname() or process_ids.exists(pid):
        raise TakenError.perhaps(f"process {pid} on {host}, of an earlier treeswarm", lock)
    return True


def _check_endpoint(file: Path) -> None:
    """A `flock` that cannot be seen from here leaves no other sign of its holder."""
    try:
        endpoint = json.loads(file.read_bytes())
        if "owner" in endpoint or endpoint["part"] != str(file.parent.resolve()):
            return
        address = str(endpoint["address"])
    except (OSError, ValueError, LookupError, TypeError):
        return
    if sys.platform != "win32":
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(1)
            connection.connect(address)
            raise TakenError
    if mount_of(file).is_shared:
        raise TakenError.perhaps("an earlier treeswarm, perhaps on another host", file)
