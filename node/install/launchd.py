"""A launchd agent, on macOS. See launchd.plist(5)."""

import plistlib
import sys
from pathlib import Path

from treeswarm.node.install.manager import Service, attempt, run, succeeds, write


class Launchd:
    def is_available(self) -> bool:
        """Agents need a login at the screen, which a Mac that is reached by ssh may not have."""
        return sys.platform == "darwin" and succeeds("launchctl", "print", _domain())

    def check(self, service: Service) -> None:
        """A property list needs no quoting."""

    def install(self, service: Service) -> str:
        self.uninstall(service.name)  # launchd reads the file only when it loads the agent.
        write(path := _path_of(service.name), property_list(service))
        run("launchctl", "enable", f"{_domain()}/{service.name}")
        run("launchctl", "bootstrap", _domain(), str(path))
        return (
            f"It is the launchd agent {path}.\nIt runs while you are logged in at the screen; "
            "with `--manager cron` it would run from each boot."
        )

    def uninstall(self, name: str) -> bool:
        if not (path := _path_of(name)).exists():
            return False
        attempt(["launchctl", "bootout", f"{_domain()}/{name}"])  # It fails if it is not loaded.
        path.unlink()
        return True


def property_list(service: Service) -> bytes:
    return plistlib.dumps(
        {
            "Label": service.name,
            "ProgramArguments": service.command("boot"),
            "EnvironmentVariables": dict(service.environment),
            "RunAtLoad": True,
            "KeepAlive": {"SuccessfulExit": False},
            "ThrottleInterval": 60,
        }
    )


def _domain() -> str:
    import psutil

    return f"gui/{psutil.Process().uids().real}"


def _path_of(name: str) -> Path:
    return Path.home() / "Library" / "LaunchAgents" / f"{name}.plist"
