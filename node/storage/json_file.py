"""A node's settings, as a versioned JSON file that only its owner can read."""

import json
import logging
from pathlib import Path
from typing import TypeVar

import msgspec

from treeswarm.node.errors import NodeError
from treeswarm.node.storage.state_dir import write_durably

Content = TypeVar("Content", bound=msgspec.Struct)

log = logging.getLogger("treeswarm")


def load(path: Path, kind: type[Content], version: int, if_damaged: str) -> Content | None:
    """None if there is no such file. Raises NodeError, with that advice if it is damaged."""
    try:
        # Not msgspec's JSON, which refuses a file name that is not UTF-8.
        fields = msgspec.convert(json.loads(path.read_bytes()), dict)
        if fields.get("version", version) != version:
            raise NodeError(f"{path} is from a later treeswarm: upgrade this one")
        return msgspec.convert(fields, kind)
    except FileNotFoundError:
        return None
    except (ValueError, RecursionError, msgspec.MsgspecError) as error:
        raise NodeError(f"{path} is damaged ({error}). {if_damaged}") from None


def save(path: Path, content: msgspec.Struct) -> None:
    write_durably(path, json.dumps(msgspec.to_builtins(content), indent=2).encode() + b"\n")


class Keeper:
    """Saves a running node's file. A failure is reported once, and stops nothing."""

    def __init__(self, path: Path, content: msgspec.Struct) -> None:
        self.trouble: str | None = None  # Why the last save failed, if it did.
        self._path = path
        self._content = content

    def save(self) -> None:
        try:
            save(self._path, self._content)
        except OSError as error:
            if not self.trouble:
                log.warning("cannot write %s (%s); will try again", self._path, error.strerror)
            self.trouble = error.strerror or str(error)
        else:
            self.trouble = None
