"""What Linux's control groups allow this process, in version 1 or 2. Elsewhere, there are none.

A limit may be set on any group above the process's own, so each of them is read.
"""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Final, NamedTuple

PROC: Final = Path("/proc/self")


class Memory(NamedTuple):
    total_bytes: int
    available_bytes: int


def cpu_quota(proc: Path = PROC) -> float | None:
    """In cores."""
    quotas = []
    for group in _groups("cpu", proc):
        words = _words(group / "cpu.max") or (
            _words(group / "cpu.cfs_quota_us") + _words(group / "cpu.cfs_period_us")
        )
        with contextlib.suppress(ValueError, ZeroDivisionError):  # Version 2 says `max` for none,
            quota, period = map(int, words)
            quotas.append(quota / period)
    return min((quota for quota in quotas if quota > 0), default=None)  # and version 1 says -1.


def memory_limits(proc: Path = PROC) -> Iterator[Memory]:
    """Cached files count as available, since the kernel drops them when it needs the room."""
    for group in _groups("memory", proc):
        for limit_file, usage_file, prefix in (
            ("memory.max", "memory.current", ""),
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
        ):
            with contextlib.suppress(ValueError):
                (limit,) = map(int, _words(group / limit_file))
                used = sum(map(int, _words(group / usage_file)))
                words = _words(group / "memory.stat")
                stat = dict(zip(words[::2], words[1::2], strict=True))
                cached = sum(int(stat.get(f"{prefix}{a}_file", 0)) for a in ("active", "inactive"))
                yield Memory(limit, max(0, limit - used + cached))


def is_in_cpu_group(proc: Path = PROC) -> bool:
    """Whether the scheduler sees this process in any group but the machine's root."""
    if not (groups := _groups("cpu", proc)):
        return False
    # A container's top looks like the root, so these tell them apart.
    if (groups[-1] / "cgroup.controllers").exists():
        is_contained = (groups[-1] / "cgroup.type").exists()
        return is_contained or any((group / "cpu.weight").exists() for group in groups)
    return not (groups[0] / "release_agent").exists()


def _groups(controller: str, proc: Path) -> list[Path]:
    """The folders of this process's group and of those above it, as far as they are mounted."""
    entries = [line.split(":", 2) for line in _text(proc / "cgroup").splitlines()]
    paths = {name: path for _, names, path in entries for name in names.split(",")}
    kind, own = ("cgroup", paths[controller]) if controller in paths else ("cgroup2", paths.get(""))
    for line in _text(proc / "mountinfo").splitlines() if own else ():
        fields = line.split(" ")
        if fields[-3] == kind and (kind == "cgroup2" or controller in fields[-1].split(",")):
            root, top = map(_unescaped, fields[3:5])
            with contextlib.suppress(ValueError):  # This mount shows another part of the tree.
                below = PurePosixPath(own or "/").relative_to(root)
                return [Path(top, each) for each in (below, *below.parents)]
    return []


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), field)


def _words(path: Path) -> list[str]:
    return _text(path).split()


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="surrogateescape")
    except OSError:
        return ""
