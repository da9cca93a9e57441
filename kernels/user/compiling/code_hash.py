"""Hashes of all the user's code and constants that a search can reach."""

import dataclasses
import enum
import functools
import hashlib
import importlib.util
import inspect
import numbers
import os
import re
import sys
from array import array
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from pathlib import Path, PurePath
from types import FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any, Final, TypeAlias

from treeswarm.kernels.user.compiling import introspection
from treeswarm.kernels.user.errors import is_users, is_users_file

_PLAIN: Final = (type(None), bytes, bytearray, array, numbers.Number, range, slice, re.Pattern)
_WRAPPED: Final = ("py_func", "_defn", "__wrapped__", "fget", "func")

_Next: TypeAlias = Iterator[tuple[Any, Sequence[str]]]  # The values to read, each with its `names`.


def code_hash(search_class: type, in_cells: bool = False) -> str:
    """What peers compare. Comments, paths and the version of Python do not change it.

    With `in_cells`, a notebook's class has the hash that it would have in a file. The first release
    gave some another, which `treeswarm.run` must keep.
    """
    return _digest(search_class, search_class.__module__, exact=False, in_cells=in_cells)


def value_hash(value: object, home: str) -> str:
    """As `code_hash`, of any value."""
    return _digest(value, home, exact=False)


def exact_code_hash(value: object, home: str) -> str:
    """What compiled code is kept under: it reads the bytecode and the constants as they are now."""
    return _digest(value, home, exact=True)


def _digest(value: object, home: str, exact: bool, in_cells: bool = False) -> str:
    try:
        return _Reader(home, exact, in_cells).digest(value)
    except RecursionError:  # A set's items lead back to it. The fingerprint still reads them.
        return _Reader(home, exact, in_cells, reads_sets=False).digest(value)


