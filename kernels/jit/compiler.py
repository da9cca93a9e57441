"""Compiling an entry point with numba, or loading its machine code from the cache."""

import hashlib
import inspect
import pickle
import sys
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from treeswarm.kernels.contract import Steps
from treeswarm.kernels.jit.cache import cached, sources_hash
from treeswarm.kernels.jit.pipeline import EntryCompiler


def entry_for(function: Callable[..., Any], steps: Steps) -> "Compiled | Interpreted":
    """A function that calls a family's steps, made ready to be called from Python."""
    if not steps.compiled:
        return Interpreted(function)
    parts = (steps.children, steps.descend, steps.visit, steps.ascend, steps.finish, steps.shape)
    given = list(filter(None, (*parts, steps.refuses_rest)))
    return Compiled(function, given, steps.may_allocate, steps.code_hash)


class Interpreted:
    """Stands in for `Compiled` where the steps are plain Python."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def bind(self, *arguments: Any) -> Callable[..., Any]:
        return self._function


class Compiled:
    """A function that Python calls and that runs as machine code, without the GIL.

    It is compiled without numba's runtime, so passing arrays about costs nothing, and it may not
    allocate. With `may_allocate` its callees may have the runtime, but must not return what they
    allocate to it. `parts` are the functions that it closes over, and `code_hash` stands for what
    they call outside their own folders.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        parts: Sequence[Callable[..., Any]] = (),
        may_allocate: bool = False,
        code_hash: str = "",
    ) -> None:
        self._may_allocate, self._code_hash = may_allocate, code_hash
        self._functions = (function, *parts)
        self._entries: dict[tuple[Any, ...], Callable[..., Any]] = {}
        self._results: list[Any] = []  # The machine code lives as long as these do.
        self._lock = threading.Lock()

    def __call__(self, *arguments: Any) -> Any:
        return self.bind(*arguments)(*arguments)

    def bind(self, *arguments: Any) -> Callable[..., Any]:
        """The machine code for arguments of exactly these types. Calling it checks nothing."""
        signature = tuple(map(numba.typeof, arguments))
        with self._lock:
            if signature not in self._entries:
                self._entries[signature] = self._load(signature)
            return self._entries[signature]

    def _load(self, signature: tuple[Any, ...]) -> Callable[..., Any]:
        key, fresh = self._key(signature), []

        def build() -> bytes:
            with global_compiler_lock:
                fresh.append(self._compile(signature, key))
                if fresh[0].library.has_dynamic_globals:  # It holds addresses in this process.
                    return b""
                return bytes(numba.core.serialize.dumps(fresh[0]._reduce()))

        content = cached(f"{key}.code", build)
        if not fresh:
            # The file is this user's own, and passed its checksum; nothing here is from the wire.
            with global_compiler_lock:
                if self._may_allocate:
                    cpu_target.target_context.refresh()  # It installs the runtime's symbols.
                fresh.append(
                    CompileResult._rebuild(cpu_target.target_context, *pickle.loads(content))
                )
        self._results.append(fresh[0])
        entry: Callable[..., Any] = fresh[0].entry_point
        return entry

    def _compile(self, signature: tuple[Any, ...], key: str) -> Any:
        options = {"nogil": True, "_nrt": False, "no_cfunc_wrapper": True}
        jit = numba.njit(error_model="numpy", pipeline_class=EntryCompiler, **options)
        dispatcher = jit(_renamed(self._functions[0], key))
        dispatcher.compile(signature)
        self._results.append(dispatcher)
        return dispatcher.overloads[signature]

    def _key(self, signature: tuple[Any, ...]) -> str:
        files = {Path(inspect.getfile(function)) for function in self._functions}
        facts = (
            [_describe(function, set()) for function in self._functions],
            (self._may_allocate, self._code_hash),
            sources_hash(files),
            [str(kind) for kind in signature],
            cpu_target.target_context.codegen().magic_tuple(),
            (numba.__version__, numba.config.BOUNDSCHECK, sys.version),
        )
        return hashlib.blake2b(repr(facts).encode(), digest_size=16).hexdigest()


def _renamed(function: Any, key: str) -> FunctionType:
    """Machine code is linked by name. Two drivers over one type of state, compiled by different
    processes, could bear the same one, and a process that loaded both would run only the first."""
    copy = FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, function.__closure__
    )
    copy.__qualname__ = f"{function.__qualname__}_{key}"
    return copy


def _describe(value: Any, seen: set[int]) -> object:
    """What tells a function from others of the same source: the values that it closes over."""
    value = getattr(value, "py_func", None) or getattr(value, "_defn", value)  # numba's wrappers
    if isinstance(value, tuple):
        return [_describe(item, seen) for item in value]
    if not inspect.isfunction(value):
        return value.tobytes() if hasattr(value, "tobytes") else repr(value)
    cells = () if id(value) in seen else value.__closure__ or ()
    seen.add(id(value))
    return value.__module__, value.__qualname__, [_describe(c.cell_contents, seen) for c in cells]
