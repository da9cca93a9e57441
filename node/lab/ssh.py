"""Starting the agent on a host, through the user's own ssh.

The remote command is just `sh`, which every login shell can run. All else goes over standard
input: a script that finds a Python, then the agent's source, and then the answers to its questions.
Each is sent only when it is asked for, because `sh` would read ahead.
"""

import asyncio
import contextlib
import functools
import json
import os
import random
import re
import shlex
import shutil
import sys
import tempfile
from collections.abc import AsyncIterator
from pathlib import Path
from typing import IO, Any, Final

from treeswarm.node.errors import NodeError
from treeswarm.node.lab import agent
from treeswarm.node.lab.agent.channel import MARK, HostError

OPTIONS: Final = ("-T", "-oBatchMode=yes", "-oRemoteCommand=none", "-oServerAliveInterval=20")
MAX_LOGINS: Final = 8  # By default, sshd begins to drop connections when 10 are logging in.
SLOW_LOGIN_S: Final = 3.0
LOGIN_S: Final = 45.0
ATTEMPTS: Final = 5

_DROPPED: Final = re.compile(r"(kex|ssh)_exchange_identification|MaxStartups")
_REFUSED: Final = re.compile(r"Permission denied|verification failed|open failed|not resolve")
_HINTS: Final = {
    "HOST IDENTIFICATION HAS CHANGED": "Its key has changed; `ssh {}` says more",
    "Host key verification failed": "Run `ssh {}` once, to check its key and accept it",
    "Permission denied": "Nothing can be typed here, so use a key (`ssh-copy-id {}`) and `ssh-add`",
}

_LOADER: Final = f"""
import json, sys, types
print('\\n{MARK}["source", null]', flush=True)
for name, source in json.loads(sys.stdin.readline()):
    module = sys.modules[name] = types.ModuleType(name)
    exec(compile(source, name, "exec"), vars(module))
module.main()
"""
_SCRIPT: Final = f"""{{
echo; echo '{MARK}["connected", null]'
PATH="$PATH:$HOME/.local/bin:$HOME/.cargo/bin:/usr/local/bin:/opt/homebrew/bin"
attempt() {{
    "$1" -ISc 'import sys; sys.exit(sys.version_info < (3, 11))' </dev/null >/dev/null 2>&1 &&
        exec "$1" -ISc {shlex.quote(_LOADER)}
}}
for python in {shlex.quote(sys.executable)} python3 python3.13 python3.12 python3.11 python3.14 \\
    python "$(sed -n '1s/^#!\\([^ ]*\\).*/\\1/p' "$(command -v treeswarm)" 2>/dev/null)"
do attempt "$python"; done
attempt "$(uv run --no-project --python '>=3.11' python -c 'import sys; print(sys.executable)' \\
    </dev/null 2>/dev/null)"
echo 'it has neither Python 3.11 or later nor uv, on the PATH that ssh gives a command' >&2
exit 1
}}
"""


def find_ssh() -> str:
    if not (ssh := shutil.which("ssh")):
        raise NodeError("there is no `ssh` on the PATH; install OpenSSH's client")
    return ssh


class Connection:
    """To the agent on one host."""

    def __init__(self, destination: str, ssh: asyncio.subprocess.Process, log: IO[bytes]) -> None:
        self._destination, self._ssh, self._log = destination, ssh, log
        self._last_stray_line = ""

    async def receive(self) -> tuple[str, Any]:
        """Raises HostError at the end of the connection."""
        assert self._ssh.stdout
        while line := (await self._ssh.stdout.readline()).decode(errors="replace"):
            if line.startswith(MARK):
                kind, value = json.loads(line.removeprefix(MARK))
                if kind != "source":
                    return kind, value
                self.send(_agent_source())
            elif line.strip():
                self._last_stray_line = line.strip()
        status = await self._ssh.wait()
        said = self.complaints() or self._last_stray_line
        raise HostError(cause_in(said, self._destination) or f"ssh ended with status {status}")

    def send(self, value: Any) -> None:
        self.write(json.dumps(value) + "\n")

    def write(self, text: str) -> None:
        assert self._ssh.stdin
        self._ssh.stdin.write(text.encode())

    def complaints(self) -> str:
        self._log.seek(0)
        return self._log.read().decode(errors="replace").strip()


def cause_in(complaints: str, destination: str) -> str:
    """The line of ssh's that matters, which follows any banner, and what to do about it."""
    lines = [line.strip() for line in complaints.splitlines() if line.strip()]
    # Through a jump host, the last lines say only that a connection was closed.
    telling = [line for line in lines if not (_DROPPED.search(line) or "UNKNOWN port" in line)]
    telling = [line for line in telling if line != "stdio forwarding failed"]
    cause = "".join((telling or lines)[-1:]).rstrip(".")
    for sign, hint in _HINTS.items():
        if sign in complaints and _REFUSED.search(cause):
            return f"{cause}. {hint.format(destination)}"
    return cause


class Connector:
    """Logs in to many hosts, a few at a time, since they may share a jump host or a server."""

    def __init__(self) -> None:
        self._ssh = find_ssh()
        self._logins = asyncio.Semaphore(MAX_LOGINS)

    @contextlib.asynccontextmanager
    async def connect(self, destination: str) -> AsyncIterator[Connection]:
        for attempt in range(1, ATTEMPTS + 1):
            async with contextlib.AsyncExitStack() as held:
                async with self._logins:
                    connection = await held.enter_async_context(self._started(destination))
                    login = asyncio.create_task(asyncio.wait_for(connection.receive(), LOGIN_S))
                    held.callback(login.cancel)
                    # A host that is down must not keep the others waiting.
                    await asyncio.wait([login], timeout=SLOW_LOGIN_S)
                try:
                    await login
                except TimeoutError:
                    raise HostError(f"ssh has not logged in after {LOGIN_S:.0f} s") from None
                except HostError:
                    said = connection.complaints()
                    if attempt == ATTEMPTS or _REFUSED.search(said) or not _DROPPED.search(said):
                        raise
                else:
                    yield connection
                    return
            await asyncio.sleep(random.uniform(0.25, 0.5) * 2**attempt)

    @contextlib.asynccontextmanager
    async def _started(self, destination: str) -> AsyncIterator[Connection]:
        # A file, since a pipe would be held open by a master connection that outlives this ssh.
        with tempfile.TemporaryFile() as log:
            ssh = await asyncio.create_subprocess_exec(
                *(self._ssh, *OPTIONS, "--", destination, "sh"),
                stdin=asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.PIPE,
                stderr=log,
                limit=1 << 24,
                # The ssh of a ProxyJump does not inherit batch mode. This leaves it nowhere to ask.
                start_new_session=True,
                env=os.environ | {"SSH_ASKPASS_REQUIRE": "never"},
            )
            connection = Connection(destination, ssh, log)
            connection.write(_SCRIPT)
            try:
                yield connection
            finally:
                assert ssh.stdin
                ssh.stdin.close()
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(ssh.wait(), 1)
                if ssh.returncode is None:
                    ssh.terminate()
                    with contextlib.suppress(TimeoutError):
                        await asyncio.wait_for(ssh.wait(), 1)


@functools.cache
def _agent_source() -> list[tuple[str, str]]:
    folder = Path(agent.__file__).parent
    return [
        (f"{agent.__name__}.{name}", (folder / f"{name}.py").read_text(encoding="utf-8"))
        for name in agent.MODULES
    ]
