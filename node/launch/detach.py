"""`--detach`: starting a node in the background, and speaking for it until it is up.

The node is a new process, since Windows cannot fork. Its options, the invite among them, go to it
through a pipe. What it prints comes back through another, a JSON line for each write, and a last
line says that it is up. The end of the pipe would not do as that sign: on Windows a virtual
environment's launcher keeps the pipe open.
"""

import contextlib
import io
import json
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import IO, Final

from treeswarm.node import errors
from treeswarm.node.launch.lasting import DaemonConfig
from treeswarm.node.system.subprocesses import INVITE, end_in_words

COMMAND: Final = ("-P", "-m", "treeswarm", "node", "detached")
UP: Final = "up"


def _print(stream: str, text: str) -> None:
    with contextlib.suppress(OSError):
        print(text, end="", file=sys.stdout if stream == "stdout" else sys.stderr, flush=True)


def start(config: DaemonConfig, show: Callable[[str, str], None] = _print) -> int:
    """Returns 0 once the node is up; or its exit status, if it ends before that.

    `show` is given the name of a stream, and what the node writes there.
    """
    process = _spawn()
    assert process.stdin and process.stdout
    try:
        with contextlib.suppress(OSError), process.stdin:  # If it has died, its output says why.
            pickle.dump(config, process.stdin)
        if _relay(process.stdout, show):
            return errors.DONE
    except KeyboardInterrupt:
        process.terminate()
        process.wait()
        raise
    if (status := process.wait()) < 0:
        raise errors.NodeError(f"the node {end_in_words(status)} while it was starting")
    return status


def receive_config() -> DaemonConfig:
    """In the node's process: take the options, and print through the command that waits."""
    config: DaemonConfig = pickle.load(sys.stdin.buffer)
    caller = _Caller(os.fdopen(os.dup(sys.stdout.fileno()), "wb"))
    with open(os.devnull, "r+b") as nowhere:  # noqa: PTH123
        for descriptor in range(3):  # Or else the runners would inherit the pipes.
            os.dup2(nowhere.fileno(), descriptor)
    sys.stdout, sys.stderr = _Stream(caller, "stdout"), _Stream(caller, "stderr")
    return replace(config, on_up=caller.release)


def _spawn() -> "subprocess.Popen[bytes]":
    def spawn(flags: int) -> "subprocess.Popen[bytes]":
        return subprocess.Popen(
            [sys.executable, *COMMAND],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=_environment(),
            start_new_session=True,
            creationflags=flags,
        )

    if sys.platform == "win32":
        # With no console at all, each runner would open a window.
        hidden = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
        # sshd ends its job object at the logout; not every job object lets a process leave.
        with contextlib.suppress(PermissionError):
            return spawn(hidden | subprocess.CREATE_BREAKAWAY_FROM_JOB)
        return spawn(hidden)
    return spawn(0)


def _environment() -> dict[str, str]:
    return {
        name: value
        for name, value in os.environ.items()
        if name != "TREESWARM_INVITE" and not INVITE.search(value)
    }


def _relay(lines: IO[bytes], show: Callable[[str, str], None]) -> bool:
    """Returns whether the node came up."""
    for line in lines:
        try:
            kind, text = json.loads(line)
        except (ValueError, TypeError):  # The interpreter's own words, from before the node began.
            kind, text = "stderr", line.decode(errors="replace")
        if kind == UP:
            return True
        show(kind, text)
    return False


class _Caller:
    """The command that waits. It may be gone at any time, and the node then goes on without it."""

    def __init__(self, pipe: IO[bytes]) -> None:
        self._pipe = pipe

    def tell(self, kind: str, text: str) -> None:
        with contextlib.suppress(OSError, ValueError):
            self._pipe.write(json.dumps([kind, text]).encode() + b"\n")
            self._pipe.flush()

    def release(self) -> None:
        self.tell(UP, "")
        with contextlib.suppress(OSError):
            self._pipe.close()


class _Stream(io.TextIOBase):
    def __init__(self, caller: _Caller, name: str) -> None:
        self._caller, self._name = caller, name

    def write(self, text: str) -> int:
        self._caller.tell(self._name, text)
        return len(text)
