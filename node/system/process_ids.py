"""A name for a process that no other ever has, and whether that process still runs."""

import contextlib
import hashlib
import os
import socket
import sys
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, unquote


class ProcessId(NamedTuple):
    """A part that the system does not give is empty."""

    host: str
    machine: str  # Two hosts may have one name.
    boot: str
    namespace: str  # Each container numbers its own processes.
    pid: int
    started: str  # Numbers are used again.

    @classmethod
    def own(cls) -> "ProcessId":
        namespace = ""
        with contextlib.suppress(OSError):
            namespace = str(Path("/proc/self/ns/pid").stat().st_ino)
        machine, boot = _digest("/etc/machine-id"), _digest("/proc/sys/kernel/random/boot_id")
        pid = os.getpid()
        return cls(socket.gethostname(), machine, boot, namespace, pid, _started(pid) or "")

    @classmethod
    def parse(cls, text: str) -> "ProcessId":
        """Raises ValueError."""
        host, machine, boot, namespace, pid, started = map(unquote, text.split(","))
        return cls(host, machine, boot, namespace, int(pid), started)

    def text(self) -> str:
        """It may be a file's name."""
        return ",".join(quote(str(part), safe="") for part in self)

    def is_running(self) -> bool | None:
        """None if that cannot be told from here."""
        own = ProcessId.own()
        if (self.host, self.machine) != (own.host, own.machine):
            return None
        if self.boot != own.boot:
            return False if self.boot and own.boot else None
        if self.namespace != own.namespace:
            return None
        started = _started(self.pid)
        if started and self.started:
            return started == self.started
        return False if started is None else None


def exists(pid: int) -> bool:
    return _started(pid) is not None


def _digest(file: str) -> str:
    try:
        return hashlib.blake2b(Path(file).read_bytes(), digest_size=8).hexdigest()
    except OSError:
        return ""


def _started(pid: int) -> str | None:
    """None if there is no such process, and empty if the system does not say when it began."""
    if sys.platform == "linux":
        # In ticks since boot, for psutil's answer moves whenever the clock is set.
        with contextlib.suppress(OSError, IndexError):
            fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
            has_ended = fields[0] in (b"Z", b"X") and int(fields[17]) <= 1  # With every thread.
            return None if has_ended else fields[19].decode()
    import psutil

    return "" if psutil.pid_exists(pid) else None
