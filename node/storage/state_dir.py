"""The layout of a state folder, and safe ways to write in it.

    node/         the node's files: swarm.json, its jobs' checkpoints, node.log
    runs/JOB/     the files of one `treeswarm run`

Each of these has a lock, and while it is in use a control.json that says where to reach its owner.
"""

import contextlib
import errno
import os
import shutil
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from treeswarm.node.errors import NodeError
from treeswarm.node.system.host import host_name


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


@contextlib.contextmanager
def owning(subdir: Path, if_taken: str) -> Iterator[None]:
    """Make a subdir of a state folder, and lock it. Raises OSError if it cannot be written."""
    import filelock

    subdir.mkdir(mode=0o700, parents=True, exist_ok=True)
    lock = filelock.FileLock(subdir / "lock", mode=0o600)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise NodeError(if_taken) from None
    try:
        yield
    finally:
        lock.release()


def delete_run(state: StateFolder, job: str) -> None:
    """Raises NodeError if that run is going on."""
    if (subdir := state.run(job)).exists():
        with owning(subdir, f"a `treeswarm run` of {job} is going on; stop it first"):
            shutil.rmtree(subdir)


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
            path.replace(keep_as)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    if sys.platform != "win32":
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
