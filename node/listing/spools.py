"""Where a writer collects fragments. The files have no names, so a crash leaves none behind."""

import os
import tempfile
from pathlib import Path
from typing import IO

from treeswarm.node.system.file_lines import FileLines
from treeswarm.p2p.protocol.effects import SpoolKey
from treeswarm.p2p.protocol.messages import Fragment


class Spools:
    """A writer's long chunks, until all their fragments have come. Methods raise OSError."""

    def __init__(self, folder: Path | None) -> None:
        """The listing's own folder is best: it has room, and the temporary one may be memory."""
        self._folder = folder if folder and os.access(folder, os.W_OK) else None
        self._files: dict[SpoolKey, IO[bytes]] = {}

    def write(self, fragment: Fragment) -> None:
        key = fragment.chunk.origin, fragment.serial
        if key not in self._files:
            self._files[key] = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
        self._files[key].seek(fragment.offset)
        self._files[key].write(fragment.chunk.lines)

    def take(self, key: SpoolKey) -> FileLines:
        return FileLines(self._files.pop(key))

    def drop(self, key: SpoolKey) -> None:
        self._files.pop(key).close()

    def close(self) -> None:
        for key in list(self._files):
            self.drop(key)
