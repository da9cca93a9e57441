"""What all of a node's confined processes may use together.

The kernel limits each one's address space, and each file's size. Without root it cannot limit a
sum, so a thread measures the sums, and kills the process that takes the most.
"""

import contextlib
import errno
import itertools
import os
import stat
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final, NamedTuple, TypeAlias

from treeswarm.node.system import folders, host

MB: Final = 10**6
MEMORY_VARIABLE: Final = "TREESWARM_CONFINED_MEMORY_MB"
DISK_VARIABLE: Final = "TREESWARM_CONFINED_DISK_MB"
DISK_MB: Final = 1000
MIN_MEMORY_MB: Final = 1500  # Importing numba takes about half of that in address space.
RESERVED_BY_A_THREAD: Final = 72 << 20  # For its stack and its heap, and hardly touched.
MAX_FILES: Final = 10_000
SPARE_THREADS: Final = 64  # Beyond two for each core.
CHECK_S, SLOWEST_CHECK_S = 0.25, 2.0
CHECKING_SHARE: Final = 0.01  # Of a core, as far as those allow.


class Limits(NamedTuple):
    memory_bytes: int
    disk_bytes: int
    threads: int  # For each process.

    @property
    def address_space_bytes(self) -> int:
        return self.memory_bytes + RESERVED_BY_A_THREAD * host.usable_cores()


def limits() -> Limits:
    """Raises OSError if a setting is not a number."""
    memory_mb = max(MIN_MEMORY_MB, host.usable_memory_bytes() // 2 // MB)
    return Limits(
        _setting(MEMORY_VARIABLE, memory_mb) * MB,
        _setting(DISK_VARIABLE, DISK_MB) * MB,
        SPARE_THREADS + 2 * (os.cpu_count() or 1),
    )


def _setting(variable: str, default: int) -> int:
    text = os.environ.get(variable) or str(default)
    if not (text.isdecimal() and 0 < int(text) < 10**12):
        raise OSError(errno.EINVAL, f"{variable} must be a number of megabytes, not {text!r}")
    return int(text)


Sizes: TypeAlias = dict[tuple[int, int], int]  # By device and inode: processes may share a cache.


class Usage(NamedTuple):
    memory_bytes: int
    files: Sizes


class ExcessError(Exception):
    """The message follows the process's name."""


@dataclass(eq=False)
class Account:
    """One confined process."""

    pid: int
    scratch: Path
    cache: Path
    kill: Callable[[], None]
    limits: Limits = field(default_factory=limits)
    excess: str = ""  # Why it was killed, if it was.

    def usage(self) -> Usage:
        """Raises ExcessError, or OSError if it cannot be measured."""
        lines = Path(f"/proc/{self.pid}/status").read_text(errors="replace").split("\n")
        status = {name: rest.split() for name, _, rest in (each.partition(":") for each in lines)}
        threads = int(status["Threads"][0])
        if threads > self.limits.threads:
            raise ExcessError(f"had more than {self.limits.threads} threads")
        if "VmRSS" not in status:  # Its first thread has ended, and Linux shows no more of it.
            raise ProcessLookupError(errno.ESRCH, "it has no main thread")
        memory_kb = sum(int(status.get(name, "0")[0]) for name in ("RssAnon", "VmPTE", "VmSwap"))
        found = itertools.chain(*map(folders.statuses_beneath, {self.scratch, self.cache}))
        files = _sizes(itertools.chain(found, self._open_without_name()))
        # The size of a file that is only mapped cannot be asked, so the worst is assumed.
        unmeasured = self._mapped_without_name() - {inode for _, inode in files}
        files |= {(0, inode): self.limits.disk_bytes for inode in unmeasured}
        return Usage(memory_kb * 1024, files)

    def is_cache_overfull(self) -> bool:
        """Only half of the room may stay taken, or the next process would have none."""
        try:
            sizes = _sizes(folders.statuses_beneath(self.cache))
        except (ExcessError, OSError):
            return True
        return len(sizes) > MAX_FILES // 2 or sum(sizes.values()) > self.limits.disk_bytes // 2

    def _open_without_name(self) -> Iterator[os.stat_result]:
        for link in Path(f"/proc/{self.pid}/fd").iterdir():
            with contextlib.suppress(FileNotFoundError):
                if stat.S_ISREG((status := link.stat()).st_mode) and not status.st_nlink:
                    yield status

    def _mapped_without_name(self) -> set[int]:
        own = tuple(os.fsencode(each.resolve()) for each in (self.scratch, self.cache))
        with Path(f"/proc/{self.pid}/maps").open("rb") as lines:
            deleted = (line.split(maxsplit=5) for line in lines if line.endswith(b" (deleted)\n"))
            return {int(inode) for *_, inode, path in deleted if path.startswith(own)}


def _sizes(statuses: Iterator[os.stat_result]) -> Sizes:
    found = list(itertools.islice(statuses, MAX_FILES + 1))
    if len(found) > MAX_FILES:
        raise ExcessError(f"had more than {MAX_FILES:,} files")
    return {(each.st_dev, each.st_ino): max(each.st_size, each.st_blocks * 512) for each in found}


class Watchdog:
    def __init__(self) -> None:
        self._accounts: set[Account] = set()
        self._lock = threading.Lock()
        self._is_running = False

    def watch(self, account: Account) -> None:
        with self._lock:
            self._accounts.add(account)
            if not self._is_running:
                self._is_running = True
                threading.Thread(target=self._run, name="watchdog", daemon=True).start()

    def forget(self, account: Account) -> None:
        with self._lock:
            self._accounts.discard(account)

    def is_in_use(self, cache: Path) -> bool:
        with self._lock:
            return any(each.cache == cache for each in self._accounts)

    def _run(self) -> None:
        took_s = 0.0
        while True:
            time.sleep(min(max(CHECK_S, took_s / CHECKING_SHARE), SLOWEST_CHECK_S))
            with self._lock:
                accounts = [each for each in self._accounts if not each.excess]
                if not self._accounts:
                    self._is_running = False
                    return
            began = time.thread_time()
            _check(accounts)
            took_s = time.thread_time() - began


def _check(accounts: list[Account]) -> None:
    usages: dict[Account, Usage] = {}
    for account in accounts:
        try:
            usages[account] = account.usage()
        except ExcessError as error:
            _end(account, str(error))
        except Exception:  # It is ending by itself, or else hides what it uses.
            account.kill()
    while usages:
        memory_limit, disk_limit, _ = next(iter(usages)).limits
        files = {key: size for each in usages.values() for key, size in each.files.items()}
        disk = sum(files.values())
        # Files count as memory too, since the temporary folder may be a tmpfs.
        memory = disk + sum(each.memory_bytes for each in usages.values())
        if disk > disk_limit:
            largest = max(usages, key=lambda each: sum(usages[each].files.values()))
            _end(largest, f"passed the {disk_limit // MB:,} MB of disk for confined code")
        elif memory > memory_limit:
            largest = max(usages, key=lambda each: usages[each].memory_bytes)
            _end(largest, f"passed the {memory_limit // MB:,} MB of memory for confined code")
        else:
            return
        del usages[largest]


def _end(account: Account, excess: str) -> None:
    account.excess = excess
    account.kill()


WATCHDOG: Final = Watchdog()
