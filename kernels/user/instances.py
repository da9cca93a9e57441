"""Instances of a user's class at the root: one for each cursor, and for each check."""

import copy
import functools
import inspect
import itertools
from collections import deque
from collections.abc import Iterator
from typing import Any

from treeswarm.kernels.contract import InputError
from treeswarm.kernels.user.arguments import Arguments
from treeswarm.kernels.user.base import LegacySearch, ReverseSearch, Search
from treeswarm.kernels.user.errors import fault_of


class Instances:
    def __init__(self, search_class: type[Search], arguments: Arguments) -> None:
        self.search_class = search_class
        self.arguments = arguments

    @functools.cached_property
    def model(self) -> Any:
        """An instance that is only ever read."""
        return self._built()

    def fresh(self) -> Any:
        if not self.search_class.compiled:
            return _with_own_containers(self._built())
        instance = copy.copy(self.model) if self.are_arrays_apart else self._built()
        for name, value in attributes_of(instance).items():
            is_new = not self.are_arrays_apart and name in vars(instance)
            if not is_new and any(array.flags.writeable for array in _arrays_in(value)):
                object.__setattr__(instance, name, _copied(value))
        return instance

    @functools.cached_property
    def are_arrays_apart(self) -> bool:
        """Copies of two views of one array would no longer see each other's changes."""
        import numpy as np

        arrays = _arrays_in(tuple(attributes_of(self.model).values()))
        return not any(
            (one.flags.writeable or other.flags.writeable) and np.may_share_memory(one, other)
            for one, other in itertools.combinations(arrays, 2)
        )

    def _built(self) -> Any:
        try:
            instance = self.search_class(**self.arguments.unpacked())
        except BaseException as error:
            fault = fault_of(error, self.search_class.__module__)
            raise InputError(self.arguments.without_folders(str(fault))) from None
        for base, size in ((ReverseSearch, "degree"), (LegacySearch, "budget")):
            for name in ("root", size) if isinstance(instance, base) else ():
                if not hasattr(instance, name):
                    raise InputError(f"{type(instance).__name__}.__init__ must set `self.{name}`")
        return instance


def members_of(search_class: type) -> dict[str, Any]:
    """What the class and its bases define, but for Python's special names."""
    return {
        name: member
        for each in reversed(search_class.__mro__)
        for name, member in vars(each).items()
        if not (name.startswith("__") and name.endswith("__"))
    }


def attributes_of(instance: object) -> dict[str, Any]:
    """An instance's data, with the constants of its class."""
    constants = {
        name: getattr(instance, name, None)
        for name, member in members_of(type(instance)).items()
        if not hasattr(member, "__get__") or inspect.ismemberdescriptor(member)
    }
    return constants | vars(instance)


def _with_own_containers(instance: Any) -> Any:
    """State that is declared in the class's body would otherwise pass from cursor to cursor."""
    import numpy as np

    for name, member in members_of(type(instance)).items():
        is_array = isinstance(member, np.ndarray) and member.flags.writeable
        if is_array or isinstance(member, list | dict | set | bytearray | deque):
            vars(instance).setdefault(name, copy.deepcopy(member))
    return instance


def _arrays_in(value: object) -> Iterator[Any]:
    import numpy as np

    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, tuple):
        for item in value:
            yield from _arrays_in(item)


def _copied(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(_copied, value))
    return value.copy("K") if any(array.flags.writeable for array in _arrays_in(value)) else value
