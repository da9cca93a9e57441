"""Finding the attributes that a search's steps assign, by reading their bytecode."""

import dis
import inspect
import itertools
from collections.abc import Iterator
from types import FunctionType, ModuleType
from typing import Any, Final

from treeswarm.kernels.user.base import ReverseSearch, Search
from treeswarm.kernels.user.compiling import introspection
from treeswarm.kernels.user.errors import fault_at, is_users
from treeswarm.kernels.user.instances import members_of

_DESCRIBING: Final = ("is_solution", "value", "bound", "solution")
_ASIDE: Final = ("EXTENDED_ARG", "COPY", "NOT_TAKEN")


def assigned_by(search_class: type[Search], step: str) -> set[str]:
    """The attributes that a step assigns, itself or through the code that it calls."""
    return {name for name, _, _ in _assignments(search_class, step)}


def named_by(search_class: type[Search], step: str) -> set[str]:
    """Names that include every attribute that a step can read."""
    functions = [function for function, _ in _functions(search_class, step)]
    readers = introspection.names_in, introspection.texts_in
    return {name for function in functions for read in readers for name in read(function)}


def check_assignments(
    search_class: type[Search], numbers: list[str], has_sums: bool = False
) -> None:
    """Refuses an assignment to one of these attributes in a step that a steal does not repeat."""
    is_reverse = issubclass(search_class, ReverseSearch)
    reason = (
        "the steps of a reverse search must depend on the vertex alone"
        if is_reverse
        else "it is not called on the way to every node; assign it in `descend`"
    )
    for step in (*_DESCRIBING, *["tally"] * has_sums, *("adjacent", "parent") * is_reverse):
        for name, file, line in _assignments(search_class, step):
            if name in numbers:
                raise fault_at(file, line, f"`{step}` cannot assign to `self.{name}`, as {reason}")


def uses_of(search_class: type, step: str) -> Iterator[tuple[str, str, int]]:
    """Each attribute that a step's methods name but for its size, with the file and the line."""
    for function, is_method in _functions(search_class, step):
        code = function.__code__
        instructions = [each for each in dis.get_instructions(code) if each.opname not in _ASIDE]
        for at, each in enumerate(instructions if is_method else ()):
            if each.opname == "LOAD_ATTR" and _loads(instructions[at - 1], code.co_varnames[:1]):
                is_size = (
                    instructions[at - 2].argval == "len" or instructions[at + 1].argval == "shape"
                )
                line = each.positions.lineno if each.positions else None
                if not is_size:
                    yield each.argval, code.co_filename, line or code.co_firstlineno


def _assignments(search_class: type, step: str) -> Iterator[tuple[str, str, int]]:
    """The attribute, the file and the line of each."""
    for function, is_method in _functions(search_class, step):
        yield from _stores(function, is_method)


def _functions(search_class: type, step: str) -> Iterator[tuple[FunctionType, bool]]:
    """The user's functions that a step reaches, and whether each is a method."""
    members, home = members_of(search_class), search_class.__module__
    pending: list[tuple[Any, bool]] = [(members.get(step), True)]
    met = set()
    while pending:
        member, is_member = pending.pop()
        function = _function_in(member)
        if not function or function in met:
            continue
        met.add(function)
        if not is_users(function.__globals__.get("__name__"), home):
            continue
        yield function, is_member and not isinstance(member, staticmethod)
        names = introspection.names_in(function)
        pending += ((members[name], True) for name in names if name in members)
        for value in (
            introspection.globals_of(function) | introspection.cells_of(function)
        ).values():
            is_namespace = isinstance(value, ModuleType | type)
            within = [inspect.getattr_static(value, name, None) for name in names if is_namespace]
            pending += ((each, False) for each in (value, *within))


def _function_in(member: Any) -> FunctionType | None:
    for wrapped in ("fget", "__func__", "py_func"):
        if type(member).__module__.startswith(("builtins", "numba")):
            member = getattr(member, wrapped, member)
    return member if isinstance(member, FunctionType) else None


def _loads(instruction: dis.Instruction, variable: tuple[str, ...]) -> bool:
    loaded = instruction.argval if isinstance(instruction.argval, tuple) else (instruction.argval,)
    return instruction.opname.endswith(("FAST", "DEREF", "BORROW")) and loaded[-1:] == variable


def _stores(function: FunctionType, is_method: bool) -> Iterator[tuple[str, str, int]]:
    """A method may also assign the fields of a record. Elsewhere any variable may hold `self`."""
    own = function.__code__.co_varnames[:1]
    for code in introspection.nested(function.__code__):
        instructions = [each for each in dis.get_instructions(code) if each.opname not in _ASIDE]
        read = set()  # `self.x += 1` reads the attribute first, and names `self` only then.
        for before, each in itertools.pairwise(instructions):
            is_own = _loads(before, own)
            if each.opname == "LOAD_ATTR" and is_own:
                read.add(each.argval)
            is_augmented = before.opname == "SWAP" and each.argval in read
            if each.opname == "STORE_ATTR" and (is_own or is_augmented or not is_method):
                line = each.positions.lineno if each.positions else None
                yield each.argval, code.co_filename, line or code.co_firstlineno
