"""A command as words, and the files on this machine that decide what it does."""

import hashlib
import os
import re
import shlex
import stat
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Final

from treeswarm.kernels.contract import InputError

PLACEHOLDER: Final = re.compile(r"\{(parts?)\}")
QUOTED: Final = re.compile(r"""\\.|'[^']*'|"(?:\\.|[^"\\])*\"""", re.DOTALL)
FOR_A_SHELL: Final = re.compile(r"[|&;<>`]+|\$[({]?\w+\}?")


def words_of(command: str) -> tuple[str, ...]:
    """Raises InputError."""
    try:
        words = tuple(shlex.split(command))
    except ValueError as error:
        raise InputError(f"command cannot be split into words: {str(error).lower()}") from None
    if found := FOR_A_SHELL.search(QUOTED.sub(" ", command)):
        raise InputError(
            f"command has `{found[0]:.40}`, but no shell sees it. Put the line in a script, and "
            "name that; or, if the program is to get these characters, put them in quotes"
        )
    return words


def filled_in(words: Iterable[str], part: int, parts: int) -> list[str]:
    numbers = {"part": str(part), "parts": str(parts)}
    return [PLACEHOLDER.sub(lambda found: numbers[found[1]], word) for word in words]


def files_among(arguments: Iterable[str]) -> list[Path]:
    """The plain files that they name, alone or as in `--graph=FILE`."""
    names = (name for word in arguments for name in (word, word.partition("=")[2]))
    # /dev/stdout may lead to a plain file, and in the program it is another one.
    named = [name for name in names if not name.startswith(("/dev/std", "/dev/fd/", "/proc/"))]
    return [Path(name) for name in named if os.path.isfile(name)]  # noqa: PTH113, as Path raises


class Build:
    """The content of a program and its input files, as it was when this was made."""

    def __init__(self, files: Sequence[Path]) -> None:
        """Raises InputError."""
        self._stamps = {path: _stamp(path) for path in files}
        self._digests = {path: _digest(path) for path in files}
        self.fingerprint = hashlib.sha256(
            b"".join(map(self._digests.__getitem__, files))
        ).hexdigest()

    def check(self) -> None:
        """Raises InputError if a file has changed. It is read only if it looks different."""
        for path, digest in self._digests.items():
            if (stamp := _stamp(path)) == self._stamps[path]:
                continue
            if _digest(path) != digest:
                raise InputError(
                    f"{path} has changed during the job, and results of two versions are never "
                    "added up. Put it back to go on, or start again with --fresh"
                )
            self._stamps[path] = stamp


def _stamp(path: Path) -> tuple[int, ...]:
    try:
        found = path.stat()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if not stat.S_ISREG(found.st_mode):
        raise InputError(f"{path} is not a plain file")
    return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns


def _digest(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").digest()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
