"""Asking a node that may be restarting."""

import time
from typing import Any, Final

from treeswarm.node.api import FailedError
from treeswarm.node.control import client
from treeswarm.node.errors import NodeError
from treeswarm.node.storage.state_dir import StateFolder

RESTART_S: Final = 30.0
RETRY_S: Final = 0.2


class AwayError(ConnectionError):
    """No node answers at the moment."""


def ask(state: StateFolder, command: str, patience_s: float = 0.0, **arguments: Any) -> Any:
    """Raises InputError, ConnectionError or FailedError. Every command may safely be repeated."""
    deadline = time.monotonic() + patience_s
    while True:
        try:
            return client.ask_node(state, command, **arguments)
        except (client.NotRunningError, client.NoAnswerError) as error:
            if time.monotonic() >= deadline:
                raise AwayError(str(error)) from None
        except NodeError as error:
            is_other_version = str(error) == client.OTHER_VERSION
            raise (ConnectionError if is_other_version else FailedError)(str(error)) from None
        time.sleep(RETRY_S)
