"""Reading a function: the names that it uses, its bytecode, and its syntax."""

import ast
import dis
import functools
import importlib.util
import itertools
import linecache
import warnings
from collections.abc import Iterator
from types import CodeType, FunctionType
from typing import Any, Final

_UNREAD: Final = frozenset({"ctx", "kind", "type_comment", "annotation", "returns"})


def nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


def names_in(function: FunctionType) -> list[str]:
    """Every global and attribute that it names."""
    return sorted({name for code in nested(function.__code__) for name in code.co_names})


def texts_in(function: FunctionType) -> list[str]:
    constants = (each for code in nested(function.__code__) for each in code.co_consts)
    return [each for each in constants if isinstance(each, str)]


def globals_of(function: FunctionType) -> dict[str, Any]:
    names = {
        instruction.argval
        for code in nested(function.__code__)
        for instruction in dis.get_instructions(code)
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME")
    }
    known = function.__globals__
    return {name: known[name] for name in sorted(names) if name in known}


def cells_of(function: FunctionType) -> dict[str, Any]:
    """The values that it closes over, but for any that are not yet set."""
    cells = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            cells[name] = cell.cell_contents
        except ValueError:
            continue
    return cells


def imports_in(function: FunctionType) -> Iterator[str]:
    """The modules that its body imports."""
    package = function.__globals__.get("__package__")
    for code in nested(function.__code__):
        steps = [each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG"]
        for level, instruction in zip(steps, steps[2:], strict=False):
            if instruction.opname == "IMPORT_NAME" and (package or not level.argval):
                yield importlib.util.resolve_name("." * level.argval + instruction.argval, package)


def constants_returned(function: FunctionType) -> list[object]:
    """Those that it can return as they are written; falling off the end returns None."""
    pairs = itertools.pairwise(dis.get_instructions(function))
    last = [one for one, following in pairs if following.opname == "RETURN_VALUE"]
    last += (each for each in dis.get_instructions(function) if each.opname == "RETURN_CONST")
    return [each.argval for each in last if each.opname in ("LOAD_CONST", "RETURN_CONST")]


def line_of_return(function: FunctionType) -> int:
    """The line of its `return`, or of its `def` if it has several."""
    returns = (each for each in dis.get_instructions(function) if each.opname.startswith("RETURN"))
    lines = {each.positions.lineno for each in returns if each.positions}
    return (lines.pop() if len(lines) == 1 else None) or function.__code__.co_firstlineno


def bytecode_of(value: object) -> str:
    """What a code object does, in this version of Python."""
    if isinstance(value, frozenset):
        return repr(sorted(map(bytecode_of, value)))
    if not isinstance(value, CodeType):
        return repr(value)
    counts = (value.co_argcount, value.co_kwonlyargcount)
    names = (value.co_names, value.co_varnames, value.co_freevars)
    constants = ", ".join(map(bytecode_of, value.co_consts))
    return f"{value.co_code.hex()} {value.co_exceptiontable.hex()} {counts} {names} [{constants}]"


def syntax_of(
    function: FunctionType, any_lambda: bool = False, in_cells: bool = False
) -> str | None:
    """Its source without comments, docstrings, annotations or layout, the same in every version
    of Python. None if the source is not at hand, or was edited after it was imported; or,
    unless `any_lambda`, if two functions start on its line; or, unless `in_cells`, if a notebook
    compiled it to other bytecode than a file would."""
    code = function.__code__
    linecache.checkcache(code.co_filename)
    try:
        starting_at, compiled = _parsed(source := "".join(linecache.getlines(code.co_filename)))
    except (SyntaxError, ValueError):
        return None
    key = code.co_firstlineno, bytecode_of(code)
    if key not in compiled and not (in_cells and key in _compiled_as_a_cell(source)):
        return None
    found = starting_at.get(code.co_firstlineno, [])
    if any_lambda and len(found) > 1:
        found = [node for node in found if getattr(node, "name", "<lambda>") == code.co_name]
        if code.co_name == "<lambda>":
            found = [max(found, key=lambda node: _fit(node.body, code))]
    return _spelled(found[0]) if len(found) == 1 else None


def _fit(body: Any, code: CodeType) -> tuple[int, tuple[int, int]]:
    """How many instructions lie in a lambda's body; in a tie, the innermost starts last."""
    start, end = (body.lineno, body.col_offset), (body.end_lineno, body.end_col_offset)
    spans = (((a, b), (c, d)) for a, c, b, d in code.co_positions() if None not in (a, b, c, d))
    return sum(start <= first and last <= end for first, last in spans), start


@functools.lru_cache(maxsize=32)
def _parsed(source: str) -> tuple[dict[int | None, list[Any]], set[tuple[int, str]]]:
    with warnings.catch_warnings(action="ignore"):  # The import has given them once.
        tree = ast.parse(source)
        codes = _codes_in(tree)
    starting_at: dict[int | None, list[Any]] = {}
    for node in filter(_first_line, ast.walk(tree)):
        starting_at.setdefault(_first_line(node), []).append(node)
    return starting_at, codes


@functools.lru_cache(maxsize=32)
def _compiled_as_a_cell(source: str) -> set[tuple[int, str]]:
    """One statement at a time. A call such as `np.zeros()` is compiled in another way if the
    compiler has not seen the import."""
    with warnings.catch_warnings(action="ignore"):
        statements = ast.parse(source).body
        return set().union(*(_codes_in(ast.Module([each], [])) for each in statements))


def _codes_in(tree: ast.Module) -> set[tuple[int, str]]:
    try:
        codes = nested(compile(tree, "", "exec", dont_inherit=True))
    except SyntaxError:  # As with a cell's `await`.
        return set()
    return {(code.co_firstlineno, bytecode_of(code)) for code in codes}


def _first_line(node: ast.AST) -> int | None:
    if isinstance(node, ast.FunctionDef):
        return min([node.lineno, *(each.lineno for each in node.decorator_list)])
    return node.lineno if isinstance(node, ast.Lambda) else None


def _spelled(node: object) -> str:
    # Not `ast.dump`, which changes whenever a version of Python adds a field that is empty here.
    if isinstance(node, list):
        return f"[{' '.join(_spelled(item) for item in node if not _is_docstring(item))}]"
    if not isinstance(node, ast.AST):
        return ascii(node)
    fields = (
        f"{name}={_spelled(value)}"
        for name, value in sorted(ast.iter_fields(node))
        if name not in _UNREAD and value is not None and value != []
    )
    return f"{type(node).__name__}({' '.join(fields)})"


def _is_docstring(node: object) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
