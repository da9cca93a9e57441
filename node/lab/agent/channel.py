"""The agent's side of the ssh connection: one JSON value a line, each way."""

import contextlib
import json
import os
import sys
from typing import Any, Final

# It tells the agent's lines from whatever a login script prints.
MARK: Final = "treeswarm-agent:"


class HostError(Exception):
    """Why a host has failed."""


def tell(kind: str, value: Any = None) -> None:
    # A node that was stopped for an upgrade must start again, even if nobody listens any more.
    with contextlib.suppress(OSError):
        os.write(sys.stdout.fileno(), f"\n{MARK}{json.dumps([kind, value])}\n".encode())


def ask(kind: str, value: Any = None) -> Any:
    tell(kind, value)
    if not (line := sys.stdin.readline()):
        raise HostError("the connection was lost")
    return json.loads(line)
