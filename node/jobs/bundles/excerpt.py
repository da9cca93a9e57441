"""Source text for a class that no other machine can import: a script's, or a notebook's.

The whole script will not do, since its top level submits jobs, reads `sys.argv` and may hold
secrets. So the text has the class's own statement and, for each name that this uses:

    a module, or something from one     an import
    plain data                          its present value, however that was arrived at
    anything else                       the statement that defined it, and so on for its names

That is a guess at what makes the same class, so the caller must try the text out.
"""

import ast
import dis
import inspect
import linecache
import sys
import warnings
from collections.abc import Iterator
from types import FunctionType, ModuleType
from typing import Any, Final

from treeswarm.kernels.user.compiling import introspection
from treeswarm.node.jobs.bundles.literals import literal

_FUTURE: Final = "from __future__ import annotations"


class NoSourceError(Exception):
    """The message says of what."""


def excerpt_for(search: type) -> str:
    """It defines the class at its top level. Raises NoSourceError."""
    excerpt = _Excerpt(search.__module__, _globals_of(search))
    excerpt.define(search.__name__, search)
    return "\n\n".join([_FUTURE] * excerpt.has_lazy_annotations + excerpt.statements) + "\n"


class _Excerpt:
    def __init__(self, home: str, namespace: dict[str, Any]) -> None:
        self.statements: list[str] = []
        self.has_lazy_annotations = False
        self._home, self._namespace = home, namespace
        self._defined: set[str] = set()
        self._written: set[ast.stmt] = set()
        self._trees: dict[str, ast.Module] = {}

    def define(self, name: str, value: Any) -> None:
        if name in self._defined:
            return
        self._defined.add(name)
        if statement := self._import_of(name, value):
            self.statements.append(statement)
        elif spelt := literal(value):
            self.statements.append(f"{name} = {spelt}")
        elif found := self._definition_of(value):
            self._write_definition(name, value, *found)
        elif found := self._assignment_to(name):
            self._write(*found, self._namespace)
        else:
            raise NoSourceError(f"Python has kept no source text for `{name}`")

    def _import_of(self, name: str, value: Any) -> str | None:
        if isinstance(value, ModuleType):
            return f"import {value.__name__} as {name}" if value.__name__ != self._home else None
        module = getattr(value, "__module__", None) or type(value).__module__
        if module in (self._home, "__main__") or literal(value):
            return None
        # The shortest name is the public one, which other versions of a library have too.
        parts = module.split(".")
        for place in (".".join(parts[: length + 1]) for length in range(len(parts))):
            for own_name in (getattr(value, "__name__", name), name):
                if getattr(sys.modules.get(place), "__dict__", {}).get(own_name) is value:
                    return f"from {place} import {own_name} as {name}"
        return None

    def _write_definition(self, name: str, value: Any, file: str, node: ast.stmt) -> None:
        own_name = getattr(node, "name", name)
        if own_name != name and self._namespace.get(own_name, value) is not value:
            raise NoSourceError(
                f"`{name}` is an earlier `{own_name}`, which has been defined again"
            )
        self._defined.add(own_name)
        cells = {
            n: v for each in _functions_of(value) for n, v in introspection.cells_of(each).items()
        }
        self._write(file, node, self._namespace | cells)
        if own_name != name:
            self.statements.append(f"{name} = {own_name}")
        if isinstance(value, type):
            self.statements += _later_attributes(own_name, value, node)

    def _write(self, file: str, node: ast.stmt, namespace: dict[str, Any]) -> None:
        """What only its functions' bodies use comes after it, since that may use it in turn."""
        if node in self._written:
            return
        self._written.add(node)
        self.has_lazy_annotations |= any(
            ast.unparse(each) == _FUTURE for each in self._tree(file).body
        )
        used = [name for name in _globals_in(node) if name in namespace and name[:2] != "__"]
        at_once = set(_names_outside_bodies(node))
        for name in (each for each in used if each in at_once):
            self.define(name, namespace[name])
        self.statements += _imports_of_submodules(node, namespace)
        self.statements.append(ast.unparse(node))
        for name in used:
            self.define(name, namespace[name])

    def _definition_of(self, value: Any) -> tuple[str, ast.stmt] | None:
        """The `def` or `class` statement that made a value."""
        function = None if isinstance(value, type) else _unwrapped(value)
        for code in (each.__code__ for each in _functions_of(value)):
            for node in reversed(list(ast.walk(self._tree(code.co_filename)))):  # Innermost first.
                if function and isinstance(node, ast.FunctionDef):
                    is_it = node.name == code.co_name and _first_line(node) == code.co_firstlineno
                    # A closure, or `fast = njit(slow)`, is more than its statement.
                    is_all = bool(node.decorator_list) or function is value
                    if (
                        is_it
                        and is_all
                        and not (code.co_freevars and self._is_renamed(node, value))
                    ):
                        return code.co_filename, node
                elif not function and isinstance(node, ast.ClassDef):
                    is_within = node.lineno <= code.co_firstlineno <= (node.end_lineno or 0)
                    if is_within and node.name == value.__name__:
                        return code.co_filename, node
        if isinstance(value, type):  # It has no methods to tell where it was written.
            for file, statement in self._statements():
                if isinstance(statement, ast.ClassDef) and statement.name == value.__name__:
                    return file, statement
        return None

    def _is_renamed(self, node: ast.FunctionDef, value: Any) -> bool:
        return any(each is value and name != node.name for name, each in self._namespace.items())

    def _assignment_to(self, name: str) -> tuple[str, ast.stmt] | None:
        for file, statement in self._statements():
            is_simple = isinstance(statement, ast.Assign | ast.AnnAssign | ast.ImportFrom)
            if is_simple and name in _names_bound_by(statement):
                return file, statement
        return None

    def _statements(self) -> Iterator[tuple[str, ast.stmt]]:
        """Those of the script or of the cells that are outside any function, the latest first."""
        cells = [name for name, entry in linecache.cache.items() if entry[1:2] == (None,)]
        script = self._namespace.get("__file__")
        for file in [script] if script else reversed(cells):
            pending: list[ast.AST] = list(self._tree(file).body)
            while pending:
                if isinstance(node := pending.pop(), ast.stmt):
                    yield file, node
                if not isinstance(node, ast.FunctionDef | ast.ClassDef | ast.expr):
                    pending += ast.iter_child_nodes(node)

    def _tree(self, file: str) -> ast.Module:
        if file not in self._trees:
            try:
                with warnings.catch_warnings(action="ignore"):
                    self._trees[file] = ast.parse("".join(linecache.getlines(file)))
            except (SyntaxError, ValueError):
                self._trees[file] = ast.Module([], [])
        return self._trees[file]


