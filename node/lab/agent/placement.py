"""Which state folder on the host belongs to which line of the hosts file.

A line takes the host's default folder if that is free, so that `treeswarm status` works there with
no options. Otherwise it takes one beside it. A lab.json in the folder says whose it is, and how its
node was started.
"""

import contextlib
import hashlib
import itertools
import json
import os
import re
import socket
import sys
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Final

from treeswarm.node.lab.agent.channel import HostError
from treeswarm.node.lab.agent.locking import locked

VERSION: Final = 1
RECORD_FILE: Final = "lab.json"


@dataclass
class Record:
    entry: str
    version: int = VERSION
    fingerprint: str | None = None  # None until `lab` has started a node here.
    words: list[str] = field(default_factory=list)
    environment: dict[str, str] = field(default_factory=dict)
    settings: dict[str, list[str]] = field(default_factory=dict)
    process: str | None = None  # A mark of the node that was started in this way.


def read_record(folder: Path) -> Record | None:
    path = folder / RECORD_FILE
    try:
        stored = json.loads(path.read_bytes())
        if stored["version"] > VERSION:
            raise HostError(f"{path} needs a later treeswarm")
        return Record(**stored)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (ValueError, LookupError, TypeError):
        raise HostError(f"{path} is damaged; delete it") from None


def write_record(folder: Path, record: Record) -> None:
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    draft = folder / f"{RECORD_FILE}.draft"
    with draft.open("w", encoding="utf-8") as file:
        json.dump(asdict(record), file)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(folder / RECORD_FILE)


def host_name() -> str:
    return socket.gethostname().partition(".")[0] or "localhost"


def default_folder() -> Path:
    """That of `StateFolder.chosen`."""
    usual = "Library/Application Support" if sys.platform == "darwin" else ".local/state"
    home = os.environ.get("XDG_STATE_HOME", "").strip() or Path.home() / usual
    return Path(home, "treeswarm", host_name())


def swarm_in(folder: Path) -> str | None:
    """A hash of the secret of a member's folder."""
    with contextlib.suppress(OSError, ValueError, LookupError):
        secret = json.loads((folder / "node" / "swarm.json").read_bytes())["secret"]
        return hashlib.sha256(secret.encode()).hexdigest()
    return None


def folder_of(entry: str) -> Path | None:
    default = default_folder()
    for folder in [default, *sorted(default.parent.glob(f"{default.name}+*"))]:
        if (record := read_record(folder)) and record.entry == entry:
            return folder
    return None


def claim(entry: str, swarm: str, inviters: Path | None) -> Path:
    """The entry's folder; or else the first that is unused, or was left by this swarm."""
    default = default_folder()
    with locked(default.with_name(f"{default.name}.lock")):
        if folder := folder_of(entry):
            return folder
        folder = next(
            each
            for each in _choices(entry)
            if each.resolve() != inviters
            and not read_record(each)
            and (not (each / "node").exists() or swarm_in(each) == swarm)
        )
        write_record(folder, Record(entry))
    return folder


def release(folder: Path) -> None:
    (folder / RECORD_FILE).unlink()


def _choices(entry: str) -> Iterator[Path]:
    default = default_folder()
    stem = default.name + "+" + re.sub(r"[^\w.@-]+", "_", entry.removeprefix("ssh://"))[:80]
    yield default
    yield default.with_name(stem)
    for number in itertools.count(2):
        yield default.with_name(f"{stem}+{number}")
