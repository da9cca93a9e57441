"""Pickling a user's class, with whatever of its code exists only in this process."""

import io
import marshal
import sys
from types import CodeType
from typing import Any

import cloudpickle


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: object) -> Any:
        # cloudpickle drops the file's name, by which hashes and error messages find the source.
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


def pickled(search: type) -> bytes:
    """Raises whatever pickling does, or ImportError if no other process could open it."""
    package = search.__module__.partition(".")[0]
    is_named = package != "__main__" and package in sys.modules  # And so, not copied.
    if is_named and not any(finder.find_spec(package, None) for finder in sys.meta_path):
        raise ImportError(f"its module `{package}` is not on the import path")
    _Pickler(buffer := io.BytesIO()).dump(search)
    return buffer.getvalue()
