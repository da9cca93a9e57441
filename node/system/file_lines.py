"""An open file of lines that has lost its name, and so cannot outlive this process."""

import io
import os
import stat
import sys
import weakref
from pathlib import Path
from typing import IO


class FileLines:
    """The content of a file that nobody changes, read as slices of bytes are."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._size = file.seek(0, io.SEEK_END)
        weakref.finalize(self, file.close)

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, part: slice) -> bytes:
        start, stop, _ = part.indices(self._size)
        self._file.seek(start)
        if len(lines := self._file.read(stop - start)) < stop - start:
            raise OSError("a file of lines has been cut short")
        return lines


def take_from_runner(scratch: Path, name: object) -> FileLines:
    """Take over a plain file in a runner's scratch folder. Raises OSError or ValueError."""
    if not isinstance(name, str) or Path(name).name != name:
        raise ValueError("not a file's name")
    path = scratch / name
    if not stat.S_ISREG(path.lstat().st_mode):
        raise ValueError("not a plain file")
    if sys.platform == "win32":
        return FileLines(os.fdopen(os.open(path, os.O_BINARY | os.O_TEMPORARY), "rb"))
    flags = os.O_NOFOLLOW | os.O_NONBLOCK
    lines = FileLines(open(path, "rb", opener=lambda name, _: os.open(name, flags)))  # noqa: SIM115
    path.unlink()
    return lines
