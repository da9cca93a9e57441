"""What `lab up`, `lab upgrade` and `lab down` do on one host."""

import contextlib
import json
import socket
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Final

from treeswarm.node.lab.agent.channel import HostError, ask, tell
from treeswarm.node.lab.agent.commands import Program
from treeswarm.node.lab.agent.installation import obtain
from treeswarm.node.lab.agent.nodes import (
    is_service,
    record_of_running_node,
    restart,
    running_peer,
    start,
)
from treeswarm.node.lab.agent.placement import (
    Record,
    claim,
    folder_of,
    host_name,
    read_record,
    release,
    swarm_in,
)

# Options that contradict each other, so that giving one replaces both.
RELATED: Final = (("accept_code", "unconfined"), ("load", "unload"), ("allow", "disallow"))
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
    if peer := running_peer(program, folder):
        _check_swarm(folder, inviter)
        return Outcome("already up" + _difference(order, folder), peer["name"])
    ask("turn", host_name())
    tell("step", "joining")
    record = _record(order, program, {"name": ["--name", order.name]} | order.settings)
    try:
        start(folder, record, inviter.invite, order.as_service)
    except HostError as error:
        if order.state or "holds the jobs of another swarm" not in str(error):
            raise
        release(folder)
        start(_claim(order, inviter), record, inviter.invite, order.as_service)
        return Outcome(f"joined; the jobs of an earlier swarm stay in {folder}", order.name)
    return Outcome("joined", order.name)


def upgrade(order: Order) -> Outcome:
    inviter = Inviter(**ask("inviter"))
    program = obtain(order.fingerprint, order.senders)
    folder = _claim(order, inviter)
    if not (peer := running_peer(program, folder)):
        return Outcome("has this version, but no node is running; `lab up` starts one")
    _check_swarm(folder, inviter)
    if not _is_outdated(order, folder):
        return Outcome("up to date", peer["name"])
    # The node is asked, since its owner may have started it again with other options.
    before = json.loads(program.run("lab", "settings", "--state", folder))
    old = record_of_running_node(folder) or _record(order, program, before)
    if limit := old.settings.get("time_limit"):  # The node does not tell this one.
        before["time_limit"] = limit
    new = _record(order, program, changed(before, order.settings))
    is_same_version = old.process and old.fingerprint == new.fingerprint
    ask("turn", host_name())
    tell("step", "restarting")
    name = restart(folder, new, replace(old, settings=before), inviter.invite)
    return Outcome("restarted" if is_same_version else "upgraded", name)


def down(order: Order) -> Outcome:
    if not (folder := _folder(order)):
        return Outcome("`lab up` has started no node here")
    record = read_record(folder)
    if record and record.words and Path(record.words[0]).exists():
        program = Program(record.words, record.environment)
    else:
        program = obtain(order.fingerprint, order.senders)
    was_running = running_peer(program, folder)
    if is_service(folder):
        program.run("node", "uninstall", "--state", folder)
        return Outcome("stopped, and no longer a service")
    if was_running:
        program.run("node", "stop", "--state", folder)
    return Outcome("stopped" if was_running else "already stopped")


def changed(before: dict[str, list[str]], given: dict[str, list[str]]) -> dict[str, list[str]]:
    """The settings of a node, after some were given anew."""
    outdated = {name for group in RELATED if given.keys() & group for name in group}
    return {name: words for name, words in before.items() if name not in outdated} | given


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


def _is_outdated(order: Order, folder: Path) -> bool:
    return not (
        (record := record_of_running_node(folder))
        and record.fingerprint == order.fingerprint
        and changed(record.settings, order.settings) == record.settings
    )


def _difference(order: Order, folder: Path) -> str:
    if not (record := record_of_running_node(folder)):
        return ", and was started by hand"
    if record.fingerprint != order.fingerprint:
        return ", with another version; `lab upgrade` replaces it"
    if _is_outdated(order, folder):
        return ", with other options; give these to `lab upgrade`"
    if order.as_service and not is_service(folder):
        return ", but not as a service; use `lab down` first"
    return ""