def _globals_of(search: type) -> dict[str, Any]:
    """A class that was made by `exec` has globals that are not its module's."""
    own = (each for each in _functions_of(search) if each.__module__ == search.__module__)
    function = next(own, None)
    return (
        function.__globals__
        if function
        else getattr(sys.modules.get(search.__module__), "__dict__", {})
    )


def _unwrapped(value: Any) -> FunctionType | None:
    inner = getattr(value, "py_func", None) or getattr(value, "fget", None) or value
    inner = inspect.unwrap(inner) if callable(inner) or hasattr(inner, "__wrapped__") else inner
    return inner if isinstance(inner, FunctionType) else None


def _functions_of(value: Any) -> list[FunctionType]:
    members = vars(value).values() if isinstance(value, type) else [value]
    return list(filter(None, map(_unwrapped, members)))


def _first_line(node: ast.FunctionDef) -> int:
    return min([node.lineno, *(each.lineno for each in node.decorator_list)])


def _globals_in(node: ast.stmt) -> list[str]:
    try:
        with warnings.catch_warnings(action="ignore"):
            compiled = compile(ast.Module([node], []), "", "exec", dont_inherit=True)
    except SyntaxError as error:
        raise NoSourceError(f"its line {node.lineno} cannot stand alone: {error.msg}") from None
    steps = (each for code in introspection.nested(compiled) for each in dis.get_instructions(code))
    return sorted({each.argval for each in steps if each.opname in ("LOAD_GLOBAL", "LOAD_NAME")})


def _names_outside_bodies(statement: ast.stmt) -> Iterator[str]:
    pending: list[ast.AST] = [statement]
    while pending:
        if isinstance(node := pending.pop(), ast.Name):
            yield node.id
        body = node.body if isinstance(node, ast.FunctionDef) else []
        pending += (each for each in ast.iter_child_nodes(node) if each not in body)


def _names_bound_by(statement: ast.stmt) -> set[str]:
    if isinstance(statement, ast.ImportFrom):
        return {each.asname or each.name for each in statement.names}
    names = (each for each in ast.walk(statement) if isinstance(each, ast.Name))
    return {each.id for each in names if isinstance(each.ctx, ast.Store)}


def _imports_of_submodules(node: ast.stmt, namespace: dict[str, Any]) -> list[str]:
    """`import package` alone may not bring `package.part`."""
    names = set()
    for attribute in (each for each in ast.walk(node) if isinstance(each, ast.Attribute)):
        first, _, rest = ast.unparse(attribute).partition(".")
        if isinstance(package := namespace.get(first), ModuleType):
            names.add(f"{package.__name__}.{rest}")
    return [f"__import__({name!r})" for name in sorted(names) if name in sys.modules]


def _later_attributes(name: str, kind: type, node: ast.stmt) -> list[str]:
    """As in `Queens.SIZE = 8`, after the class."""
    written = _names_bound_by(node)
    later = (each for each in vars(kind) if each not in written and each[0] != "_")
    return [f"{name}.{each} = {spelt}" for each in later if (spelt := literal(vars(kind)[each]))]
