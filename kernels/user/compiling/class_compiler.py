"""A user's class in a form that numba compiles: `self` is a tuple, with the class's methods.

numba remembers what it has compiled by function object, and freezes globals into the code. So it
is given clones, made afresh for each code hash, and a notebook's redefinition is never missed.
"""

import functools
import inspect
from collections.abc import Callable
from types import CellType, FunctionType, ModuleType
from typing import Any, Final, cast

import numba
import numpy as np
from numba import types
from numba.core.dispatcher import Dispatcher
from numba.core.errors import TypingError
from numba.extending import (
    overload,
    overload_attribute,
    overload_method,
    register_jitable,
)

from treeswarm.kernels.engine.steps import step
from treeswarm.kernels.jit.pipeline import StepCompiler
from treeswarm.kernels.user.compiling import introspection
from treeswarm.kernels.user.compiling.errors import ErrorLocatingCompiler, InliningCompiler
from treeswarm.kernels.user.compiling.lowering import costs, slicing
from treeswarm.kernels.user.compiling.self_type import self_classes
from treeswarm.kernels.user.errors import is_users
from treeswarm.kernels.user.instances import members_of
from treeswarm.kernels.user.steps import adapters

# A user's function takes its caller's error model, which is numpy's: dividing by 0 raises nothing.
_OPTIONS: Final = {"forceinline": True, "no_cfunc_wrapper": True, "_nrt": True}
WRAPPER_OPTIONS: Final = {**_OPTIONS, "pipeline_class": StepCompiler, "error_model": "numpy"}
# These call back into Python, which only a function with machine code of its own can do.
_NEEDING_PYTHON: Final = frozenset({"print", "objmode"})

for _helper in (adapters.agreed, adapters.copy_vertex, adapters.is_same_vertex):
    step(_helper)


@overload(adapters.whole, jit_options={"forceinline": True, "no_cfunc_wrapper": True})  # type: ignore[untyped-decorator]
def _whole(number: Any) -> Any:
    if not isinstance(getattr(number, "type", number), types.Integer | types.Boolean):
        raise TypingError(f"a step must give integers for children and vertices, not {number}")

    def as_int64(number: Any) -> Any:
        return np.int64(number)

    return as_int64


def wrapper(function: adapters.Move) -> adapters.Move:
    """Marks a step of ours that calls a user's. It has the runtime, to free what that returns."""
    return cast(adapters.Move, register_jitable(**WRAPPER_OPTIONS)(function))


def is_compilable(value: object) -> bool:
    if isinstance(value, tuple):
        return all(map(is_compilable, value))
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "biufcV" and value.dtype.isnative and not value.dtype.hasobject
    if isinstance(value, int):
        return -(1 << 63) <= value < 1 << 64
    return value is None or isinstance(value, float | complex | np.number | np.bool_)


