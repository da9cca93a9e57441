"""Running commands on the host, treeswarm among them."""

import os
import subprocess
from pathlib import Path
from typing import Final, NamedTuple

from treeswarm.node.lab.agent.channel import HostError

PATIENCE_S: Final = 300.0
CAUSE_LENGTH: Final = 600


def run(
    *words: str | Path, environment: dict[str, str] | None = None, within_s: float = PATIENCE_S
) -> str:
    """A command's output. Raises HostError."""
    try:
        done = subprocess.run(
            words,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            env=os.environ | (environment or {}),
            timeout=within_s,
            check=False,
        )
    except OSError as error:
        raise HostError(f"{words[0]}: {error.strerror}") from None
    except subprocess.TimeoutExpired:
        raise HostError(f"{words[0]} has not finished after {within_s:.0f} s") from None
    if done.returncode:
        cause = _cause_in(done.stderr.strip() or done.stdout)
        raise HostError(cause or f"{words[0]} ended with status {done.returncode}")
    return done.stdout


def _cause_in(output: str) -> str:
    lines = [line.strip() for line in output.splitlines() if line.strip()]
    errors = [line[len("error:") :].strip() for line in lines if line.lower().startswith("error:")]
    return " ".join(errors[-1:] or lines[-3:])[:CAUSE_LENGTH]


class Program(NamedTuple):
    """A way to run treeswarm."""

    words: list[str]
    environment: dict[str, str]

    def run(self, *arguments: str | Path) -> str:
        return run(*self.words, *arguments, environment=self.environment)

    def fingerprint(self) -> str | None:
        """None if it does not run here, or is too old to have one."""
        try:
            return self.run("lab", "fingerprint").strip()
        except HostError:
            return None
