"""A lock between hosts that share a folder.

Network file systems may have no `flock`, but `mkdir` is atomic on them all. The holder keeps
touching the lock. The hosts' clocks may differ, so a waiter takes it for abandoned only when it has
stayed unchanged for a long time by the waiter's own clock.
"""

import contextlib
import os
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Final

TOUCH_S: Final = 2.0
ABANDONED_S: Final = 90.0  # NFS may show an old time of change for 60 s.
POLL_S: Final = 0.1


@contextlib.contextmanager
def locked(lock: Path, on_wait: Callable[[], None] = lambda: None) -> Iterator[None]:
    lock.parent.mkdir(parents=True, exist_ok=True)
    if not _take(lock):
        on_wait()
        _wait_and_take(lock)
    released = threading.Event()
    toucher = threading.Thread(target=_keep_touching, args=(lock, released), daemon=True)
    toucher.start()
    try:
        yield
    finally:
        released.set()
        toucher.join()
        with contextlib.suppress(OSError):
            lock.rmdir()


def _take(lock: Path) -> bool:
    try:
        lock.mkdir()
    except FileExistsError:
        return False
    return True


def _wait_and_take(lock: Path) -> None:
    seen, since = None, time.monotonic()
    while not _take(lock):
        with contextlib.suppress(FileNotFoundError):
            if (touched := lock.stat().st_mtime_ns) != seen:
                seen, since = touched, time.monotonic()
            elif time.monotonic() - since > ABANDONED_S:
                lock.rmdir()
        time.sleep(POLL_S)


def _keep_touching(lock: Path, released: threading.Event) -> None:
    while not released.wait(TOUCH_S):
        with contextlib.suppress(OSError):
            os.utime(lock)
