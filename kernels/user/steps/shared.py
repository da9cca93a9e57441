"""A search's shared arrays, as they travel in the knowledge: the bytes of each, in order."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from treeswarm.kernels.contract import Data, InputError
from treeswarm.kernels.user.knowledge import MAX_SHARED_BYTES, WELL_KNOWN, Array, Contents, fits


class Shared(NamedTuple):
    array: Array
    merge: Callable[[Any, Any], Any]


class Sharing:
    def __init__(self, model: Any) -> None:
        """Raises InputError."""
        declared = type(model).shared
        if not isinstance(declared, dict):
            raise InputError('`shared` must be a dict, such as {"deepest": np.maximum}')
        self._arrays = [_checked(model, name, merge) for name, merge in sorted(declared.items())]
        self.layout = tuple(each.array for each in self._arrays)
        self.start = self.read(model)
        if sum(map(len, self.start)) > MAX_SHARED_BYTES:
            raise InputError(f"the shared arrays are past the limit of {MAX_SHARED_BYTES:,} bytes")

    def read(self, instance: object) -> Contents:
        return tuple(each.content(getattr(instance, each.name)) for each in self.layout)

    def show(self, instance: object, contents: Contents) -> None:
        for (array, merge), content in zip(self._arrays, contents, strict=True):
            values = getattr(instance, array.name)
            values[...] = merge(values, array.values(content))

    def accepts(self, contents: Data) -> bool:
        return (
            type(contents) is tuple
            and all(type(content) is bytes for content in contents)
            and fits(contents, self.layout)
        )

    def merge(self, known: Contents, received: Contents) -> Contents:
        return tuple(
            array.content(merge(array.values(one), array.values(other)))
            for (array, merge), one, other in zip(self._arrays, known, received, strict=True)
        )


def _checked(model: object, name: str, merge: Any) -> Shared:
    start = getattr(model, name, None)
    if not (isinstance(start, np.ndarray) and start.dtype.kind in "biuf" and start.flags.writeable):
        raise InputError(f"`self.{name}` is shared, so it must be a writable array of numbers")
    if not _only_grows(merge, start):
        raise InputError(
            f"the merge of `self.{name}` must give the same whatever the order, and however often "
            "it is repeated, as np.maximum, np.minimum and np.bitwise_or do"
        )
    known_as = next((each for each in WELL_KNOWN if getattr(np, each) is merge), "")
    return Shared(Array(name, start.dtype.str, start.shape, known_as), merge)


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
