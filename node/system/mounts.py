"""What kind of file system a path is on, and whether other hosts see the locks there."""

import contextlib
import os
import re
import sys
from pathlib import Path
from typing import Final, NamedTuple

# These pass `flock` on to their server, unless they are mounted with one of the options below.
SERVER_LOCKS: Final = ("nfs", "nfs4", "lustre", "cifs", "smb3", "smbfs", "afs", "ceph")
HOST_LOCK_OPTIONS: Final = frozenset(
    {"nolock", "local_lock=all", "local_lock=flock", "localflock", "nobrl"}
)
# These may grant the same `flock` once on each host.
HOST_LOCKS: Final = ("gpfs", "beegfs", "panfs", "pvfs2", "ocfs2", "9p", "virtiofs", "fuse")


class Mount(NamedTuple):
    kind: str
    options: frozenset[str] = frozenset()

    @property
    def is_shared(self) -> bool:
        return self.kind.partition(".")[0] in SERVER_LOCKS + HOST_LOCKS

    @property
    def keeps_locks_to_host(self) -> bool:
        """Whether a lock may be granted here while another host holds it."""
        return self.kind.partition(".")[0] in HOST_LOCKS or bool(self.options & HOST_LOCK_OPTIONS)


def mount_of(path: Path) -> Mount:
    real, found, depth = Path(os.path.realpath(path)), Mount("unknown"), 0
    with contextlib.suppress(OSError):
        for point, mount in _mounts():
            if real.is_relative_to(point) and len(point.parts) >= depth:  # The last one is on top.
                found, depth = mount, len(point.parts)
    return found


def _mounts() -> list[tuple[Path, Mount]]:
    if sys.platform == "linux":  # Every run asks, and is spared the import of psutil.
        lines = os.fsdecode(Path("/proc/self/mounts").read_bytes()).split("\n")
        rows = [line.split(" ")[1:4] for line in lines if line]
    else:
        import psutil

        rows = [[each.mountpoint, each.fstype, each.opts] for each in psutil.disk_partitions(True)]
    return [
        (Path(_unescaped(point)), Mount(kind, frozenset(options.split(","))))
        for point, kind, options in rows
    ]


def _unescaped(point: str) -> str:
    if sys.platform != "linux":
        return point
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), point)
