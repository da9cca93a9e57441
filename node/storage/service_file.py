"""service.json: how a node was installed. An empty file beside it says that it was stopped."""

import contextlib
from pathlib import Path
from typing import Final

import msgspec

from treeswarm.node.storage import json_file

VERSION: Final = 1
STOPPED_FILE: Final = "service.stopped"


class ServiceFile(msgspec.Struct, kw_only=True):
    version: int = VERSION
    name: str
    host: str
    manager: str
    options: list[str]  # Those of `node start` that the node does not remember by itself.


def path_in(subdir: Path) -> Path:
    return subdir / "service.json"


def load(subdir: Path) -> ServiceFile | None:
    advice = "Run `treeswarm node uninstall`, and install it again"
    return json_file.load(path_in(subdir), ServiceFile, VERSION, advice)


def save(subdir: Path, record: ServiceFile) -> None:
    json_file.save(path_in(subdir), record)


def remove(subdir: Path) -> None:
    path_in(subdir).unlink(missing_ok=True)
    note_started(subdir)


def is_stopped(subdir: Path) -> bool:
    return (subdir / STOPPED_FILE).exists()


def note_stopped(subdir: Path) -> None:
    with contextlib.suppress(OSError):
        if path_in(subdir).exists():
            (subdir / STOPPED_FILE).touch()


def note_started(subdir: Path) -> None:
    with contextlib.suppress(OSError):
        (subdir / STOPPED_FILE).unlink()
