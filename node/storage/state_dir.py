"""The layout of a state folder, and safe ways to write in it.

    node/         the node's files: swarm.json, its jobs' checkpoints, node.log
    runs/JOB/     the files of one `treeswarm run`

Each of these has a lock. While it is in use it also has a claim, which keeps out those who cannot
see the lock, and a control.json that says where to reach its owner.
"""

import contextlib
import errno
import os
import shutil
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Final

from treeswarm.kernels.file_locks import lock_path
from treeswarm.node.errors import NodeError
from treeswarm.node.storage import claims, released_locks
from treeswarm.node.system import windows
from treeswarm.node.system.host import host_name
from treeswarm.node.system.mounts import mount_of

LOCK_FILE: Final = "lock"
CLAIM_FOLDER: Final = "owner"
ENDPOINT_FILE: Final = "control.json"
NO_FOLDER_SYNC: Final = (
    errno.EINVAL,
    errno.ENOSYS,
    errno.ENOTSUP,
    errno.EOPNOTSUPP,
    errno.EBADF,
    errno.EACCES,
    errno.EPERM,
)


@dataclass(frozen=True)
class StateFolder:
    root: Path

    @classmethod
    def chosen(cls, given: Path | None) -> "StateFolder":
        """By default each host has its own, because the machines of a lab share their homes."""
        if given:
            return cls(Path(os.path.expanduser(given)).absolute())  # noqa: PTH111, which raises
        import platformdirs

        return cls(platformdirs.user_state_path("treeswarm") / host_name())

    @property
    def node(self) -> Path:
        return self.root / "node"

    def run(self, job: str) -> Path:
        return self.root / "runs" / job

    def runs(self) -> list[Path]:
        return sorted((self.root / "runs").glob("*/"))

    def of_other_hosts(self) -> list["StateFolder"]:
        """If this is the default folder, those of the other hosts that share the home."""
        if self != self.chosen(None):
            return []
        return [
            StateFolder(root) for root in sorted(self.root.parent.glob("*/")) if root != self.root
        ]


@contextlib.contextmanager
def owning(subdir: Path, if_taken: str) -> Iterator[None]:
    """Make a subdir of a state folder, and lock it. Raises OSError if it cannot be written."""
    with contextlib.ExitStack() as held:
        try:
            _take_persistently(subdir, held)
        except BlockingIOError:
            raise NodeError(if_taken) from None
        except claims.TakenError as taken:
            raise NodeError(f"{subdir} {taken.doubt}" if taken.doubt else if_taken) from None
        yield


def _take_persistently(subdir: Path, held: contextlib.ExitStack) -> None:
    """The last owner, as it leaves, may delete the lock file or the whole subdir."""
    for _ in range(claims.ATTEMPTS):
        with contextlib.suppress(FileNotFoundError), contextlib.ExitStack() as attempt:
            _take(subdir, attempt)
            held.enter_context(attempt.pop_all())
            return
    _take(subdir, held)


def _take(subdir: Path, held: contextlib.ExitStack) -> None:
    subdir.mkdir(mode=0o700, parents=True, exist_ok=True)
    locked = lock_path(subdir / LOCK_FILE, held)
    reach = claims.reach_of(bool(locked), subdir)

    def check_lock() -> None:
        if locked and not os.path.samestat(locked, (subdir / LOCK_FILE).stat()):
            raise BlockingIOError  # That file was deleted, and another has locked a new one.

    try:
        held.enter_context(claims.claiming(subdir / CLAIM_FOLDER, reach, check_lock))
    except (BlockingIOError, FileNotFoundError):
        raise
    except OSError:
        # On a disk of this host's own, which may be full, the lock alone will do.
        if reach != "all" or mount_of(subdir).is_shared:
            raise
    check_lock()
    held.enter_context(released_locks.excluding(subdir / LOCK_FILE, subdir / ENDPOINT_FILE, reach))


def delete_run(state: StateFolder, job: str) -> None:
    """Raises NodeError if that run is going on."""
    if not (subdir := state.run(job)).exists():
        return
    with owning(subdir, f"a `treeswarm run` of {job} is going on; stop it first"):
        for path in list(subdir.iterdir()):
            if path.name == LOCK_FILE or path.name.startswith(CLAIM_FOLDER):
                continue
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink()
        with contextlib.suppress(OSError):  # Windows deletes it on release.
            (subdir / LOCK_FILE).unlink()
    # Only now, for NFS keeps a deleted file in its folder for as long as it is open.
    with contextlib.suppress(OSError):
        subdir.rmdir()


def is_disk_full(error: OSError) -> bool:
    return error.errno in (errno.ENOSPC, errno.EDQUOT)


def write_durably(path: Path, content: bytes, keep_as: Path | None = None) -> None:
    """Replace a file, for its owner's eyes only. A crash leaves the old content or the new."""
    draft = path.with_name(f"{path.name}.draft")
    try:
        with open(draft, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if keep_as and path.exists():
            windows.replace(path, keep_as)
        windows.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(path.parent)


def sync_folder(folder: Path) -> bool:
    """Make a rename in it last. Returns False if the file system has no way to ask for that."""
    if sys.platform == "win32":
        return False
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in NO_FOLDER_SYNC:
            raise
        return False
    return True
