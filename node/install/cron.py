"""Two lines in the user's crontab: one for each boot, and one that retries."""

import contextlib
import os
import shlex
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Final

from treeswarm.kernels.contract import InputError
from treeswarm.node.errors import NodeError
from treeswarm.node.install.manager import (
    RETRY_MINUTES,
    Occasion,
    Service,
    attempt,
    complaint,
    failure,
    run,
)

MAX_COMMAND_BYTES: Final = 990  # Vixie cron takes just under 1,000.
SCHEDULES: Final[dict[Occasion, str]] = {"boot": "@reboot", "retry": f"*/{RETRY_MINUTES} * * * *"}


class Cron:
    def is_available(self) -> bool:
        return shutil.which("crontab") is not None

    def check(self, service: Service) -> None:
        _read_table()
        if len(os.fsencode(_entry(service, "retry"))) > MAX_COMMAND_BYTES:
            raise InputError("the command is too long for cron; put the options in a --config file")

    def install(self, service: Service) -> str:
        _replace_lines(service.name, lines_for(service))
        # With no more than cron will give it, so that what works now works after a boot.
        basics = {"HOME": str(Path.home()), "PATH": "/usr/bin:/bin"}
        if (done := attempt(_words(service, "boot"), environment=basics)).returncode:
            raise NodeError(f"the node does not start as cron would start it: {complaint(done)}")
        told = "It is in your crontab, which starts it at each boot, and again after a crash."
        if not _is_cron_running():
            told += "\nwarning: no cron daemon is to be seen here, and without one it will not."
        return told

    def uninstall(self, name: str) -> bool:
        return self.is_available() and _replace_lines(name, [])


def lines_for(service: Service) -> list[str]:
    return [f"{when} {_entry(service, occasion)}" for occasion, when in SCHEDULES.items()]


def _words(service: Service, occasion: Occasion) -> list[str]:
    settings = [f"{name}={value}" for name, value in service.environment.items()]
    return ["/usr/bin/env", *settings] * bool(settings) + [*service.command(occasion), "--detach"]


def _entry(service: Service, occasion: Occasion) -> str:
    command = " ".join(map(_quoted, _words(service, occasion)))
    return f"{command} >/dev/null 2>&1 # {service.name}"


def _quoted(word: str) -> str:
    """For the shell, and then for cron, to which a bare % is the end of the command.

    Crons differ on whether they drop the backslash before a % or before another backslash. So each
    % stands outside the quotes, where the shell would drop it, and no two backslashes are adjacent.
    """
    return "\\%".join(shlex.quote(part).replace("\\", "\\''") for part in word.split("%"))


def _read_table() -> bytes:
    done = attempt(["crontab", "-l"], environment={**os.environ, "LC_ALL": "C"})
    if not done.returncode:
        return done.stdout
    if b"no crontab" in done.stderr.lower() or b"can't open" in done.stderr:  # Or BusyBox's words.
        return b""
    raise failure(done)  # To go on would replace a table that could not be read.


def _replace_lines(name: str, lines: list[str]) -> bool:
    """Returns whether the service had any."""
    with _one_at_a_time():
        before = _read_table().removesuffix(b"\n")
        old = before.split(b"\n") if before else []
        others = [line for line in old if not line.endswith(f" # {name}".encode())]
        if (new := others + list(map(os.fsencode, lines))) != old:
            run("crontab", "-", given=b"".join(line + b"\n" for line in new))
    return others != old


@contextlib.contextmanager
def _one_at_a_time() -> Iterator[None]:
    """Two installations at once would each write a table without the other's lines."""
    with contextlib.ExitStack() as held:
        if sys.platform != "win32":
            import fcntl

            with contextlib.suppress(OSError):  # Not every file system has locks.
                home = os.open(Path.home(), os.O_RDONLY)
                held.callback(os.close, home)
                fcntl.flock(home, fcntl.LOCK_EX)
        yield


def _is_cron_running() -> bool:
    import psutil

    return any(each.info["name"] in ("cron", "crond") for each in psutil.process_iter(["name"]))
