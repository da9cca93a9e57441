"""A search's shared arrays, as they travel in the knowledge: the bytes of each, in order."""

from collections.abc import Callable
from typing import Any, Final, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from treeswarm.kernels.contract import Data, InputError

MAX_SHARED_BYTES: Final = 1 << 16  # Every change is sent to every peer, whole.

Contents: TypeAlias = tuple[bytes, ...]


class Shared(NamedTuple):
    name: str
    merge: Callable[[Any, Any], Any]
    start: NDArray[Any]

    def array(self, content: bytes) -> NDArray[Any]:
        return np.frombuffer(content, self.start.dtype).reshape(self.start.shape)

    def content(self, values: Any) -> bytes:
        array = np.asarray(values, self.start.dtype)
        # Adding zero turns -0.0 into 0.0, so that equal arrays have equal bytes.
        return np.asarray(array + array.dtype.type(0), array.dtype).tobytes()


class Sharing:
    def __init__(self, model: Any) -> None:
        """Raises InputError."""
        declared = type(model).shared
        if not isinstance(declared, dict):
            raise InputError('`shared` must be a dict, such as {"deepest": np.maximum}')
        self._arrays = [_checked(model, name, merge) for name, merge in sorted(declared.items())]
        self.start = self.read(model)
        if sum(map(len, self.start)) > MAX_SHARED_BYTES:
            raise InputError(f"the shared arrays are past the limit of {MAX_SHARED_BYTES:,} bytes")

    def read(self, instance: object) -> Contents:
        return tuple(each.content(getattr(instance, each.name)) for each in self._arrays)

    def show(self, instance: object, contents: Contents) -> None:
        for each, content in zip(self._arrays, contents, strict=True):
            array = getattr(instance, each.name)
            array[...] = each.merge(array, each.array(content))

    def accepts(self, contents: Data) -> bool:
        return (
            type(contents) is tuple
            and all(type(content) is bytes for content in contents)
            and list(map(len, contents)) == list(map(len, self.start))
        )

    def merge(self, known: Contents, received: Contents) -> Contents:
        return tuple(
            each.content(each.merge(each.array(one), each.array(other)))
            for each, one, other in zip(self._arrays, known, received, strict=True)
        )

    def as_json(self, contents: Contents) -> dict[str, Any]:
        pairs = zip(self._arrays, contents, strict=True)
        return {each.name: each.array(content).tolist() for each, content in pairs}


def _checked(model: object, name: str, merge: Any) -> Shared:
    start = getattr(model, name, None)
    if not (isinstance(start, np.ndarray) and start.dtype.kind in "biuf" and start.flags.writeable):
        raise InputError(f"`self.{name}` is shared, so it must be a writable array of numbers")
    if not _only_grows(merge, start):
        raise InputError(
            f"the merge of `self.{name}` must give the same whatever the order, and however often "
            "it is repeated, as np.maximum, np.minimum and np.bitwise_or do"
        )
    return Shared(name, merge, start)


def _only_grows(merge: Any, start: NDArray[Any]) -> bool:
    samples = [np.full_like(start, number) for number in (0, 1, 2, 5)]
    try:
        return all(
            np.array_equal(merge(one, one), one)
            and np.array_equal(merge(one, other), merge(other, one))
            and np.array_equal(merge(merge(one, other), other), merge(one, other))
            for one in samples
            for other in samples
        )
    except (TypeError, ValueError):
        return False
