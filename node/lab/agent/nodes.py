"""Starting and restarting the node on one state folder of the host."""

import contextlib
import hashlib
import json
import math
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any, Final

from treeswarm.node.lab.agent.channel import HostError
from treeswarm.node.lab.agent.commands import Program
from treeswarm.node.lab.agent.placement import Record, read_record, write_record

UNLOCK_S: Final = 30.0


def running_peer(program: Program, folder: Path) -> dict[str, Any] | None:
    """The node's own entry in its status."""
    if not _process_on(folder):
        return None
    try:
        return dict(json.loads(program.run("status", "--json", "--state", folder))["peers"][0])
    except HostError as error:
        if "no node is running" in str(error):
            return None
        raise


def is_service(folder: Path) -> bool:
    return (folder / "node" / "service.json").exists()


def record_of_running_node(folder: Path) -> Record | None:
    """None if somebody has started it by hand. A service's process changes at each boot."""
    if not ((record := read_record(folder)) and record.process):
        return None
    return record if is_service(folder) or record.process == _process_on(folder) else None


def start(folder: Path, record: Record, invite: str, as_service: bool = False) -> None:
    program = Program(record.words, record.environment)
    command = ["install"] if as_service or is_service(folder) else ["join", "--detach"]
    options = [word for words in record.settings.values() for word in words]
    write_record(folder, replace(record, process=None))
    # Anyone on the host can read a command line, but only its owner can read this file.
    with tempfile.NamedTemporaryFile("w", dir=folder, prefix="invite-") as file:
        file.write(invite)
        file.flush()
        _run_when_unlocked(program, "node", *command, file.name, "--state", folder, *options)
    write_record(folder, replace(record, process=_process_on(folder) or "starting"))


def restart(folder: Path, new: Record, old: Record, invite: str) -> str | None:
    """Returns the peer's name. If the new node does not start, the old one comes back."""
    program = Program(new.words, new.environment)
    peer = running_peer(program, folder) or {}
    program.run("node", "stop", "--state", folder)
    try:
        start(folder, new, invite)
    except HostError as error:
        try:
            start(folder, old, invite)
        except HostError:
            raise HostError(f"{error}. Its node is stopped, and its state is kept") from None
        _pause_again(program, folder, peer)
        raise HostError(f"{error}. Its node runs again as before") from None
    _pause_again(program, folder, peer)
    return new.settings["name"][-1] if "name" in new.settings else peer.get("name")


def _pause_again(program: Program, folder: Path, peer: dict[str, Any]) -> None:
    """A `node pause` ends with its process. A released node gives no cause, and has no other."""
    pause = peer.get("pause") or {"cause": "asked", "until": None}
    if peer.get("state") != "paused" or pause["cause"] != "asked":
        return
    if pause["until"] is None:
        program.run("node", "pause", "--state", folder)
    elif (left_s := math.ceil(pause["until"] - time.time())) > 0:
        program.run("node", "pause", "--for", str(left_s), "--state", folder)


def _process_on(folder: Path) -> str | None:
    """Each process writes a control file of its own. One that was killed leaves it behind."""
    with contextlib.suppress(FileNotFoundError, NotADirectoryError):
        return hashlib.sha256((folder / "node" / "control.json").read_bytes()).hexdigest()[:16]
    return None


def _run_when_unlocked(program: Program, *arguments: str | Path) -> None:
    """A node that was stopped holds its folder for a moment after `node stop` returns."""
    deadline = time.monotonic() + UNLOCK_S
    while True:
        try:
            program.run(*arguments)
        except HostError as error:
            if "already running" not in str(error) or time.monotonic() > deadline:
                raise
            time.sleep(0.5)
        else:
            return
