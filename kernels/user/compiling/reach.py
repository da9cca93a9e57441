"""Everything that a user's code can reach, as a graph: its functions, its data, its libraries."""

import contextlib
import dataclasses
import enum
import inspect
import os
import sys
from collections.abc import Iterable, Mapping, MutableSequence
from pathlib import Path, PurePath
from types import BuiltinFunctionType, FunctionType, ModuleType
from typing import Any, Final

from treeswarm.kernels.user.compiling import introspection, libraries, object_parts
from treeswarm.kernels.user.compiling.code_hash import is_written, users_module
from treeswarm.kernels.user.compiling.graph_hash import Vertex, digest, graph_hash
from treeswarm.kernels.user.compiling.object_parts import NUMBERS, Parts, library_name, named
from treeswarm.kernels.user.errors import is_users

_SCALARS: Final = NUMBERS | {str, bytes}
_COMPILED_FROM: Final = ("py_func", "_defn", "_pyfunc", "__wrapped__")


class Reach:
    """Walks from a value, without recursion. `home` is the name of the user's module.

    If `exact`, it reads what a compiler would in this process, and not what peers can agree on.
    """

    max_objects = 200_000  # Numbers and text aside. It also ends a reduction that has no end.

    def __init__(self, value: object, home: str, exact: bool = False) -> None:
        self.libraries: set[Path] = set()  # The user's own, that it has loaded or that it names.
        self.opaque: set[str] = set()  # What could not be read, in words.
        self.main_files: set[str] = set()  # The script or the cells that it has been in.
        self._home, self._exact = home, exact
        file = getattr(sys.modules.get(home), "__file__", None)
        self._folder = str(Path(file).parent) if file else ""
        self._objects: list[Any] = [(value,)]  # Keeping them keeps their ids from reuse.
        self._numbers: dict[int, int] = {}
        self._vertices: list[Vertex] = []
        self._names: set[str] = set()  # Every global and attribute that the user's code names.
        self._modules: dict[int, ModuleType] = {}
        self._walk()

    def hash(self) -> str:
        return graph_hash(self._vertices).hex()

    def imported(self) -> list[tuple[str, str]]:
        """What it has met of the user's modules, but for `__main__`: each as module and name."""
        found = {
            (module.__name__, name) for module in self._modules.values() for name in self._names
        }
        for code in self._users(self._objects):
            if "<" not in code.__qualname__:
                found.add((code.__module__, code.__qualname__.partition(".")[0]))
        return sorted(
            (module, name)
            for module, name in found
            if module != "__main__" and name in getattr(sys.modules.get(module), "__dict__", ())
        )

    def _walk(self) -> None:
        while len(self._vertices) < len(self._objects):
            if len(self._objects) > self.max_objects:
                self.opaque = {f"more than {self.max_objects:,} objects"}
                self._vertices = [Vertex(b"", ())]
                return
            self._vertices.append(self._vertex(self._parts_of(self._objects[len(self._vertices)])))
            if len(self._vertices) == len(self._objects):
                # Of a module only what is named counts, and each function met may name more.
                for number, module in self._modules.items():
                    members = {name: vars(module)[name] for name in self._names & set(vars(module))}
                    self._vertices[number] = self._vertex(Parts("module", named(members, True)))

    def _vertex(self, described: Parts) -> Vertex:
        label, parts, is_ordered = described
        spelled = [self._spelled(part) if type(part) in _SCALARS else "" for part in parts]
        successors = [self._number_of(part) for part in parts if type(part) not in _SCALARS]
        text = ascii((label, spelled if is_ordered else sorted(spelled)))
        return Vertex(digest(text.encode()), successors, is_ordered)

    def _number_of(self, value: object) -> int:
        number = self._numbers.setdefault(id(value), len(self._objects))
        if number == len(self._objects):
            self._objects.append(value)
        return number

    def _spelled(self, value: Any) -> str:
        if type(value) is str:
            self._note_named_library(value, self._folder)
            return "'" + (value.replace(self._folder, "") if len(self._folder) > 1 else value)
        if type(value) is bytes:
            return "b" + digest(value).hex()
        return hex(value) if type(value) is int else repr(value)

    def _parts_of(self, value: Any) -> Parts:
        try:
            parts = object_parts.container_parts(value) or self._object_parts(value)
        except Exception:  # An object may refuse to be reduced in any way that it likes.
            parts = None
        if parts:
            return parts
        if functions := self._users(object_parts.functions_in(value)):
            return Parts("wrapper", functions)
        if not inspect.isdatadescriptor(value):
            self.opaque.add(f"an object of type {type(value).__name__}")
        return Parts("opaque")

    def _object_parts(self, value: Any) -> Parts | None:
        kind = type(value)
        if kind is FunctionType:
            return self._function_parts(value)
        if issubclass(kind, type):
            return self._class_parts(value)
        if foreign := libraries.foreign(value):
            return self._foreign_parts(value, foreign)
        if issubclass(kind, ModuleType):
            return self._module_parts(value)
        if issubclass(kind, PurePath):
            return Parts("path", (str(value),))
        if issubclass(kind, BuiltinFunctionType):
            self._note_extension(value.__module__)
            owner = None if isinstance(value.__self__, ModuleType) else value.__self__
            return Parts(library_name(value), (owner,))
        if object_parts.is_stateful(value):
            return Parts("stateful", self._users([kind]))
        if kind.__module__.startswith("numba."):
            return self._numba_parts(value)
        if self._is_users(kind):
            return self._instance_parts(value)
        return object_parts.reduced_parts(value, is_users=False)

    def _instance_parts(self, value: Any) -> Parts:
        """A user's own `__getstate__` may leave out just what cannot be pickled: a library."""
        kind, members = type(value), object_parts.attributes(value)
        inherited = None
        if isinstance(value, enum.Enum):
            members = {name: each for name, each in members.items() if not name.startswith("_")}
        if not all(self._is_users(base) and base.__flags__ & 1 << 9 for base in kind.__mro__[:-1]):
            with contextlib.suppress(Exception):
                inherited = object_parts.reduced_parts(value, is_users=True)
        label, parts, _ = inherited or Parts("instance")
        self._note_extension(kind.__module__)
        return Parts(label, (kind, *named(members, True, kind), *parts))

    def _function_parts(self, function: FunctionType) -> Parts:
        cells = introspection.cells_of(function)
        if not self._is_users(function):
            return self._library_function_parts(function, cells)
        code = function.__code__
        if function.__globals__.get("__name__") == "__main__":
            self.main_files.add(code.co_filename)
        self._names.update(introspection.names_in(function))
        for text in introspection.texts_in(function):
            self._note_named_library(text, str(Path(code.co_filename).parent))
        syntax = (
            None
            if self._exact
            else introspection.syntax_of(function, any_lambda=True, in_cells=True)
        )
        imported = filter(None, map(users_module, introspection.imports_in(function)))
        reached = named(introspection.globals_of(function) | cells, True)
        defaults = (function.__defaults__, function.__kwdefaults__)
        parts = (reached, *defaults, named(vars(function), True), *imported)
        return Parts(syntax or introspection.bytecode_of(code), parts)

    def _library_function_parts(self, function: FunctionType, cells: dict[str, Any]) -> Parts:
        """Its code is not read, but it may have been made around something of the user's."""
        package = function.__globals__.get("__name__", "").partition(".")[0]
        wrapped = vars(function).get("__wrapped__")
        if "<locals>" not in function.__code__.co_qualname or not self._is_made_here(function):
            return Parts(library_name(function))
        label = (package, function.__code__.co_name)
        if package in sys.stdlib_module_names:  # Its other variables differ between versions.
            inner = [wrapped] if wrapped else self._users(cells.values())
            return Parts(label, (*inner, vars(function).get("registry")))
        return Parts(label, (*named(vars(function) | cells, False), function.__defaults__))

    def _is_made_here(self, function: FunctionType) -> bool:
        """A library's own decorated function is found under its name, like any other."""
        module = sys.modules.get(function.__module__)
        found = getattr(module, "__dict__", {}).get(function.__name__)
        return found is not function or is_users(function.__module__, self._home)

    def _class_parts(self, kind: type) -> Parts:
        self._note_extension(kind.__module__)
        if not self._is_users(kind):
            return Parts(library_name(kind), self._users(kind.__mro__))
        members = {name: each for name, each in vars(kind).items() if self._is_own(name, each)}
        declared: list[Any] = []
        if issubclass(kind, enum.Enum):
            members = {name: each for name, each in members.items() if not _is_sunder(name)}
            members |= kind.__members__
            declared = list(kind.__members__)
        if dataclasses.is_dataclass(kind):
            options = kind.__dataclass_params__  # type: ignore[attr-defined]
            declared = [options.eq, options.order, *map(_field_parts, dataclasses.fields(kind))]
        own = [each for name in sorted(members) for each in self._member(name, members[name])]
        return Parts(kind.__name__, (*self._users([type(kind)]), kind.__bases__, declared, *own))

    def _member(self, name: str, member: Any) -> list[Any]:
        return [name, member] if name.startswith("__") else named({name: member}, True)

    def _is_own(self, name: str, member: Any) -> bool:
        """Whether the user wrote a member of a class, if only as `__call__ = lambda …`."""
        function = member.__func__ if isinstance(member, staticmethod | classmethod) else member
        return is_written(name, member) or (
            isinstance(function, FunctionType)
            and self._is_users(function)
            and not function.__code__.co_filename.startswith("<")
            and not name.startswith("__annotate")
        )

    def _module_parts(self, module: ModuleType) -> Parts:
        if not is_users(module.__name__, self._home):
            return Parts(module.__name__)
        self._note_extension(module.__name__)
        self._modules[len(self._vertices)] = module
        return Parts("module")

    def _numba_parts(self, value: Any) -> Parts | None:
        """Their reductions hold what has been compiled so far, and a random id."""
        if type(value).__module__.startswith("numba.core.types"):
            return Parts(str(value))
        if isinstance(value, Mapping | MutableSequence):
            return Parts("typed", (dict(value) if isinstance(value, Mapping) else list(value),))
        functions = [getattr(value, name) for name in _COMPILED_FROM if hasattr(value, name)]
        fixed = [] if getattr(value, "_can_compile", True) else value.nopython_signatures
        options = getattr(value, "targetoptions", {})
        chosen = [options.get(name) for name in ("fastmath", "error_model")]
        parts = (*functions[:1], *chosen, getattr(value, "locals", None))
        return Parts(list(map(str, fixed)), parts) if functions else None

    def _foreign_parts(self, value: Any, foreign: libraries.Foreign) -> Parts:
        is_own = _has_folder(foreign.file or "") and self._note(Path(foreign.file or ""))
        called_back = self._users(object_parts.functions_in(value))
        # `__init__` often sets a function's types, so they depend on whether it has run.
        types = [getattr(value, name, None) for name in ("argtypes", "restype") if self._exact]
        # A system's library may know one function by several names.
        symbol = foreign.symbol if is_own or self._exact or hasattr(type(value), "argtypes") else ""
        return Parts(("foreign", symbol), (*called_back, *(types if callable(value) else ())))

    def _note_extension(self, module: str | None) -> None:
        file = getattr(sys.modules.get(module or ""), "__file__", None)
        if file and libraries.FILE_NAME.fullmatch(file):
            self._note(Path(file))

    def _note_named_library(self, text: str, folder: str) -> None:
        """A step may load a library only when it is first called, but the code names it."""
        if libraries.FILE_NAME.fullmatch(text):
            places = [Path(text)] * _has_folder(text) + [Path(folder, text.lstrip("/"))]
            with contextlib.suppress(OSError, ValueError, StopIteration):
                self._note(next(filter(Path.is_file, places)))

    def _note(self, library: Path) -> bool:
        if is_own := libraries.is_users_library(library := library.resolve()):
            self.libraries.add(library)
        return is_own

    def _users(self, values: Iterable[Any]) -> list[Any]:
        """Those of some values that are functions or classes of the user's."""
        code = (each for each in values if isinstance(each, FunctionType | type))
        return list(filter(self._is_users, code))

    def _is_users(self, code: FunctionType | type) -> bool:
        module = code.__module__ if isinstance(code, type) else code.__globals__.get("__name__")
        return is_users(module, self._home)


class _Glance(Reach):
    """It passes over large tables, which hold no libraries."""

    max_objects = 50_000

    def _parts_of(self, value: Any) -> Parts:
        is_long = isinstance(value, list | tuple | dict | set | frozenset) and len(value) > 1_000
        is_array = type(value).__name__ == "ndarray"
        return Parts("table") if is_long or is_array else super()._parts_of(value)


def libraries_in(values: Iterable[object], home: str) -> set[Path]:
    """Each value is walked apart, so that a large one hides nothing in the others."""
    return {path for value in values for path in _Glance(value, home, exact=True).libraries}


def _is_sunder(name: str) -> bool:
    return name[0] == name[-1] == "_" != name[1:2]


def _field_parts(field: "dataclasses.Field[Any]") -> tuple[Any, ...]:
    given = (field.default, field.default_factory)
    return field.name, field.compare, [each for each in given if each is not dataclasses.MISSING]


def _has_folder(name: str) -> bool:
    return "/" in name or os.sep in name
