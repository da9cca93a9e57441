"""The operating system's file locks, which some network file systems lack.

filelock serves only on Windows. Elsewhere, what it does without `flock` depends on its version:
it raises, or takes the lock for a busy one, or leaves a marker that outlives a crash.
"""

import contextlib
import errno
import os
import sys
import time
from pathlib import Path
from typing import Final

FAR_BYTE: Final = 1 << 43  # A lock on Windows keeps readers out too, so it lies beyond the content.
RETRY_S: Final = 0.05


def lock_open_file(descriptor: int) -> bool:
    """Returns False if the file system has no locks. Raises BlockingIOError if another has it."""
    try:
        _lock(descriptor)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):  # CIFS and Windows say the latter.
            raise BlockingIOError from None
        return False
    return True


def lock_path(path: Path, held: contextlib.ExitStack) -> os.stat_result | None:
    """Lock a file, which is made if need be, until `held` is closed.

    Returns its status, or None if there are no locks. Raises BlockingIOError if another has it.
    """
    if sys.platform == "win32":
        import filelock

        try:
            held.enter_context(filelock.FileLock(path, mode=0o600).acquire(blocking=False))
        except filelock.Timeout:
            raise BlockingIOError from None
        return path.stat()
    while True:
        with contextlib.ExitStack() as opened:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
            opened.callback(os.close, descriptor)
            if not lock_open_file(descriptor):
                return None
            with contextlib.suppress(FileNotFoundError):  # Its last holder may have deleted it.
                if os.path.samestat(status := os.fstat(descriptor), path.stat()):
                    held.enter_context(opened.pop_all())
                    return status


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        position = os.lseek(descriptor, 0, os.SEEK_CUR)
        os.lseek(descriptor, FAR_BYTE, os.SEEK_SET)
        try:
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        finally:
            os.lseek(descriptor, position, os.SEEK_SET)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def wait_for_lock(path: Path, held: contextlib.ExitStack, patience_s: float) -> None:
    """For work that may be done twice: it goes on unlocked in the end, or at once without locks."""
    deadline = time.monotonic() + patience_s
    while True:
        with contextlib.suppress(BlockingIOError):
            lock_path(path, held)
            return
        if time.monotonic() >= deadline:
            return
        time.sleep(RETRY_S)
