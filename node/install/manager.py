"""What the service managers have in common."""

import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Final, Literal, Protocol, TypeAlias

from treeswarm.node.errors import NodeError

PATIENCE_S: Final = 60.0
RETRY_MINUTES: Final = 5

# A `boot` always starts the node. A `retry` leaves one alone that was stopped on purpose.
Occasion: TypeAlias = Literal["boot", "retry"]


@dataclass(frozen=True)
class Service:
    name: str  # Of letters, digits and hyphens; one for each host and state folder.
    host: str
    python: str
    options: tuple[str, ...]  # Of `node start`.
    environment: Mapping[str, str]

    def command(self, occasion: Occasion) -> list[str]:
        start = ["-P", "-m", "treeswarm", "node", "start", f"--service={occasion}"]
        return [self.python, *start, *self.options]


class Manager(Protocol):
    def is_available(self) -> bool: ...

    def check(self, service: Service) -> None:
        """Raise, and change nothing, if `install` is bound to fail."""

    def install(self, service: Service) -> str:
        """Register the service, or replace it, and start it. Returns what to tell the user."""

    def uninstall(self, name: str) -> bool:
        """Returns whether there was such a service."""


def attempt(
    words: Sequence[str], given: bytes = b"", environment: Mapping[str, str] | None = None
) -> "subprocess.CompletedProcess[bytes]":
    """Run a system's command. One that is missing, or that hangs, fails like any other."""
    try:
        return subprocess.run(
            words,
            input=given,
            capture_output=True,
            env=environment,
            timeout=PATIENCE_S,
            check=False,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess(words, 127, b"", str(error).encode())


def succeeds(*words: str) -> bool:
    return attempt(words).returncode == 0


def run(*words: str, given: bytes = b"") -> None:
    if (done := attempt(words, given)).returncode:
        raise failure(done)


def failure(done: "subprocess.CompletedProcess[bytes]") -> NodeError:
    return NodeError(f"`{' '.join(done.args)}` failed: {complaint(done)}")


def complaint(done: "subprocess.CompletedProcess[bytes]") -> str:
    text = (done.stderr or done.stdout).decode(errors="replace")
    return " ".join(text.split()) or f"status {done.returncode}"


def write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    path.chmod(0o644)  # launchd refuses a file that others may write.
