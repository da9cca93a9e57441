"""Where the control socket goes: in the first of these places that will have it.

1. The state folder, unless its path is too long, or it is on AFS or CIFS.
2. A private folder in TMPDIR; or in /tmp, since a batch system's TMPDIR may be too long as well.
3. A TCP port on loopback. Other users can connect there, and only the token keeps them out.
"""

import contextlib
import socket
import sys
import tempfile
from pathlib import Path
from typing import Final

from treeswarm.node.control.client import SOCKET_FILE
from treeswarm.node.storage.state_dir import is_disk_full
from treeswarm.p2p.transports import addresses

LONGEST_SOCKET_PATH: Final = 100


def listen(subdir: Path, cleanup: contextlib.ExitStack) -> socket.socket:
    """Raises OSError."""
    if sys.platform != "win32":
        try:
            return _listen_in(subdir, cleanup)
        except OSError as error:
            if is_disk_full(error):  # No command could be told of another place.
                raise
        for parent in (None, "/tmp"):
            with contextlib.suppress(OSError), contextlib.ExitStack() as attempt:
                folder = tempfile.TemporaryDirectory(dir=parent, ignore_cleanup_errors=True)
                listener = _listen_in(Path(attempt.enter_context(folder)), attempt)
                cleanup.enter_context(attempt.pop_all())
                return listener
    return cleanup.enter_context(addresses.listen_on_loopback())


def fits_in(folder: Path) -> bool:
    return len(bytes(folder / SOCKET_FILE)) <= LONGEST_SOCKET_PATH


def _listen_in(folder: Path, cleanup: contextlib.ExitStack) -> socket.socket:
    path = folder / SOCKET_FILE
    if not fits_in(folder):
        raise OSError("the path is too long for a socket")
    path.unlink(missing_ok=True)
    with contextlib.ExitStack() as attempt:
        listener = attempt.enter_context(socket.socket(socket.AF_UNIX))
        listener.bind(str(path))
        attempt.callback(path.unlink, missing_ok=True)
        with contextlib.suppress(OSError):  # The folder's own mode, and the token, still guard it.
            path.chmod(0o600)
        listener.listen()
        cleanup.enter_context(attempt.pop_all())
    return listener
