"""What a piece of data is made of, in terms that are the same in every process.

An object is its reduction, as `pickle` would take it. The exceptions here are the objects whose
reduction is missing, changes with use, or changes with the version of Python.
"""

import copyreg
import functools
import gc
import itertools
import marshal
import os
import re
import sys
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from types import FunctionType, MappingProxyType
from typing import Any, Final, NamedTuple

from treeswarm.kernels.user.compiling.graph_hash import digest

NUMBERS: Final = frozenset({type(None), bool, int, float, complex})
MAX_TABLE: Final = 1 << 25

# These tables name classes, and import none. Their subclasses are meant too.
_STATEFUL: Final = re.compile(
    r"(logging|tempfile|threading|thread|queue|weakrefset|contextvars|concurrent|multiprocessing)\..*"
    r"|random\.Random|numpy\.(Generator|RandomState|BitGenerator|SeedSequence)"
    r"|weakref\.(Weak\w+Dictionary|finalize)|os\._Environ|itertools\.count"
)
_ATTRIBUTES: Final = {
    "builtins.method": ("__func__", "__self__"),
    "builtins.property": ("fget", "fset"),
    "builtins.staticmethod": ("__func__",),
    "builtins.classmethod": ("__func__",),
    "decimal.Context": ("prec", "rounding", "Emin", "Emax"),
    "enum.Enum": ("name", "value"),
    "fractions.Fraction": ("numerator", "denominator"),
    "functools.cached_property": ("func",),
    "functools.partial": ("func", "args", "keywords"),
    "functools.singledispatchmethod": ("dispatcher",),
    "re.Pattern": ("pattern", "flags"),
    "struct.Struct": ("format",),
    "uuid.UUID": ("int",),
}
_USERS_CACHE: Final = re.compile(r"(_\w*)?(cache|memo)_*", re.IGNORECASE)
_LIBRARYS_CACHE: Final = re.compile(
    r".*(cache|memo(?!ry)).*|hits|misses|_(hash|doc|ufunc|has_canonical_format|has_sorted_indices)"
)


class Parts(NamedTuple):
    """`label` is plain data, with a `repr` that tells all of it."""

    label: object
    parts: Sequence[Any] = ()
    is_ordered: bool = True


def library_name(value: Any) -> str:
    """With its package but not its module, for libraries move things about within themselves."""
    module = getattr(value, "__module__", None) or type(value).__module__
    return f"{str(module).partition('.')[0].lstrip('_')}.{value.__name__}"


@functools.lru_cache(maxsize=1024)
def _lineage(kind: type) -> tuple[str, ...]:
    return tuple(map(library_name, kind.__mro__))


@functools.lru_cache(maxsize=1024)
def _is_stateful(kind: type) -> bool:
    return any(map(_STATEFUL.fullmatch, _lineage(kind)))


def is_stateful(value: object) -> bool:
    """Whether all that it holds tells of this process's past, or of its environment."""
    streams = (sys.stdin, sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__)
    kind: type = type(value)
    return _is_stateful(kind) or any(value is each for each in streams) or value is os.environ


def named(members: Mapping[str, Any], is_users: bool, owner: type = object) -> list[Any]:
    """Names and values by turns, without caches and without what Python adds."""

    def is_kept(name: str) -> bool:
        if name.startswith("__") and name.endswith("__"):
            return name == "__wrapped__"
        if isinstance(getattr(owner, name, None), functools.cached_property):
            return False
        if is_users:
            return not (_USERS_CACHE.fullmatch(name) and isinstance(members[name], Mapping))
        return not _LIBRARYS_CACHE.fullmatch(name)

    return [each for name in sorted(members) if is_kept(name) for each in (name, members[name])]


def attributes(value: object) -> dict[str, Any]:
    """Those in its `__dict__` and in its slots."""
    state: Any = object.__getstate__(value)
    return {**(state[0] or {}), **state[1]} if isinstance(state, tuple) else state or {}


def functions_in(value: object) -> list[FunctionType]:
    """The functions that an object written in C holds, as the garbage collector sees them."""
    return [each for each in gc.get_referents(value) if isinstance(each, FunctionType)]


def container_parts(value: Any) -> Parts | None:
    kind = type(value)
    if kind in (list, tuple):
        is_table = _is_table(value)
        return Parts(digest(_marshalled(value))) if is_table else Parts(kind.__name__, value)
    if kind in (dict, MappingProxyType):
        return Parts("dict", (list(value), list(value.values())))
    if kind in (set, frozenset):
        if _is_table(value):
            return Parts(("set", digest(b"".join(sorted(map(_marshalled, value))))))
        return Parts("items", list(value), is_ordered=False)
    return None


def reduced_parts(value: Any, is_users: bool) -> Parts | None:
    """None if the object does not say what it is made of."""
    kind: type = type(value)
    for name in _lineage(kind):
        if name in _ATTRIBUTES:
            return Parts(name, [kind, *(getattr(value, each) for each in _ATTRIBUTES[name])])
    if isinstance(value, set | frozenset):
        return Parts("set", (kind, frozenset(value)))
    if "numpy.ndarray" in _lineage(kind) or "numpy.generic" in _lineage(kind):
        return _array_parts(value)
    if "numpy.dtype" in _lineage(kind):
        return Parts(str(value))
    if isinstance(value, Iterator):  # It has a reduction in only some versions of Python.
        return None
    with warnings.catch_warnings(action="ignore"):
        reducer = copyreg.dispatch_table.get(kind)
        reduction: Any = reducer(value) if reducer else value.__reduce_ex__(4)
    if isinstance(reduction, str):  # It is a global, or poses as the function that it wraps.
        wrapped = getattr(value, "__wrapped__", None)
        return Parts(reduction, [kind, *([wrapped] if wrapped else functions_in(value))])
    build, arguments = reduction[:2]
    state, items, pairs = (*reduction[2:], None, None, None)[:3]
    states: list[Any] = []  # A pair may be its `__dict__` and its slots.
    for each in state if type(state) is tuple and len(state) == 2 else (state,):
        states += named(each or {}, is_users, kind) if each is None or _has_names(each) else [each]
    contents = [list(each) for each in (items, pairs) if each is not None]
    return Parts((len(arguments), len(states)), (build, *arguments, *states, *contents))


def _is_table(rows: Collection[Any]) -> bool:
    """Whether it is numbers, or rows of them. Such a table may be large, and is read at once."""
    for _ in range(3):
        kinds = set(map(type, rows))
        if kinds <= NUMBERS or not kinds <= {list, tuple} or sum(map(len, rows)) > MAX_TABLE:
            return kinds <= NUMBERS
        rows = list(itertools.chain.from_iterable(rows))
    return False


def _marshalled(table: Any) -> bytes:
    return marshal.dumps(table, 2)  # Later versions tell which of the items are one object.


def _has_names(state: object) -> bool:
    return type(state) is dict and all(type(name) is str for name in state)


def _array_parts(value: Any) -> Parts:
    import numpy as np

    array, mask = np.asarray(value), getattr(value, "_mask", None)
    label = (str(array.dtype), array.shape)
    if array.dtype.names:  # The padding between the fields holds litter.
        return Parts(label, [mask, *(array[name] for name in array.dtype.names)])
    if array.dtype.hasobject or array.dtype.char in "gGT":  # So does a long double.
        items = array.ravel().tolist()
        return Parts(label, (mask, items if array.dtype.char == "O" else list(map(str, items))))
    content = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
    return Parts((*label, digest(content.data)), (mask,))
