"""Exit statuses, and the error for what is not the user's input."""

from typing import Any, Final

DONE: Final = 0
FAILED: Final = 1
BAD_INPUT: Final = 2
UNFINISHED: Final = 3
READER_GONE: Final = 141  # What a shell reports of any program that SIGPIPE ends.


class NodeError(Exception):
    """Something outside the program is in the way. It is shown without a traceback."""


class TurnedAwayError(NodeError):
    """The swarm will not have this volunteer, and trying again would not change that."""


class ReaderGoneError(Exception):
    """Whatever was reading a listing has had enough, as `head` does."""


def exit_status(view: dict[str, Any]) -> int:
    """Of a command that has shown this job."""
    if is_progress_lost(view):
        return FAILED
    return {"done": DONE, "failed": FAILED}.get(view["status"], UNFINISHED)


def is_progress_lost(view: dict[str, Any]) -> bool:
    return view["status"] == "stopped" and bool(view.get("save_error"))
