"""What starts any lasting node, a member's or a volunteer's: its options, folder and searches."""

import contextlib
import itertools
import logging
import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final

from treeswarm.kernels.contract import InputError
from treeswarm.node.availability.settings import Settings
from treeswarm.node.consent import Consent
from treeswarm.node.control.server import Commands
from treeswarm.node.driver import Driver
from treeswarm.node.errors import NodeError, TurnedAwayError
from treeswarm.node.jobs.spec import Tuning
from treeswarm.node.monitoring import logs
from treeswarm.node.runner.hosts import offer_file
from treeswarm.node.storage import service_file
from treeswarm.node.storage.state_dir import StateFolder, is_disk_full, owning
from treeswarm.p2p.protocol.records import Address
from treeswarm.p2p.transports.invite import Invite, VolunteerInvite

REMEMBER_S: Final = 1.0
LEAVING_S: Final = 2.0  # Of a time limit, what is kept for handing the work back.

log = logging.getLogger("treeswarm")


@dataclass(frozen=True)
class TimeLimit:
    """It counts from the command's start, as a batch system's does."""

    leave_at: float  # On the monotonic clock, which a detached node shares with its command.

    @classmethod
    def from_now(cls, seconds: float) -> "TimeLimit":
        return cls(time.monotonic() + seconds - min(LEAVING_S, seconds / 20))

    def enforce(self, node: Driver) -> None:
        def leave() -> None:
            log.info("the time limit has come")
            node.stop()

        node.after(self.leave_at - time.monotonic(), leave)


@dataclass(frozen=True)
class DaemonConfig:
    state: StateFolder
    invite: Invite | VolunteerInvite | None
    listen: Address | None
    name: str | None
    workers: int
    niceness: int
    tuning: dict[str, Tuning]
    load: tuple[Path, ...] = ()
    unload: tuple[Path, ...] = ()
    allow: tuple[str, ...] = ()
    disallow: tuple[str, ...] = ()
    consent: Consent | None = None  # None: as it is remembered.
    volunteer_port: int | None = None
    availability: Settings = field(default_factory=Settings)
    options: tuple[str, ...] = ()  # As they were typed; for `node install`.
    is_service: bool = False  # Then what it prints may go into a log.
    waits_for_listen: bool = False  # As it does unless the address was typed by hand.
    time_limit: TimeLimit | None = None
    on_up: Callable[[], None] | None = None  # Called once it has joined, if anybody waits for that.
    new_secret: bool = False
    keep_jobs: bool = False  # Whether they may follow the invite into any other swarm.

    def with_options(self, commands: Commands) -> Commands:
        """Add the command by which `node install` learns how a running node was started."""

        async def options() -> tuple[str, ...]:
            return self.options

        return {**commands, "options": options}


@contextlib.contextmanager
def holding_folder(state: StateFolder) -> Iterator[logs.Recent]:
    """Lock the node's part of a state folder, and log there."""
    with contextlib.ExitStack() as held:
        _own_the_subdir(state, held)
        recent = held.enter_context(logs.for_a_node(state.node))
        service_file.note_started(state.node)
        try:
            yield recent
        except Exception as error:
            # For the log file, which is all that a service has; a command prints it too.
            log.debug("%s", error, exc_info=not isinstance(error, InputError | NodeError))
            if isinstance(error, TurnedAwayError):
                service_file.note_stopped(state.node)
            raise
        service_file.note_stopped(state.node)


def load_searches(config: DaemonConfig, before: list[str]) -> list[str]:
    """Load the remembered files, and then the given ones. Returns all those to remember."""
    given, unwanted = (
        [os.path.abspath(path) for path in paths]  # noqa: PTH100, since a link may be moved on
        for paths in (config.load, config.unload)
    )
    for path in set(unwanted) - set(before):
        log.warning("--unload: this node does not remember %s", path)
    remembered = [path for path in before if path not in given + unwanted]
    for path in remembered:
        try:
            offer_file(Path(path))
        except InputError as error:
            log.warning("%s. The node goes on without it; `--unload %s` forgets it", error, path)
    for file in config.load:
        offer_file(file)
    return list(dict.fromkeys(remembered + given))


def _own_the_subdir(state: StateFolder, held: contextlib.ExitStack) -> None:
    """Without the lock two nodes might share a folder, so on a full disk this waits."""
    taken = f"a node is already running on {state.root}; give this one another --state"
    for attempt in itertools.count():
        try:
            held.enter_context(owning(state.node, taken))
            return
        except OSError as error:
            cause = f"cannot keep state in {state.root}: {error.strerror}"
            if not is_disk_full(error):
                raise InputError(cause) from None
        if not attempt:
            with logs.for_a_run():
                log.warning("%s; the node will start when there is room", cause)
        time.sleep(REMEMBER_S)
