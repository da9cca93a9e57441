"""In a runner: importing modules from the text that was submitted, and not from the disk."""

import importlib.abc
import importlib.util
import io
import linecache
import os
import sys
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

import msgspec

from treeswarm.kernels.contract import SCRATCH_VARIABLE
from treeswarm.node.jobs.bundles.bundle import Bundle, File


class KeptModule(msgspec.Struct, frozen=True, array_like=True):
    path: bytes  # Its `__file__`, where there may be another text by now, or none.
    text: str


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """It goes first, so that a library of this machine cannot stand in for a user's module."""

    def __init__(self, modules: Mapping[str, KeptModule]) -> None:
        self._modules = modules

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if kept := self._modules.get(name):
            file = Path(os.fsdecode(kept.path))
            folders = [str(file.parent)] if file.name == "__init__.py" else None
            return importlib.util.spec_from_file_location(
                name, file, loader=self, submodule_search_locations=folders
            )
        if any(each.startswith(f"{name}.") for each in self._modules):
            found = PathFinder.find_spec(name, path)
            is_namespace = found and not found.has_location
            return found if is_namespace else ModuleSpec(name, None, is_package=True)
        return None

    def exec_module(self, module: ModuleType) -> None:
        path, text = msgspec.structs.astuple(self._modules[module.__name__])
        file = os.fsdecode(path)
        # With no time of change, these lines are never read again from the disk.
        linecache.cache[file] = len(text), None, io.StringIO(text).readlines(), file
        exec(compile(text, file, "exec", dont_inherit=True), vars(module))


def serve_modules(modules: Mapping[str, KeptModule]) -> None:
    """For the life of this process, which therefore serves only one set of them."""
    if modules and not any(isinstance(each, _Importer) for each in sys.meta_path):
        sys.meta_path.insert(0, _Importer(modules))


def class_in(bundle: Bundle) -> Any:
    """Run a bundle's code. Raises whatever that does."""
    from treeswarm.kernels.user.loading import import_file, loading

    folder = _written(bundle.files)
    serve_modules(
        {
            each.module: KeptModule(os.fsencode(folder / each.name), each.text)
            for each in bundle.modules
        }
    )
    if isinstance(bundle.home, File):
        module = import_file(folder / bundle.home.name, bundle.home.text)
    else:
        with loading():
            module = importlib.import_module(bundle.home)
    return reduce(getattr, bundle.class_name.split("."), module)


def _written(files: Iterable[File]) -> Path:
    """numba's `cache=True` needs a function's file to exist."""
    scratch = Path(os.environ[SCRATCH_VARIABLE])
    scratch.mkdir(mode=0o700, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix="code-", dir=scratch)).resolve()
    for file in files:
        (folder / file.name).parent.mkdir(parents=True, exist_ok=True)
        (folder / file.name).write_bytes(file.text.encode())
    return folder
