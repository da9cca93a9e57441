"""Where a node's log lines go: the terminal, a rotating file, and the status view."""

import contextlib
import logging
import logging.handlers
import sys
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Final

from treeswarm.node.system.escaping import plain

LOG_BYTES: Final = 1 << 20
OLD_LOGS: Final = 3
RECENT_EVENTS: Final = 50

log = logging.getLogger("treeswarm")


class Recent(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self.events: deque[dict[str, Any]] = deque(maxlen=RECENT_EVENTS)

    def emit(self, record: logging.LogRecord) -> None:
        warning = record.levelno >= logging.WARNING
        self.events.append(
            {"time": record.created, "text": record.getMessage(), "warning": warning}
        )


class _Line(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        warning = "warning: " * (record.levelno >= logging.WARNING)
        record.message = warning + plain(record.message)
        return super().formatMessage(record)


class _Terminal(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(OSError):
            # Looked up each time, because a progress bar stands in for it.
            print(self.format(record), file=sys.stderr, flush=True)


class _File(logging.handlers.RotatingFileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk is reported by the checkpoints, once, and not again for each line."""


@contextlib.contextmanager
def _attached(*handlers: logging.Handler) -> Iterator[None]:
    log.setLevel(logging.DEBUG)
    log.propagate = False  # A script's own handlers would repeat each line.
    for handler in handlers:
        log.addHandler(handler)
    try:
        yield
    finally:
        for handler in handlers:
            log.removeHandler(handler)
            with contextlib.suppress(OSError):
                handler.close()


@contextlib.contextmanager
def for_a_node(folder: Path) -> Iterator[Recent]:
    recent, terminal = Recent(), _Terminal(logging.INFO)
    file = _File(folder / "node.log", "a", LOG_BYTES, OLD_LOGS, "utf-8", True, "backslashreplace")
    for handler in (terminal, file):
        handler.setFormatter(_Line("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    with _attached(recent, terminal, file):
        yield recent


@contextlib.contextmanager
def for_a_run(level: int = logging.INFO) -> Iterator[Recent]:
    """A run's own peers come and go as a matter of course, so only their warnings are shown."""
    recent, terminal = Recent(), _Terminal(level)
    terminal.setFormatter(_Line())
    terminal.addFilter(lambda record: record.name == log.name or record.levelno > logging.INFO)
    with _attached(recent, terminal):
        yield recent
