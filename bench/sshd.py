"""An sshd on loopback, with keys and configuration of its own, that plays many hosts."""

import contextlib
import os
import shlex
import shutil
import socket
import subprocess
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Final

SSHD: Final = shutil.which("sshd", path=f"{os.environ.get('PATH', '')}:/usr/sbin:/usr/local/sbin")
START_S: Final = 60.0


@dataclass(frozen=True)
class Server:
    """Every host name leads here. They all share `home`."""

    home: Path
    port: int
    config: Path  # The client's.
    login: Path  # A script that runs at each login, before the command.
    path: str  # A PATH whose `ssh` reads that configuration, and not the user's.


@contextlib.contextmanager
def serving(folder: Path, settings: str = "") -> Iterator[Server]:
    assert SSHD, "this needs OpenSSH's server"
    for subfolder in ("home", "bin"):
        (folder / subfolder).mkdir(parents=True)
    for key in ("host_key", "user_key"):
        subprocess.run(["ssh-keygen", "-qt", "ed25519", "-N", "", "-f", folder / key], check=True)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    path = f"{folder / 'bin'}{os.pathsep}{os.environ['PATH']}"
    server = Server(folder / "home", port, folder / "ssh_config", folder / "login", path)
    _configure_client(folder, server)
    _configure_server(folder, server, settings)
    if os.geteuid() == 0:
        Path("/run/sshd").mkdir(exist_ok=True)  # Run by root, sshd insists on this empty folder.
    log = folder / "sshd.log"
    with subprocess.Popen([SSHD, "-D", "-f", folder / "sshd_config", "-E", log]) as process:
        try:
            deadline = time.monotonic() + START_S
            while not (log.exists() and "Server listening" in log.read_text()):
                assert process.poll() is None and time.monotonic() < deadline, log.read_text()
                time.sleep(0.02)
            yield server
        finally:
            process.terminate()


def _configure_client(folder: Path, server: Server) -> None:
    (folder / "known_hosts").write_text(f"lab {(folder / 'host_key.pub').read_text()}")
    server.config.write_text(f"""Host *
    HostName 127.0.0.1
    Port {server.port}
    HostKeyAlias lab
    UserKnownHostsFile {folder / "known_hosts"}
    GlobalKnownHostsFile none
    IdentityFile {folder / "user_key"}
    IdentitiesOnly yes
    IdentityAgent none
""")
    ssh = folder / "bin" / "ssh"
    command = shlex.join([str(shutil.which("ssh")), "-F", str(server.config)])
    ssh.write_text(f'#!/bin/sh\nexec {command} "$@"\n')
    ssh.chmod(0o755)


def _configure_server(folder: Path, server: Server, settings: str) -> None:
    server.login.write_text("")
    (folder / "sshd_config").write_text(f"""ListenAddress 127.0.0.1:{server.port}
HostKey {folder / "host_key"}
AuthorizedKeysFile {folder / "user_key.pub"}
PidFile none
StrictModes no
UsePAM no
PermitUserRC no
PasswordAuthentication no
KbdInteractiveAuthentication no
PermitOpen 127.0.0.1:{server.port}
SetEnv HOME={server.home}
ForceCommand cd; . {server.login}; eval "$SSH_ORIGINAL_COMMAND"
{settings}
""")
