"""What `lab up`, `lab upgrade` and `lab down` do on one host."""

import contextlib
import json
import socket
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Final

from treeswarm.node.lab.agent.channel import HostError, ask, tell
from treeswarm.node.lab.agent.commands import Program
from treeswarm.node.lab.agent.installation import obtain
from treeswarm.node.lab.agent.placement import (
    Record,
    claim,
    folder_of,
    host_name,
    read_record,
    release,
    swarm_in,
    write_record,
)

UNLOCK_S: Final = 30.0
CONNECT_S: Final = 5.0


@dataclass(frozen=True)
class Inviter:
    """The node on the machine where `treeswarm lab` runs."""

    invite: str
    swarm: str
    host: str
    folder: str
    loopback: list[tuple[str, int]]  # Its addresses, if it listens on loopback alone.


@dataclass(frozen=True)
class Order:
    action: str
    entry: str
    name: str
    state: str | None
    settings: dict[str, list[str]]  # For each option that was given, its words.
    as_service: bool
    fingerprint: str
    senders: Program | None  # How the sender runs treeswarm, which a shared home may allow here.


@dataclass(frozen=True)
class Outcome:
    text: str
    peer: str | None = None  # The name that must now appear in the swarm.


def main() -> None:
    given = ask("order")
    order = Order(**given | {"senders": given["senders"] and Program(*given["senders"])})
    try:
        outcome = {"up": up, "upgrade": upgrade, "down": down}[order.action](order)
    except HostError as error:
        tell("failed", str(error))
    except OSError as error:
        tell("failed", f"{error.filename}: {error.strerror}" if error.filename else str(error))
    else:
        tell("done", [outcome.text, outcome.peer])


def up(order: Order) -> Outcome:
    inviter = Inviter(**ask("inviter"))
    _check_loopback(inviter)
    program = obtain(order.fingerprint, order.senders)
    folder = _claim(order, inviter)
    if name := _running_name(program, folder):
        _check_swarm(folder, inviter)
        return Outcome("already up" + _difference(order, folder), name)
    ask("turn", host_name())
    tell("step", "joining")
    settings = {"name": ["--name", order.name]} | order.settings
    record = _record(order, program, settings)
    try:
        _start(folder, record, inviter, order.as_service)
    except HostError as error:
        if order.state or "holds the jobs of another swarm" not in str(error):
            raise
        release(folder)
        _start(_claim(order, inviter), record, inviter, order.as_service)
        return Outcome(f"joined; the jobs of an earlier swarm stay in {folder}", order.name)
    return Outcome("joined", order.name)


def upgrade(order: Order) -> Outcome:
    inviter = Inviter(**ask("inviter"))
    program = obtain(order.fingerprint, order.senders)
    folder = _folder(order)
    if not (folder and (name := _running_name(program, folder))):
        return Outcome("has this version, but no node is running; `lab up` starts one")
    _check_swarm(folder, inviter)
    if not ((old := read_record(folder)) and old.fingerprint):
        raise HostError(
            "its node was started by hand, with unknown options; use `lab down` and `lab up`"
        )
    new = _record(order, program, old.settings | order.settings)
    if (new.fingerprint, new.settings) == (old.fingerprint, old.settings):
        return Outcome("up to date", name)
    ask("turn", host_name())
    tell("step", "restarting")
    program.run("node", "stop", "--state", folder)
    try:
        _start(folder, new, inviter, as_service=False)
    except HostError as error:
        try:
            _start(folder, old, inviter, as_service=False)
        except HostError:
            raise HostError(f"{error}. Its node is stopped, and its state is kept") from None
        raise HostError(f"{error}. Its node runs again as before") from None
    text = "restarted" if new.fingerprint == old.fingerprint else "upgraded"
    return Outcome(text, _running_name(program, folder) or name)


def down(order: Order) -> Outcome:
    if not (folder := _folder(order)):
        return Outcome("`lab up` has started no node here")
    record = read_record(folder) or Record(order.entry)
    if record.words and Path(record.words[0]).exists():
        program = Program(record.words, record.environment)
    else:
        program = obtain(order.fingerprint, order.senders)
    if was_running := _running_name(program, folder):
        program.run("node", "stop", "--state", folder)
    if _is_service(folder):
        program.run("node", "uninstall", "--state", folder)
        return Outcome("stopped, and no longer a service")
    return Outcome("stopped" if was_running else "already stopped")


def _folder(order: Order) -> Path | None:
    return Path(order.state).expanduser().absolute() if order.state else folder_of(order.entry)


def _claim(order: Order, inviter: Inviter) -> Path:
    inviters = Path(inviter.folder) if inviter.host == host_name() else None
    return _folder(order) or claim(order.entry, inviter.swarm, inviters)


def _record(order: Order, program: Program, settings: dict[str, list[str]]) -> Record:
    return Record(
        order.entry,
        fingerprint=order.fingerprint,
        words=program.words,
        environment=program.environment,
        settings=settings,
    )


def _check_loopback(inviter: Inviter) -> None:
    """Trying is the only test, since a tunnel may lead there from another machine."""
    for host, port in inviter.loopback:
        with contextlib.suppress(OSError), socket.create_connection((host, port), CONNECT_S):
            return
    if inviter.loopback:
        raise HostError(
            f"it cannot reach the node on {inviter.host}, which listens on loopback alone. Stop "
            "that with `treeswarm node stop`, and repeat this command with `--listen 0.0.0.0:7470`"
        )


def _check_swarm(folder: Path, inviter: Inviter) -> None:
    if swarm_in(folder) != inviter.swarm:
        raise HostError("its node is in another swarm; `lab down` stops it")


def _difference(order: Order, folder: Path) -> str:
    if not ((record := read_record(folder)) and record.fingerprint):
        return ", and was started by hand"
    if record.fingerprint != order.fingerprint:
        return ", with another version; `lab upgrade` replaces it"
    if record.settings | order.settings != record.settings:
        return ", with other options; give these to `lab upgrade`"
    if order.as_service and not _is_service(folder):
        return ", but not as a service; use `lab down` first"
    return ""


def _running_name(program: Program, folder: Path) -> str | None:
    if not (folder / "node" / "control.json").exists():
        return None
    try:
        return str(json.loads(program.run("status", "--json", "--state", folder))["name"])
    except HostError as error:
        if "no node is running" in str(error):
            return None
        raise


def _is_service(folder: Path) -> bool:
    return (folder / "node" / "service.json").exists()


def _start(folder: Path, record: Record, inviter: Inviter, as_service: bool) -> None:
    program = Program(record.words, record.environment)
    command = ["install"] if as_service or _is_service(folder) else ["join", "--detach"]
    options = [word for words in record.settings.values() for word in words]
    write_record(folder, record)
    # Anyone on the host can read a command line, but only its owner can read this file.
    with tempfile.NamedTemporaryFile("w", dir=folder, prefix="invite-") as file:
        file.write(inviter.invite)
        file.flush()
        _run_when_unlocked(program, "node", *command, file.name, "--state", folder, *options)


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
