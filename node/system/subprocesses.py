"""Child processes: runners, and the peers of `run --peers`. None outlives its parent.

Each leads a process group, so Ctrl-C reaches only the parent, which then ends things in order, and
whatever a child starts can be ended with it. It stays in the parent's session, unless the parent
is to set its priority against other sessions (see `autogroups`). On Windows its group is a job
object.
"""

import contextlib
import os
import re
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from pathlib import Path
from typing import IO, Final, NamedTuple, NoReturn

from treeswarm.kernels.contract import SCRATCH_VARIABLE
from treeswarm.node.system import windows

SHOW_CURSOR: Final = b"\x1b[?25h"
INVITE: Final = re.compile(r"\bts[0-9]{1,4}-[a-z2-7\s]{32}", re.IGNORECASE)
SIGNALS_IN_WORDS: Final = {
    "SIGSEGV": "a segmentation fault",
    "SIGBUS": "a bus error",
    "SIGILL": "an illegal instruction",
    "SIGFPE": "an arithmetic fault",
    "SIGABRT": "an abort",
    "SIGKILL": "a kill signal, as when memory runs out",
    "SIGTERM": "a request to terminate",
}


class Launch(NamedTuple):
    command: tuple[str, ...]  # A module and its arguments.
    environment: dict[str, str]
    is_confined: bool = False  # Then it shares neither the current folder nor the terminal.


class Child:
    """A module of this package, run as a program, with a pipe each way."""

    def __init__(self, module: str, *arguments: str, own_session: bool = False) -> None:
        """Raises OSError."""
        self.scratch = Path(tempfile.gettempdir(), f"treeswarm-{secrets.token_hex(8)}")
        launch = self._launch(module, arguments)
        theirs, ours = os.pipe()
        self._lifeline = os.fdopen(ours, "wb")
        with os.fdopen(theirs, "rb"):
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", *launch.command],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE if launch.is_confined else None,
                cwd=self.scratch if launch.is_confined else None,
                env=launch.environment,
                pass_fds=[theirs] if sys.platform == "linux" else [],
                start_new_session=own_session,
                process_group=None if own_session or sys.platform == "win32" else 0,
                creationflags=_creation_flags(),
            )
            _kill_on_hang_up(theirs, self._process.pid)
        if sys.platform == "win32":
            try:
                self._job = windows.JobObject(self._process.pid)
            except OSError:
                self._process.kill()
                raise
        assert self._process.stdin and self._process.stdout
        self.input: IO[bytes] = self._process.stdin
        self.output: IO[bytes] = self._process.stdout
        self.errors: IO[bytes] | None = self._process.stderr
        self.pid = self._process.pid
        self._is_cleared_away = False
        self._clearing = threading.Lock()

    @property
    def is_running(self) -> bool:
        return self._process.poll() is None

    def kill(self) -> None:
        """End it, and all that it has started."""
        if sys.platform == "win32":
            self._job.kill()
        elif not self._is_cleared_away:  # From then on, its id may be another's.
            with contextlib.suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)

    def wait(self, patience_s: float | None = None) -> int:
        """Wait for its end, or else kill it, and clear away what it left. Returns its status."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(patience_s)
        with self._clearing:
            self.kill()
            status = self._process.wait()
            if not self._is_cleared_away:
                self._is_cleared_away = True
                self._lifeline.close()
                if sys.platform == "win32":
                    self._job.close()
                self._clear_away()
        return status

    def _launch(self, module: str, arguments: tuple[str, ...]) -> Launch:
        return Launch((module, *arguments), _environment() | {SCRATCH_VARIABLE: str(self.scratch)})

    def _clear_away(self) -> None:
        shutil.rmtree(self.scratch, ignore_errors=True)


def end_in_words(status: int) -> str:
    """How a process ended, to follow its name."""
    if crash := windows.CRASHES_IN_WORDS.get(status):
        return f"died of {crash} (0x{status:X})"
    if status >= 0:
        return f"exited with status {status}"
    name = next((each.name for each in signal.Signals if each == -status), f"signal {-status}")
    return f"died of {SIGNALS_IN_WORDS.get(name, 'a signal')} ({name})"


def pipes_to_the_parent() -> tuple[IO[bytes], IO[bytes]]:
    """On the child's side: from where to read, and where to write."""
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # What the steps print must not end up among the answers, nor may they read the orders.
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)
    if sys.platform != "win32":
        signal.signal(signal.SIGTTOU, signal.SIG_IGN)  # It writes from outside the foreground.
    return pipes


def exit_with_children() -> NoReturn:
    """On the child's side, once the parent has gone."""
    if scratch := os.environ.get(SCRATCH_VARIABLE):
        shutil.rmtree(scratch, ignore_errors=True)
    if sys.platform != "win32" and os.getpgrp() == os.getpid():
        with contextlib.suppress(PermissionError):  # It is confined, and so has no children.
            os.killpg(0, signal.SIGKILL)
    os._exit(0)


def suspend_together() -> None:
    """Have Ctrl-Z stop all processes below this one, though the terminal cannot reach them."""

    def suspend(*_: object) -> None:
        import psutil

        below = psutil.Process().children(recursive=True)
        for process in below:
            with contextlib.suppress(psutil.Error):
                process.suspend()
        if sys.stderr.isatty():
            os.write(sys.stderr.fileno(), SHOW_CURSOR)
        signal.raise_signal(signal.SIGSTOP)
        for process in below:
            with contextlib.suppress(psutil.Error):
                process.resume()

    if sys.platform != "win32" and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTSTP, suspend)


def _creation_flags() -> int:
    if sys.platform == "win32":  # It must start nothing before it is in its job object.
        return subprocess.CREATE_NEW_PROCESS_GROUP | windows.CREATE_SUSPENDED
    return 0


def _environment() -> dict[str, str]:
    kept = {
        name: value
        for name, value in os.environ.items()
        if name != "TREESWARM_INVITE" and not INVITE.search(value)
    }
    # With one seed, every worker walks a set in one order.
    return {"OPENBLAS_NUM_THREADS": "1"} | kept | {"PYTHONHASHSEED": "0"}


def _kill_on_hang_up(lifeline: int, group: int) -> None:
    """Have Linux kill the group when the pipe's other end closes, as it does however we end.

    A thread in the child could not do that while a step holds the GIL.
    """
    if sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError):
            fcntl.fcntl(lifeline, fcntl.F_SETOWN, -group)
            fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
            fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
