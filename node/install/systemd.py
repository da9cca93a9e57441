"""A systemd user unit. See systemd.service(5), under "Command lines", for the quoting."""

import getpass
import os
import re
from pathlib import Path
from typing import Final

from treeswarm.node.install.manager import Service, attempt, complaint, run, succeeds, write

SYSTEMCTL: Final = ("systemctl", "--user")

UNIT: Final = """\
# Written by `treeswarm node install`, which overwrites it.

[Unit]
Description=treeswarm node
# Every host that shares this home folder sees the unit.
ConditionHost=|{host}
ConditionHost=|{host}.*
StartLimitIntervalSec=0

[Service]
{environment}ExecStart={command}
Restart=on-failure
RestartSec=10
# A bad option will not mend itself. A volunteer that is turned away exits with 0.
RestartPreventExitStatus=2
# The node ends its runners itself, once they have handed their work back.
KillMode=mixed
# It also outlives a runner that runs out of memory.
OOMPolicy=continue
# `nice` only counts among the processes of one unit.
CPUWeight=1

[Install]
WantedBy=default.target
"""


class Systemd:
    def is_available(self) -> bool:
        return succeeds(*SYSTEMCTL, "show-environment")

    def check(self, service: Service) -> None:
        """Whatever is printable can be quoted."""

    def install(self, service: Service) -> str:
        path = _path_of(service.name)
        write(path, unit_text(service).encode())
        run(*SYSTEMCTL, "daemon-reload")
        run(*SYSTEMCTL, "enable", path.name)
        run(*SYSTEMCTL, "restart", path.name)
        return f"It is the systemd user unit {path}.\n{_linger()}"

    def uninstall(self, name: str) -> bool:
        """Lingering stays on, since the user's other services may need it."""
        if not (path := _path_of(name)).exists():
            return False
        # These fail if the user's systemd is out of reach, and the files must go even then.
        attempt([*SYSTEMCTL, "disable", "--now", path.name])
        (path.parent / "default.target.wants" / path.name).unlink(missing_ok=True)
        path.unlink(missing_ok=True)
        attempt([*SYSTEMCTL, "daemon-reload"])
        return True


def unit_text(service: Service) -> str:
    words = service.command("boot")
    if re.search(r"""["'\\$]""", service.python):  # systemd takes these only in arguments.
        words = ["/bin/sh", "-c", 'exec "$@"', "sh", *words]
    settings = (_quoted(f"{name}={value}") for name, value in service.environment.items())
    return UNIT.format(
        host=service.host,
        environment="".join(f"Environment={setting}\n" for setting in settings),
        command=" ".join(_quoted(word).replace("$", "$$") for word in words),
    )


def _quoted(word: str) -> str:
    if re.fullmatch(r"[\w/.:=-]+", word, re.ASCII):
        return word
    return '"' + word.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%") + '"'


def _path_of(name: str) -> Path:
    settings = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config")
    return settings / "systemd" / "user" / f"{name}.service"


def _linger() -> str:
    """Without lingering, a user's units run only while that user is logged in."""
    user = getpass.getuser()
    done = attempt(["loginctl", "enable-linger", "--no-ask-password"])
    if (
        done.returncode
        and b"=yes" not in attempt(["loginctl", "show-user", user, "-pLinger"]).stdout
    ):
        return (
            f"warning: lingering was refused ({complaint(done)}), so the node runs only while you "
            f"are logged in. Ask an administrator to run `loginctl enable-linger {user}`, or "
            "install again with `--manager cron`."
        )
    return "It starts at each boot, and goes on when you log out."
