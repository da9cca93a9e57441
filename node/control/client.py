"""How a command talks to the node on its state folder: one JSON line each way.

The node listens on a Unix socket that only its owner can open (failing that, on loopback), and
every request must repeat a token from a file that only its owner can read.
"""

import contextlib
import json
import os
import socket
import sys
from pathlib import Path
from typing import Any, Final

from treeswarm.kernels.contract import InputError
from treeswarm.node.errors import NodeError
from treeswarm.node.storage.state_dir import ENDPOINT_FILE as ENDPOINT_FILE
from treeswarm.node.storage.state_dir import StateFolder
from treeswarm.node.system.process_ids import ProcessId

VERSION: Final = 1
SOCKET_FILE: Final = "control.sock"
PATIENCE_S: Final = 30.0
OTHER_VERSION: Final = "the node runs another version of treeswarm; restart it"
MAX_HOSTS_NAMED: Final = 5
STATUS_LISTS: Final = ("peers", "jobs", "events")


class NotRunningError(NodeError):
    pass


class ElsewhereError(NotRunningError):
    """The folder's owner is on another host, or was killed there."""

    def __init__(self, subdir: Path, host: str) -> None:
        super().__init__(
            f"{subdir} is in use on the host {host}, unless its process was killed there. "
            f"Give this command on {host}"
        )


class NoAnswerError(NodeError):
    pass


def ask_node(state: StateFolder, command: str, **arguments: Any) -> Any:
    try:
        return ask(state.node, command, **arguments)
    except ElsewhereError:
        raise
    except NotRunningError:
        raise NotRunningError(
            f"no node is running on {state.root}. Start one with `treeswarm node start` or "
            "`treeswarm node join`, or name its folder with --state" + _nodes_elsewhere(state)
        ) from None


def _nodes_elsewhere(state: StateFolder) -> str:
    others = state.of_other_hosts()
    hosts = [other.root.name for other in others if os.path.exists(other.node / ENDPOINT_FILE)]  # noqa: PTH110, which raises
    if not hosts:
        return ""
    more = f" and {len(hosts) - MAX_HOSTS_NAMED} more" if hosts[MAX_HOSTS_NAMED:] else ""
    named = ", ".join(hosts[:MAX_HOSTS_NAMED])
    return f". Of the hosts that share this home, a node was started on {named}{more}"


def ask_status(state: StateFolder) -> dict[str, Any]:
    """The status of the node on a folder, or failing that of the runs on it."""
    try:
        status: dict[str, Any] = ask_node(state, "status")
    except NotRunningError as absence:
        runs, elsewhere = [], None
        for subdir in state.runs():
            try:
                runs.append(ask(subdir, "status"))
            except ElsewhereError as error:
                elsewhere = error
            except NodeError:
                continue
        if not runs:
            if elsewhere and not isinstance(absence, ElsewhereError):
                raise elsewhere from None
            raise
        lists = {key: [item for run in runs for item in run[key]] for key in STATUS_LISTS}
        status = runs[0] | lists
    return status


def ask(subdir: Path, command: str, **arguments: Any) -> Any:
    """Ask the owner of a subdir of a state folder. A request with `wait` may take for ever."""
    try:
        endpoint = json.loads((subdir / ENDPOINT_FILE).read_bytes())
        if endpoint["part"] != str(subdir.resolve()):  # A copy of a folder that was in use.
            raise NotRunningError
        connection = _reach(subdir, endpoint)
    except PermissionError:
        raise NodeError(f"{subdir} belongs to another user") from None
    except (OSError, ValueError, LookupError, TypeError):
        if _is_listening(subdir):
            raise NoAnswerError(
                f"the node takes no commands until it can write in {subdir}; is that disk full?"
            ) from None
        raise NotRunningError from None
    request = {"version": VERSION, "token": endpoint.get("token"), "command": command, **arguments}
    if payload := request.get("payload", b""):  # These bytes follow the line, which has their size.
        request["payload"] = len(payload)
    with connection, connection.makefile("rb") as replies:
        # A submission may wait for a compiler, to learn whether saved results still stand.
        is_patient = arguments.get("wait") or command == "submit"
        connection.settimeout(None if is_patient else PATIENCE_S)
        try:
            connection.sendall(json.dumps(request).encode() + b"\n")
            if payload:
                connection.sendall(payload)
            reply = json.loads(replies.readline())
        except TimeoutError:
            raise NoAnswerError("the node does not answer; is it frozen?") from None
        except (OSError, ValueError):
            raise NoAnswerError("the node stopped before it answered") from None
    if "unexpected keyword argument" in reply.get("error", ""):
        raise NodeError(OTHER_VERSION)
    if "error" in reply:
        raise (InputError if reply.get("bad_input") else NodeError)(reply["error"])
    return reply["value"]


def _is_listening(subdir: Path) -> bool:
    if sys.platform != "win32":
        with contextlib.suppress(OSError), _connect(str(subdir / SOCKET_FILE)):
            return True
    return False


def _reach(subdir: Path, endpoint: dict[str, Any]) -> socket.socket:
    address = endpoint["address"]
    owner = ProcessId.parse(str(endpoint["owner"])) if "owner" in endpoint else ProcessId.own()
    is_elsewhere = owner.host != socket.gethostname()
    try:
        if not isinstance(address, int):
            return _connect(address)
        if is_elsewhere or owner.is_running() is False:  # Anybody may have that port here.
            raise ConnectionRefusedError
        return socket.create_connection(
            (endpoint.get("loopback", "127.0.0.1"), address), PATIENCE_S
        )
    except OSError:
        if is_elsewhere:
            raise ElsewhereError(subdir, owner.host) from None
        raise


def _connect(address: str) -> socket.socket:
    connection = socket.socket(socket.AF_UNIX)
    try:
        connection.connect(address)
    except OSError:
        connection.close()
        raise
    return connection
