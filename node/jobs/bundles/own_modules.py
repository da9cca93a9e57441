"""Finding the user's own modules that some source imports, without running any of them."""

import ast
import importlib.util
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Final

from treeswarm.kernels.user.errors import is_users_file
from treeswarm.node.jobs.bundles.importing import KeptModule

_NEVER_TRUE_IN_A_RUNNER: Final = frozenset(
    {"__name__ == '__main__'", "'__main__' == __name__", "TYPE_CHECKING", "typing.TYPE_CHECKING"}
)


def own_modules(text: str, names: Iterable[str] = ()) -> dict[str, KeptModule]:
    """Those that a script imports, anywhere in it, and the named ones; and all that these do.

    One that has no source text is left out.
    """
    found: dict[str, KeptModule] = {}
    specs: dict[str, ModuleSpec | None] = {}
    pending = [*names, *_imports_in(text, "")]
    while pending:
        parts, parent = pending.pop().split("."), None
        for name in (".".join(parts[: length + 1]) for length in range(len(parts))):
            if name not in specs:
                spec = specs[name] = _own_spec(name, parent)
                if spec and (kept := _read(spec)):
                    found[name] = kept
                    pending += _imports_in(kept.text, spec.parent or "")
            if not (parent := specs[name]):
                break
    return dict(sorted(found.items()))


def _own_spec(name: str, parent: ModuleSpec | None) -> ModuleSpec | None:
    if name == "__main__" or not name.rpartition(".")[2].isidentifier():
        return None
    try:
        if not parent or name in sys.modules:
            spec = importlib.util.find_spec(name)
        else:  # `find_spec` would import the parent.
            spec = _spec_within(name, list(parent.submodule_search_locations or ()))
    except (ImportError, ValueError):
        return None
    if not spec or spec.name != name:  # The second is another module's alias, as `os.path` is.
        return None
    places = [spec.origin or ""] if spec.has_location else spec.submodule_search_locations or ()
    return spec if any(map(is_users_file, places)) else None


def _spec_within(name: str, folders: list[str]) -> ModuleSpec | None:
    """It is sought by its last name, since a namespace package would ask for its parent."""
    if not (found := PathFinder.find_spec(name.rpartition(".")[2], folders)):
        return None
    if found.has_location:
        return importlib.util.spec_from_file_location(name, found.origin)
    spec = ModuleSpec(name, None, is_package=True)
    spec.submodule_search_locations = [str(Path(each, found.name)) for each in folders]
    return spec


def _read(spec: ModuleSpec) -> KeptModule | None:
    if not (spec.has_location and spec.origin and spec.origin.endswith(".py")):
        return None
    path = Path(spec.origin).absolute()
    try:
        return KeptModule(os.fsencode(path), importlib.util.decode_source(path.read_bytes()))
    except (OSError, SyntaxError, ValueError):  # Nor could Python import it.
        return None


def _imports_in(text: str, package: str) -> Iterator[str]:
    """Absolute names. Some are not of modules, as `from module import name` does not tell."""
    try:
        with warnings.catch_warnings(action="ignore"):
            pending: list[ast.AST] = [ast.parse(text)]
    except (SyntaxError, ValueError):
        return
    while pending:
        node = pending.pop()
        is_dead = isinstance(node, ast.If) and ast.unparse(node.test) in _NEVER_TRUE_IN_A_RUNNER
        pending += (
            node.orelse if isinstance(node, ast.If) and is_dead else ast.iter_child_nodes(node)
        )
        for name in _imported_by(node):
            try:
                absolute = importlib.util.resolve_name(name, package)
            except ImportError:
                continue
            yield from _expanded(absolute)


def _imported_by(node: ast.AST) -> list[str]:
    match node:
        case ast.Import(aliases):
            return [each.name for each in aliases]
        case ast.ImportFrom(module, aliases, level):
            start = "." * level + (f"{module}." if module else "")
            return [start + each.name for each in aliases]
        case ast.Call(
            ast.Name("import_module" | "__import__") | ast.Attribute(_, "import_module"),
            [ast.Constant(str(name)), *_],
        ):
            return [name]
    return []


def _expanded(name: str) -> list[str]:
    """A star stands for whichever modules the package's `__all__` names."""
    if not name.endswith(".*"):
        return [name]
    module = name.removesuffix(".*")
    exported = getattr(sys.modules.get(module), "__dict__", {}).get("__all__", ())
    return [module, *(f"{module}.{each}" for each in exported)]
