"""Measuring and removing a folder in which another process may have left anything."""

import contextlib
import os
import secrets
import stat
from collections.abc import Iterator
from pathlib import Path


def statuses_beneath(folder: Path) -> Iterator[os.stat_result]:
    """No link is followed. Raises OSError if a part cannot be read, unless it has just gone."""
    unread = [str(folder)]
    while unread:
        gone = FileNotFoundError, NotADirectoryError
        with contextlib.suppress(*gone), os.scandir(unread.pop()) as entries:
            for entry in entries:
                with contextlib.suppress(*gone):
                    yield (status := entry.stat(follow_symlinks=False))
                    if stat.S_ISDIR(status.st_mode):
                        unread.append(entry.path)


def remove(top: Path) -> None:
    """As far as it can be. `shutil.rmtree` fails on folders that are very deep, or unreadable."""
    unemptied = [] if top.is_symlink() else [top]
    with contextlib.suppress(OSError):
        while unemptied:
            folder = unemptied.pop()
            for path in list(folder.iterdir()):
                if stat.S_ISDIR(path.lstat().st_mode):
                    with contextlib.suppress(OSError):  # Not every file system has modes.
                        path.chmod(0o700)
                    unemptied.append(path.rename(top / secrets.token_hex(8)))
                else:
                    path.unlink()
            if folder != top:
                folder.rmdir()
        top.rmdir()
