"""Slips in a user's class that would give a wrong answer without any error."""

import contextlib
import hashlib
import numbers
from collections import deque
from collections.abc import Iterator
from types import FunctionType
from typing import Any, Final

from treeswarm.kernels.contract import InputError
from treeswarm.kernels.user.base import LegacySearch, Search, defines, prunes_levels
from treeswarm.kernels.user.compiling import introspection
from treeswarm.kernels.user.compiling.assignments import uses_of
from treeswarm.kernels.user.errors import fault_at
from treeswarm.kernels.user.instances import Instances, attributes_of, members_of
from treeswarm.kernels.user.sums import OUTSIDE_TALLY, Shape, Sums

_UNINITIALISED: Final = frozenset({"empty", "empty_like"})
_OTHER_STEPS: Final = (
    "children",
    "descend",
    "ascend",
    "is_solution",
    "solution",
    "adjacent",
    "parent",
)
_EXEMPTION: Final = "If it cannot change the answer, begin its name with `_`"


def check_descend(search_class: type[Search]) -> None:
    """None means that it went down, but whoever also returns True meant None as a refusal."""
    descend = search_class.descend
    returned = (
        introspection.constants_returned(descend) if isinstance(descend, FunctionType) else []
    )
    if None in returned and True in returned:
        raise fault_at(
            descend.__code__.co_filename,
            descend.__code__.co_firstlineno,
            "`descend` returns True in one place and nothing in another; to refuse a child, "
            "return False",
        )


def check_prune_level(search_class: type[Search]) -> None:
    for name, member in members_of(search_class).items():
        if (
            isinstance(member, FunctionType)
            and name != "bound"
            and prunes_levels(search_class, name)
        ):
            code = member.__code__
            raise fault_at(code.co_filename, code.co_firstlineno, "`prune_level` is for `bound`")


def declared_sums(model: Search) -> dict[str, Shape]:
    """The shape of each of a search's sums. Raises InputError if they could not be kept."""
    search_class, attributes = type(model), attributes_of(model)
    sums = {name: value for name, value in attributes.items() if isinstance(value, Sums)}
    for name, value in attributes.items():
        is_container = isinstance(value, list | tuple | dict)
        items = (value.values() if isinstance(value, dict) else value) if is_container else ()
        is_alias = name in sums and sum(value is each for each in sums.values()) > 1
        if is_alias or Sums in map(type, items):
            raise InputError(
                f"`self.{name}`: each `treeswarm.sums` must be one attribute by itself"
            )
    if sums and issubclass(search_class, LegacySearch):
        raise InputError("a search that keeps its own loop cannot have sums")
    if sums and not (defines(search_class, "tally") and callable(model.tally)):  # type: ignore[attr-defined]
        raise InputError(f"{search_class.__name__} has sums, so it needs a method `tally`")
    for step in _OTHER_STEPS if sums else ():
        for name, file, line in uses_of(search_class, step):
            if name in sums:
                raise fault_at(file, line, f"`{step}` cannot use `self.{name}`: {OUTSIDE_TALLY}")
    return {name: sums[name].shape for name in sorted(sums)}


def root_hashes(instances: Instances) -> dict[str, str]:
    """A hash of the plain data in each attribute that `__init__` sets and the steps can see."""
    search_class, hashes = instances.search_class, {}
    may_hold_litter = any(
        _UNINITIALISED.intersection(introspection.names_in(member))
        for each in search_class.__mro__
        for member in vars(each).values()
        if isinstance(member, FunctionType)
    )
    for name, value in sorted(vars(instances.model).items()):
        is_hidden = search_class.compiled and isinstance(value, list | dict | set | frozenset)
        if name.startswith("_") or is_hidden:
            continue
        hasher = hashlib.blake2b(digest_size=8)
        with contextlib.suppress(RecursionError):
            for leaf in _leaves(value, name, set()):
                if isinstance(leaf, str):
                    hasher.update(ascii(instances.arguments.without_folders(leaf)).encode())
                elif isinstance(leaf, bytes) or not may_hold_litter:
                    hasher.update(leaf if isinstance(leaf, bytes) else leaf.tobytes())
            hashes[name] = hasher.hexdigest()
    return hashes


def check_root(instances: Instances, expected: dict[str, str]) -> None:
    """Every process calls `__init__` for itself, and all must get the same tree."""
    for name, found in root_hashes(instances).items():
        if expected.get(name, found) != found:
            raise InputError(
                f"{instances.search_class.__name__}.__init__ set `self.{name}` differently when "
                "called again, so workers would search different trees. Seed random numbers, sort "
                f"sets, and take files as `Path` arguments. {_EXEMPTION}"
            )


def _leaves(value: Any, name: str, met: set[int]) -> Iterator[Any]:
    """Text, bytes and arrays that spell a value. Other objects are left out."""
    if isinstance(value, list | dict | deque):
        if id(value) in met:
            return
        met.add(id(value))
    if isinstance(value, set | frozenset) and len(value) > 1 and not _is_numeric(value):
        raise InputError(
            f"`self.{name}` holds a set whose order differs between processes; use a sorted list, "
            f"or `dict.fromkeys` of one. {_EXEMPTION}"
        )
    if isinstance(value, list | tuple | dict | deque | set | frozenset):
        yield b"%d(" % len(value)
        for item in value.items() if isinstance(value, dict) else value:
            yield from _leaves(item, name, met)
    elif isinstance(value, str | bytes):
        yield value
    elif isinstance(value, numbers.Number):
        yield f"{hex(value) if isinstance(value, int) else value} ".encode()
    elif type(value).__name__ == "ndarray" and not value.dtype.hasobject:
        yield value


def _is_numeric(value: Any) -> bool:
    """Python hashes numbers alike in every process, but not text, or objects by their address."""
    if isinstance(value, tuple | set | frozenset):
        return all(map(_is_numeric, value))
    return isinstance(value, numbers.Number)
