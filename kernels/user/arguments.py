"""The arguments of a search as plain data, so that every peer can call `__init__` alike."""

import os
import sys
import tempfile
from pathlib import Path, PurePath
from typing import Any, Final

from treeswarm.kernels.contract import SCRATCH_VARIABLE, Data, InputError
from treeswarm.kernels.formats.text import read_bytes

MAX_FILE_BYTES: Final = 1 << 26
MAX_NESTING: Final = 32

_SCALARS: Final = (type(None), bool, int, float, str, bytes)
_ARRAY_KINDS: Final = "biufcSU"


def packed(value: Any, nesting: int = 0) -> Data:
    """A scalar as it is, and anything else as a tuple that begins with its kind."""
    numpy = sys.modules.get("numpy")  # If it is not imported, the value is none of its own.
    if numpy and isinstance(value, numpy.generic):
        value = value.item()
    if type(value) is str and value != value.encode(errors="replace").decode():
        return "text", value.encode(errors="surrogatepass")  # As in a name that is not UTF-8.
    if type(value) in _SCALARS:
        return value
    if nesting > MAX_NESTING:
        raise InputError(f"an argument is nested more than {MAX_NESTING} deep")
    if isinstance(value, PurePath):
        name = os.fsencode(value.name).decode(errors="replace")
        return "file", name, read_bytes(Path(value), MAX_FILE_BYTES)
    if numpy and isinstance(value, numpy.ndarray) and value.dtype.kind in _ARRAY_KINDS:
        return "array", value.dtype.str, value.shape, value.tobytes()
    if type(value) in (list, tuple, dict):
        items = value.items() if type(value) is dict else value
        return type(value).__name__, tuple(packed(item, nesting + 1) for item in items)
    raise InputError(
        f"an argument of type {type(value).__name__} cannot be sent to other peers; "
        "use numbers, text, paths, lists, tuples, dicts and numpy arrays"
    )


class Arguments:
    """Packed arguments, checked. Files are copied to a folder that lasts as long as this does."""

    def __init__(self, data: Data) -> None:
        self._data = data
        self._folders: dict[tuple[str, bytes], tempfile.TemporaryDirectory[str]] = {}
        try:
            self.unpacked()
        except (TypeError, ValueError, AttributeError, OSError, RecursionError) as error:
            raise InputError(f"the arguments are malformed: {error}") from None

    def unpacked(self) -> dict[str, Any]:
        """New values each time, since `__init__` may keep and change them."""
        return {name: self._unpacked(value) for name, value in self._data.items()}

    def without_folders(self, text: str) -> str:
        """A message with each file called by its own name."""
        for (name, _), folder in self._folders.items():
            text = text.replace(str(Path(folder.name, name)), name)
        return text

    def _unpacked(self, data: Data) -> Any:
        match data:
            case ("list" | "tuple" | "dict" as kind, tuple(items)):
                return {"list": list, "tuple": tuple, "dict": dict}[kind](
                    map(self._unpacked, items)
                )
            case ("array", str(kind), tuple(shape), bytes(content)):
                import numpy as np

                return np.frombuffer(content, kind).reshape(shape).copy()
            case ("text", bytes(content)):
                return content.decode(errors="surrogatepass")
            case ("file", str(name), bytes(content)) if name == PurePath(name).name != "..":
                return self._copy(name, content)
        if type(data) not in _SCALARS:
            raise ValueError(f"{data!r:.40}")
        return data

    def _copy(self, name: str, content: bytes) -> Path:
        if (name, content) not in self._folders:
            if scratch := os.environ.get(SCRATCH_VARIABLE):
                Path(scratch).mkdir(mode=0o700, exist_ok=True)
            folder = tempfile.TemporaryDirectory(prefix="treeswarm-", dir=scratch)
            Path(folder.name, name).write_bytes(content)
            self._folders[name, content] = folder
        return Path(self._folders[name, content].name, name)
