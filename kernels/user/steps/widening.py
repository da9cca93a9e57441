"""An instance whose integers widen when plain Python reads them, as they do in compiled steps."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from treeswarm.kernels.user.instances import attributes_of


class ToInt64(np.ndarray[Any, Any]):
    """An array whose small integers are read as int64. One that is stored in it wraps."""

    widen: ClassVar[Callable[[Any], Any]] = staticmethod(
        lambda number: np.int64(number) if number.itemsize < 8 else number
    )

    def __getitem__(self, index: Any) -> Any:
        item = super().__getitem__(index)
        return type(self).widen(item) if isinstance(item, np.integer) else item

    def __setitem__(self, index: Any, value: Any) -> None:
        if isinstance(value, int | np.integer):
            value = np.uint64(int(value) % (1 << 64)).astype(self.dtype)
        super().__setitem__(index, value)


class ToPythonInt(ToInt64):
    """Its integers are read as Python's own, which never wrap."""

    widen = int


def widened(instance: Any, kind: type[ToInt64]) -> Any:
    """The same instance, with views in place of its arrays of integers."""
    for name, value in attributes_of(instance).items():
        if (wide := _widened(value, kind)) is not value:
            object.__setattr__(instance, name, wide)
    return instance


def _widened(value: Any, kind: type[ToInt64]) -> Any:
    if isinstance(value, tuple):
        return tuple.__new__(type(value), (_widened(item, kind) for item in value))
    if type(value) is np.ndarray and value.dtype.kind in "iu":
        return value.view(kind)
    return kind.widen(value) if isinstance(value, np.integer) else value
