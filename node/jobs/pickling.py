"""Pickling a user's class, with whatever of its code exists only in this process."""

import io
import marshal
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
    _Pickler(buffer := io.BytesIO()).dump(search)
    return buffer.getvalue()