class CompiledClass:
    """`code_hash` must cover the class's code and the `fields`, which are its attributes."""

    def __init__(
        self, search_class: type, fields: tuple[str, ...], code_hash: str, are_arrays_apart: bool
    ) -> None:
        self._home, self._code_hash = search_class.__module__, code_hash
        self._members = members_of(search_class)
        self.costs = costs.Costs()
        self._clones: dict[int, tuple[object, Any]] = {}
        self.tuple_class, self._type = self_classes(f"Self{code_hash}", fields, are_arrays_apart)
        for name, member in self._members.items():
            if name not in fields:
                self._attach(name, member)

    def method(self, name: str) -> Any:
        return self._cloned(self._function_of(self._members[name]), [])

    def sliced(self, name: str, request: slicing.Request) -> Any:
        """A method that may leave out what the request's attributes do not depend on."""
        copy = self._copy(self._function_of(self._members[name]))
        copy.__qualname__ = f"sliced.{copy.__qualname__}"
        copy.__globals__[slicing.REQUEST] = request
        return register_jitable(**_options_for(copy))(copy)

    def _function_of(self, member: Any) -> Any:
        if isinstance(member, staticmethod):
            inner = self._cloned(member.__func__, [])
            return lambda self, *arguments: inner(*arguments)
        function = member.fget if isinstance(member, property) else member
        function = getattr(function, "__func__", function)
        return getattr(function, "py_func", function)

    def _attach(self, name: str, member: Any) -> None:
        is_method = isinstance(member, FunctionType | staticmethod | classmethod | Dispatcher)
        if not (is_method or isinstance(member, property)):
            return
        function = self._copy(self._function_of(member))

        def choose(*arguments: Any, **options: Any) -> Any:
            return function

        vars(choose)["__signature__"] = inspect.signature(function)
        attach = overload_method if is_method else overload_attribute
        attach(self._type, name, strict=False, jit_options=_options_for(function))(choose)

    def _cloned(self, value: Any, names: list[str]) -> Any:
        """What compiled code is to see in place of a global. `names` are those used beside it."""
        if isinstance(value, ModuleType | type):
            return self._namespace(value, names)
        function = value.py_func if isinstance(value, Dispatcher) else value
        if not isinstance(function, FunctionType):
            return value
        if id(value) in self._clones:
            return self._clones[id(value)][1]
        if not is_users(function.__globals__.get("__name__"), self._home):
            return value
        jit = _jit_for(value)
        self._copy(function, lambda copy: self._keep(value, jit(copy)))
        clone = self._clones[id(value)][1]
        if isinstance(value, Dispatcher) and not value._can_compile:
            for signature in value.nopython_signatures:
                clone.compile(signature)
            clone.disable_compile()
        return clone

    def _keep(self, value: object, clone: object) -> None:
        self._clones[id(value)] = (value, clone)

    def _namespace(self, value: ModuleType | type, names: list[str]) -> Any:
        """A module or a class of the user's, as a module of clones."""
        is_module = isinstance(value, ModuleType)
        if not is_users(value.__name__ if is_module else value.__module__, self._home):
            return value
        if isinstance(value, type) and (type(value) is not type or _is_native(value)):
            return value
        if id(value) not in self._clones:
            self._keep(value, ModuleType(f"{value.__name__}{self._code_hash}"))
        clone = self._clones[id(value)][1]
        for name in names:
            if hasattr(value, name) and not name.startswith("__") and name not in vars(clone):
                vars(clone)[name] = None  # Modules may refer to each other.
                vars(clone)[name] = self._cloned(getattr(value, name), names)
        return clone

    def _copy(
        self, function: FunctionType, announce: Callable[[FunctionType], None] | None = None
    ) -> FunctionType:
        """A copy that sees clones. It is announced before they are made, as they may call it."""
        cells = {name: CellType() for name in function.__code__.co_freevars}
        copy = FunctionType(
            function.__code__,
            {"__name__": __name__, "__builtins__": __builtins__, costs.NOTES: self.costs},
            function.__name__,
            function.__defaults__,
            tuple(cells.values()),
        )
        copy.__kwdefaults__ = function.__kwdefaults__
        # Machine code is linked by name, so other code must never bear the same one.
        copy.__qualname__ = f"{function.__qualname__}{self._code_hash}"
        if announce:
            announce(copy)
        names = introspection.names_in(function)
        for name, value in introspection.globals_of(function).items():
            copy.__globals__[name] = self._cloned(value, names)
        for name, value in introspection.cells_of(function).items():
            cells[name].cell_contents = self._cloned(value, names)
        return copy


def _is_native(kind: type) -> bool:
    return issubclass(kind, tuple | BaseException)


def _jit_for(value: Any) -> Any:
    # Only a dispatcher can call itself.
    if isinstance(value, Dispatcher):
        options = {**value.targetoptions, "_nrt": True, "pipeline_class": ErrorLocatingCompiler}
        return functools.partial(numba.jit, locals=value.locals, **options)
    if value.__name__ in introspection.names_in(value):
        return functools.partial(numba.njit, _nrt=True, pipeline_class=ErrorLocatingCompiler)
    return register_jitable(**_options_for(value))


def _options_for(function: FunctionType) -> dict[str, Any]:
    is_apart = _NEEDING_PYTHON.intersection(introspection.names_in(function))
    return {**_OPTIONS, "pipeline_class": ErrorLocatingCompiler if is_apart else InliningCompiler}
