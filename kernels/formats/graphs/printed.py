"""Lists of edges as Python, numpy, JSON and Mathematica print them: `[(1, 2), (2, 3)]`."""

import re
from collections.abc import Sequence
from typing import Final, NamedTuple

from treeswarm.kernels.formats.graphs.graph import MAX_EDGES
from treeswarm.kernels.formats.graphs.rows import SPACES, BadLineError, Line, Row, fields_of

MAX_DEPTH: Final = 8
MAX_VALUES: Final = 4 * MAX_EDGES

_OPENING: Final = re.compile(r"\s*(?:\w+\s*=\s*)?(?:(?:[\w.]*array|\w*Edge\w*View)\()?[(\[{]")
_R_HEADER: Final = re.compile(r"(?:\s*+\[,\d+\])++\s*")
_SCIPY_ENTRY: Final = re.compile(r"  \(\d++, \d++\)\t(?:[-+.\de]++|True)")
_WRAPPER: Final = re.compile(r"^\s*(?:\w+\s*=\s*)?(?:[\w.]*array|\w*Edge\w*View)?")
_NUMPY: Final = re.compile(r"np\.\w+\(([^()]*)\)|,\s*dtype=[^()]*")
_TOKEN: Final = re.compile(
    r"""[(\[]([^()\[\]{}'":]*+)[)\]]|([(\[{])|([)\]}])|'([^']*+)'|"([^"]*+)"|([^\s,;()\[\]{}:]+|:)"""
)


class Group(NamedTuple):
    line: int
    items: list["str | Group"]


class Printed(NamedTuple):
    rows: list[Row]
    is_adjlist: bool


def parse_printed(lines: Sequence[Line]) -> Printed | None:
    """The rows of a printed list or dictionary; None if the lines are something else."""
    if _R_HEADER.fullmatch(lines[0].text) and len(lines) > 1:
        return Printed(list(map(_row_of_r, lines[1:])), is_adjlist=False)
    if _SCIPY_ENTRY.fullmatch(lines[-1].text):  # It would pass for a tuple's edge to a number.
        raise BadLineError(
            lines[-1].number,
            "this looks like scipy's print of a sparse matrix, which may leave entries out. Save "
            "it with `scipy.io.mmwrite`. If it is an edge between two names, give `--format csv`.",
        )
    if not _OPENING.match(lines[0].text) or _has_tuples_as_names(lines):
        return None
    is_closed = lines[-1].text.rstrip(" \t,;").endswith((")", "]", "}"))
    if not is_closed and not lines[0].text.lstrip().startswith(("[[", "[(")):
        return None
    first = Line(lines[0].number, _WRAPPER.sub("", lines[0].text))
    items = _parse([first, *lines[1:]])
    if not all(isinstance(item, Group) for item in items):
        return None
    while len(items) == 1 and isinstance(outer := items[0], Group):
        if outer.items[1:2] == [":"]:
            return Printed(_adjacency(outer), is_adjlist=True)
        if not all(isinstance(item, Group) for item in outer.items):
            break
        items = outer.items
    if not items:
        raise BadLineError(first.number, "the graph is empty")
    return Printed([_row(item) for item in items if isinstance(item, Group)], is_adjlist=False)


def _has_tuples_as_names(lines: Sequence[Line]) -> bool:
    """Whether the lines are like `(0, 0) (0, 1) {}`, and not a list that is wrapped."""
    name = r"(?:\([^()]*+\)|\[[^\[\]]*+\])"
    edge = re.compile(rf"\s*{name}[\s,;]++{name}(?:[\s,;]++[^\s,;(\[].*)?\s*")
    if len(lines) > 1 and re.match(rf"\s*{name}", lines[0].text):
        spaced = re.compile(rf"\s*{name}\s++{name}")
        if any(spaced.match(line.text) for line in lines):
            return True
    return any(edge.fullmatch(line.text) for line in lines[: min(len(lines) - 1, 9) or 1])


def _row_of_r(line: Line) -> Row:
    label, *fields = fields_of(line, SPACES)
    if not re.fullmatch(r"\[\d+,\]", label) or not fields:
        raise BadLineError(line.number, "expected a row of R's matrix, such as `[1,] 2 4`")
    return Row(line.number, fields)


def _parse(lines: Sequence[Line]) -> list[str | Group]:
    stack, values = [Group(0, [])], 0
    for number, text in lines:
        if _is_too_long(text, values):
            raise _too_long(number)
        plain = _NUMPY.sub(r"\1", text) if "np." in text or "dtype" in text else text
        for token in _TOKEN.finditer(plain):
            kind = token.lastindex or 0
            if kind == 1:
                words = token[1].replace(",", " ").split()
                stack[-1].items.append(Group(number, [*words]))
                values += len(words)
            elif kind == 2:
                stack.append(Group(number, []))
            elif kind > 3:
                stack[-1].items.append(token[kind])
            elif len(stack) > 1:
                group = stack.pop()
                stack[-1].items.append(group)
            else:
                raise BadLineError(number, "this bracket closes none")
            values += 1
            if len(stack) > MAX_DEPTH:
                raise BadLineError(number, "these brackets are too deep for a list of edges")
            if values > MAX_VALUES or len(stack[-1].items) > MAX_EDGES:
                raise _too_long(number)
        if "..." in text and re.search(r"(?:^|[\s,])\.\.\.(?:$|[\s,])", text):
            raise BadLineError(number, "`...` stands for rows that were left out in printing")
    if len(stack) > 1:
        raise BadLineError(stack[-1].line, "this bracket is not closed: the file seems cut off")
    return stack[0].items


def _is_too_long(text: str, values: int) -> bool:
    """Tell a long line's size without parsing it. Tuples as names put three groups in an edge."""
    groups = text.count("), (") + text.count("], [")
    per_edge = 3 if "))" in text else 1
    return text.count(",") + values > MAX_VALUES or groups >= per_edge * MAX_EDGES


def _too_long(line: int) -> BadLineError:
    return BadLineError(
        line, f"a printed list has at most {MAX_EDGES:,} edges and {MAX_VALUES:,} values"
    )


def _row(group: Group) -> Row:
    return Row(group.line, [_name(item) for item in group.items] or [""])


def _name(item: str | Group) -> str:
    if isinstance(item, str):
        return item
    if not item.items or ":" in item.items:
        return "{}"  # an edge's attributes
    return f"({', '.join(map(_name, item.items))})"


def _adjacency(dictionary: Group) -> list[Row]:
    rows, items = [], dictionary.items
    for at in range(0, len(items), 3):
        entry = items[at : at + 3]
        if len(entry) < 3 or entry[1] != ":" or not isinstance(entry[2], Group):
            raise BadLineError(dictionary.line, "expected a list of neighbours for each vertex")
        neighbours = entry[2].items[:: 3 if ":" in entry[2].items else 1]
        rows.append(Row(entry[2].line, [_name(entry[0]), *map(_name, neighbours)]))
    return rows
