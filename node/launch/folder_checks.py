"""What a file system can do for a state folder, found by trying it in a folder that is empty."""

import contextlib
import socket
import sys
from pathlib import Path

from treeswarm.kernels.file_locks import lock_path
from treeswarm.node.control import listener
from treeswarm.node.storage import claims
from treeswarm.node.storage.state_dir import CLAIM_FOLDER, LOCK_FILE, write_durably


def lock_reach(trial: Path) -> claims.Reach:
    """Raises OSError if no claim can be made either."""
    with contextlib.ExitStack() as held:
        reach = claims.reach_of(bool(lock_path(trial / LOCK_FILE, held)), trial)
        held.enter_context(claims.claiming(trial / CLAIM_FOLDER, reach))
    return reach


def control_address(trial: Path) -> Path | str:
    """The folder of a Unix socket, or else a loopback address. Raises OSError."""
    with contextlib.ExitStack() as held:
        listening = listener.listen(trial, held)
        address = listening.getsockname()
        is_tcp = listening.family in (socket.AF_INET, socket.AF_INET6)
    return str(address[0]) if is_tcp else Path(address).parent


def keeps_files_private(trial: Path) -> bool:
    write_durably(file := trial / "secret", b"")
    return sys.platform == "win32" or not file.stat().st_mode & 0o077
