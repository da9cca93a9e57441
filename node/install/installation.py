"""Installing a node as a service, and deciding whether that service should start it."""

import contextlib
import hashlib
import os
import re
import sys
import time
from typing import Final

from treeswarm.kernels.contract import InputError
from treeswarm.node.control import client
from treeswarm.node.errors import NodeError
from treeswarm.node.install.cron import Cron
from treeswarm.node.install.launchd import Launchd
from treeswarm.node.install.manager import Manager, Occasion, Service, attempt
from treeswarm.node.install.systemd import Systemd
from treeswarm.node.install.task_scheduler import TaskScheduler
from treeswarm.node.storage import service_file
from treeswarm.node.storage.service_file import ServiceFile
from treeswarm.node.storage.state_dir import StateFolder, owning
from treeswarm.node.system.host import host_name

# In the order of preference.
MANAGERS: Final[dict[str, Manager]] = {
    "task-scheduler": TaskScheduler(),
    "launchd": Launchd(),
    "systemd": Systemd(),
    "cron": Cron(),
}
# What this installation may need in order to start at all, and to find its compiled kernels.
PATH_VARIABLES: Final = ("PYTHONPATH", "LD_LIBRARY_PATH", "TREESWARM_CACHE", "XDG_CACHE_HOME")
# The node keeps these itself. To repeat one at each boot would undo a later change.
REMEMBERED: Final = {
    "listen",
    "name",
    "volunteer-port",
    "accept-code",
    "unconfined",
    "hours",
    "max-load",
    "on-battery",
}
WITHIN_S: Final = 60.0
POLL_S: Final = 0.05


class Installation:
    """A service that is yet to be installed. Making one checks it, and changes nothing."""

    def __init__(self, state: StateFolder, options: list[str], manager: str | None) -> None:
        """Whatever is not given stays as it is."""
        self._state, self._before = state, service_file.load(state.node)
        if self._before and self._before.host != _this_host():
            raise InputError(
                f"{state.root} is installed on {self._before.host}, and each host needs a folder "
                "of its own. Give another --state, or run `treeswarm node uninstall` first"
            )
        earlier = self._before.options if self._before else _options_of_running_node(state)
        options = _updated(earlier, options)
        chosen = _choose(manager or (self._before.manager if self._before else None))
        self.record = ServiceFile(
            name=_name_for(state), host=_this_host(), manager=chosen, options=options
        )
        self._service = _service_for(state, self.record)
        MANAGERS[chosen].check(self._service)

    def complete(self) -> str:
        """Have the manager start the node, and wait until it is up. Returns what to say."""
        if self._before and self._before.manager != self.record.manager:
            MANAGERS[self._before.manager].uninstall(self._before.name)
        service_file.save(self._state.node, self.record)
        try:
            told = MANAGERS[self.record.manager].install(self._service)
        except (NodeError, OSError) as error:
            if not self._before:  # Half a service would pass for a whole one.
                with contextlib.suppress(NodeError, OSError):
                    MANAGERS[self.record.manager].uninstall(self.record.name)
                service_file.remove(self._state.node)
            raise NodeError(f"{error}. The node is not running, and its state is kept") from None
        deadline = time.monotonic() + WITHIN_S
        while not is_running(self._state):
            if time.monotonic() > deadline:
                log = self._state.node / "node.log"
                raise NodeError(f"the service is installed, but its node is not up; see {log}")
            time.sleep(POLL_S)
        return told

    def restart_the_earlier(self) -> bool:
        """After a failure. Returns whether there was such a service."""
        if self._before:
            MANAGERS[self._before.manager].install(_service_for(self._state, self._before))
        return bool(self._before)


def uninstall(state: StateFolder) -> bool:
    """Remove the service, and stop its node. Returns whether there was one."""
    if record := _readable_record(state):
        MANAGERS[record.manager].uninstall(record.name)
    elif not (_uninstall_from_all(_name_for(state)) or service_file.path_in(state.node).exists()):
        return False
    service_file.remove(state.node)
    stop_node(state)
    return True


def is_due(state: StateFolder, occasion: Occasion) -> bool:
    record = service_file.load(state.node)
    if not record or record.host != _this_host() or is_running(state):
        return False
    return occasion == "boot" or not service_file.is_stopped(state.node)


def is_running(state: StateFolder) -> bool:
    try:
        client.ask(state.node, "options")
    except client.NotRunningError:
        return False
    except NodeError:  # It is of another version, or frozen.
        pass
    return True


def stop_node(state: StateFolder) -> bool:
    """Stop it, and wait until it has let go of its folder. Returns whether one was running."""
    try:
        client.ask(state.node, "stop")
    except client.NotRunningError:
        return False
    deadline = time.monotonic() + WITHIN_S
    while time.monotonic() < deadline:
        with contextlib.suppress(NodeError), owning(state.node, "taken"):
            return True
        time.sleep(POLL_S)
    raise NodeError(f"the node on {state.root} has not stopped after {WITHIN_S:.0f} s")


def _choose(asked: str | None) -> str:
    for name in [asked] if asked else MANAGERS:
        if MANAGERS[name].is_available():
            return name
    if asked:
        raise NodeError(f"{asked} is not available to you here; choose another with --manager")
    raise NodeError(
        "neither a systemd user session nor `crontab` is available here, so nothing can start the "
        "node at boot. `treeswarm node start --detach` runs it until then"
    )


def _updated(earlier: list[str], given: list[str]) -> list[str]:
    """The options for the service's command."""
    names = set(map(_name_of, given))
    if "config" in names:  # The earlier options would override the file's.
        return given
    options = [word for word in earlier if _name_of(word) not in names] + given
    if "config" in map(_name_of, options):  # Here the given ones must.
        return options
    return [word for word in options if _name_of(word) not in REMEMBERED]


def _name_of(option: str) -> str:
    return option.partition("=")[0].removeprefix("--").removeprefix("no-")


def _options_of_running_node(state: StateFolder) -> list[str]:
    try:
        return list(client.ask(state.node, "options"))
    except client.NotRunningError:
        return []
    except NodeError:
        print("warning: the running node cannot tell its options; using none", file=sys.stderr)
        return []


def _service_for(state: StateFolder, record: ServiceFile) -> Service:
    environment = {
        name: os.pathsep.join(map(os.path.abspath, filter(None, paths.split(os.pathsep))))
        for name in PATH_VARIABLES
        if (paths := os.environ.get(name))
    }
    options = ("--state", str(state.root), *record.options)
    for word in (sys.executable, *options, *environment.values()):
        if not word.isprintable():
            raise InputError(f"a service cannot be given {word!r}, which has a control character")
    return Service(record.name, host_name(), sys.executable, options, environment)


def _name_for(state: StateFolder) -> str:
    folder = hashlib.sha256(bytes(state.root.resolve())).hexdigest()[:8]
    return f"treeswarm-{re.sub('[^A-Za-z0-9]', '-', _this_host())}-{folder}"


def _this_host() -> str:
    if sys.platform == "darwin":  # A Mac's host name follows the network that it is on.
        return attempt(["scutil", "--get", "LocalHostName"]).stdout.decode().strip() or host_name()
    return host_name()


def _readable_record(state: StateFolder) -> ServiceFile | None:
    with contextlib.suppress(NodeError):
        return service_file.load(state.node)
    return None


def _uninstall_from_all(name: str) -> bool:
    """A service outlives a state folder that is deleted."""
    was_found = False
    for manager in MANAGERS.values():
        with contextlib.suppress(NodeError):  # A user who may not use cron has nothing there.
            was_found |= manager.uninstall(name)
    return was_found