class _Reader:
    """Walks from a value in a fixed order, and feeds what it meets to a hash."""

    def __init__(self, home: str, exact: bool, in_cells: bool, reads_sets: bool = True) -> None:
        self._in_cells = in_cells
        self._home, self._exact, self._reads_sets = home, exact, reads_sets
        self._hash = hashlib.blake2b(digest_size=16)
        self._met: dict[tuple[int, tuple[str, ...]], tuple[int, object]] = {}
        file = getattr(sys.modules.get(home), "__file__", None)
        self._folder = str(Path(file).parent) if file and not exact else None

    def digest(self, value: object) -> str:
        pending = [self._read(value, ())]  # Not by recursion: data may be nested to any depth.
        while pending:
            if following := next(pending[-1], None):
                pending.append(self._read(*following))
            else:
                pending.pop()
        return self._hash.hexdigest()

    def _put(self, *facts: object) -> None:
        self._hash.update(ascii(facts).encode())

    def _read(self, value: Any, names: Sequence[str]) -> _Next:
        """`names` are those in the function that refers to the value: all it reads of a module."""
        if isinstance(value, enum.Enum):
            yield ((value.name, value.value), names)
        elif type(value).__module__ == "numpy" and hasattr(type(value), "tobytes"):
            yield from self._read_array(value)
        elif isinstance(value, int):
            self._put(isinstance(value, bool), hex(value))
        elif isinstance(value, _PLAIN):
            self._put(value)
        elif isinstance(value, str | PurePath):
            self._put(str(value).removeprefix(self._folder or ""))
        elif isinstance(value, tuple):
            yield from self._read_all(getattr(value, "_fields", "tuple"), value, names)
            if hasattr(value, "_fields"):
                yield (type(value), names)
        elif self._is_new(value, names if isinstance(value, ModuleType) else ()):
            yield from self._read_object(value, names)

    def _is_new(self, value: object, names: Sequence[str]) -> bool:
        key = (id(value), tuple(names))
        if key in self._met:
            self._put("again", self._met[key][0])
            return False
        self._met[key] = (len(self._met), value)  # Keeping the value keeps its id from reuse.
        return True

    def _read_all(self, kind: object, values: Iterable[object], names: Sequence[str]) -> _Next:
        self._put(kind)
        for value in values:
            yield (value, names)
        self._put("end")

    def _read_array(self, value: Any) -> _Next:
        self._put(value.dtype.descr, value.shape)
        if value.dtype.hasobject:
            yield (value.tolist(), ())
        else:
            self._hash.update(value.tobytes())

    def _read_object(self, value: Any, names: Sequence[str]) -> _Next:
        if isinstance(value, FunctionType):
            yield from self._read_function(value)
        elif isinstance(value, type):
            yield from self._read_class(value)
        elif isinstance(value, ModuleType):
            yield from self._read_module(value, names)
        elif isinstance(value, Mapping) and value is not os.environ:
            yield from self._read_all("mapping", (type(value), *value.items()), names)
        elif isinstance(value, Set):
            items = value if self._reads_sets else ()
            reader = functools.partial(_Reader, self._home, self._exact, self._in_cells)
            self._put(sorted(reader().digest(item) for item in items))
        elif isinstance(value, list | deque):
            yield from self._read_all("list", value, names)
        elif isinstance(value, MethodType):
            yield ((value.__func__, value.__self__), names)
        elif isinstance(value, functools.partial):
            yield ((value.func, value.args, value.keywords), names)
        else:
            yield from self._read_instance(value, names)

    def _read_instance(self, value: Any, names: Sequence[str]) -> _Next:
        kind = type(value)
        if isinstance(value, SimpleNamespace) or is_users(kind.__module__, self._home):
            yield ((kind, object.__getstate__(value)), names)
            return
        inner = [
            getattr(value, name)
            for name in _WRAPPED
            if inspect.getattr_static(value, name, None) is not None
        ]
        if kind.__module__.startswith(("numpy.dtype", "numba.core.types")):
            self._put(str(value))
        elif inner and self._exact and isinstance(inner[0], FunctionType):
            # A library's compiled function becomes part of the kernel, and may be upgraded.
            self._put(getattr(value, "targetoptions", None), getattr(value, "locals", None))
            self._put([] if getattr(value, "_can_compile", True) else value.signatures)
            yield from self._read_body(inner[0])
        elif inner:
            yield (inner[0], names)
        else:
            is_named = callable(value) and not kind.__module__.startswith("ctypes")
            self._put(getattr(value, "__name__", None) if is_named else kind.__name__)

    def _read_function(self, function: FunctionType) -> _Next:
        if is_users(function.__globals__.get("__name__"), self._home):
            yield from self._read_body(function)
        else:
            self._put(function.__name__)
            yield (getattr(function, "__wrapped__", None), ())

    def _read_body(self, function: FunctionType) -> _Next:
        syntax = None if self._exact else introspection.syntax_of(function, in_cells=self._in_cells)
        self._put(syntax or introspection.bytecode_of(function.__code__))
        reached = introspection.globals_of(function) | introspection.cells_of(function)
        reached.pop("__name__", None)  # It tells only whether the file was run or imported.
        defaults = (function.__defaults__, function.__kwdefaults__)
        imported = tuple(filter(None, map(users_module, introspection.imports_in(function))))
        yield (
            (tuple(sorted(reached.items())), defaults, imported),
            introspection.names_in(function),
        )

    def _read_class(self, kind: type) -> _Next:
        self._put(kind.__name__)
        if not is_users(kind.__module__, self._home):
            return
        members = {name: value for name, value in vars(kind).items() if is_written(name, value)}
        if dataclasses.is_dataclass(kind):
            self._put([field.name for field in dataclasses.fields(kind)])
        if issubclass(kind, enum.Enum):
            members = dict(kind.__members__)
        # Any method may read from a module that the class holds.
        methods = (value for value in members.values() if isinstance(value, FunctionType))
        names = sorted({name for method in methods for name in introspection.names_in(method)})
        yield ((kind.__bases__, tuple(sorted(members.items()))), names)

    def _read_module(self, module: ModuleType, names: Sequence[str]) -> _Next:
        members = vars(module)
        if is_users(module.__name__, self._home):
            yield (tuple((name, members[name]) for name in names if name in members), names)
        elif self._exact:
            self._put(module.__name__, members.get("__version__"))
            compiled = (members[name] for name in names if name in members)
            yield (tuple(each for each in compiled if hasattr(each, "py_func")), names)
        else:
            self._put(module.__name__)


def is_written(name: str, member: Any) -> bool:
    """Whether the user wrote a member of a class. What Python adds differs between versions."""
    if not (name.startswith("__") and name.endswith("__")):
        return not name.startswith("_abc_")
    function = inspect.unwrap(member) if callable(member) else None
    return (
        isinstance(function, FunctionType)
        and function.__name__ == name != "__annotate__"
        and "__create_fn__" not in function.__code__.co_qualname
        and function.__code__.co_name != "<lambda>"
        and is_users(function.__globals__.get("__name__"), function.__module__ or "")
    )


def users_module(name: str) -> ModuleType | None:
    """A module that a function will import, unless it is a library or is missing."""
    try:
        spec = importlib.util.find_spec(name.partition(".")[0])
        is_own = spec and spec.has_location and is_users_file(spec.origin or "")
        return importlib.import_module(name) if is_own else None
    except (ImportError, ValueError):
        return None
