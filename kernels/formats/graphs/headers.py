"""Finding a table's header, whatever its wording.

A header's titles name no vertex, so read as a row it would be an edge that touches no other. Such
a row is a header if its words or the cells below it say so, and otherwise the user is told.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Final

from treeswarm.kernels.formats.graphs import titles
from treeswarm.kernels.formats.graphs.context import Context
from treeswarm.kernels.formats.graphs.graph import Graph, shown
from treeswarm.kernels.formats.graphs.rows import (
    MAX_TITLE_LINES,
    SAMPLE_LINES,
    BadLineError,
    Row,
    column,
    counts_rows,
    is_number,
)

CHOICE: Final = (
    "Give `--format header` if it is a header, or `--format no-header` if it is an edge."
)


def find_header(rows: Sequence[Row], context: Context) -> int | None:
    """The header's place among the rows."""
    if context.format in ("edges", "no-header", "indexed"):
        return None
    if context.format == "header":
        width = Counter(len(row.fields) for row in rows[:SAMPLE_LINES]).most_common(1)[0][0]
        return next(at for at, row in enumerate(rows) if len(row.fields) >= min(width, 2))
    top = range(min(len(rows), 2 * MAX_TITLE_LINES + 1))
    for at in top:
        if titles.known_pair(rows[at].fields):
            return at if _is_known_header(rows, at, sure=bool(context.format)) else None
    return next((at for at in reversed(top) if _is_header(rows, at, context)), None)


def _is_known_header(rows: Sequence[Row], at: int, sure: bool) -> bool:
    row = rows[at]
    found = titles.known_pair(row.fields)
    assert found
    pair, columns = found
    words = {row.fields[place] for place in columns}
    recurs = any(
        not words.isdisjoint(other.fields) and other.fields != row.fields for other in rows
    )
    follows_edge = any(len(above.fields) == len(row.fields) for above in rows[:at])
    if pair in titles.PAIRS_OR_NAMES:
        is_repeated = sum(other.fields == row.fields for other in rows) > 1
        return not (recurs or follows_edge or is_repeated or len(rows) == 1)
    if sure:
        return not follows_edge
    if recurs or (follows_edge and not _is_title(rows, at)):
        doubt = "its words come up again" if recurs else "a row above it could be an edge"
        raise BadLineError(row.line, f"this looks like a header, but {doubt}. {CHOICE}")
    return True


def _is_title(rows: Sequence[Row], end: int) -> bool:
    """Whether the rows above a header share no word with each other or with the table."""
    above = [word for row in rows[:end] for word in {*row.fields} if word and not is_number(word)]
    words = set(above)
    wide = [row for row in rows[:end] if len(row.fields) == len(rows[end].fields)]
    if any(all(map(is_number, row.fields)) for row in wide):
        return False
    return not wide or (
        len(rows) - end > 2
        and len(words) == len(above)
        and all(words.isdisjoint(row.fields) for row in rows[end + 1 :])
    )


def _is_header(rows: Sequence[Row], at: int, context: Context) -> bool:
    cells, below = rows[at].fields, rows[at + 1 : at + 1 + SAMPLE_LINES]
    words = [cell for cell in cells if cell]
    if len(words) < 2 or not below:
        return False
    if max(len(row.fields) for row in below) < 2:
        return (
            at == 0 and len(below) > 2 and all(map(titles.is_usual, words)) and not _recurs(rows, 0)
        )
    if words == list(map(str, range(len(words)))):  # pandas numbers the columns that have no name.
        has_index = not cells[0] and counts_rows(below)
        return at == 0 and (has_index or not any(map(is_number, _names_in(below))))
    if any(map(is_number, words)) or len(cells) > max(len(row.fields) for row in below) + 3:
        return False
    over_numbers = [place for place, cell in enumerate(cells) if cell and _is_numeric(below, place)]
    if any(titles.is_attribute(cells[place]) for place in over_numbers) and len(words) > 2:
        return _is_title(rows, at)
    is_worded = titles.is_worded(cells) and not _is_like_rows(cells, below)
    if len(below) < 2 and not (over_numbers or any(map(titles.is_prerequisite, cells))):
        return False
    has_index = not cells[0] and bool(below[0].fields[0]) and counts_rows(below)
    if not (is_worded or has_index or len(over_numbers) > 1 or max(over_numbers, default=0) > 1):
        return False
    if _recurs(rows, at) or not _is_title(rows, at):
        return False
    if not is_worded and len(cells) == 2:
        if len(below) < 2:
            return False
        context.warn(f"Line {rows[at].line} is taken for a header, as numbers follow it. {CHOICE}")
    return True


def _names_in(rows: Sequence[Row]) -> list[str]:
    return [name for row in rows for name in row.fields[:2]]


def _is_numeric(rows: Sequence[Row], place: int) -> bool:
    cells = column(rows, place)
    return bool(cells) and all(map(is_number, cells))


def _is_like_rows(cells: Sequence[str], below: Sequence[Row]) -> bool:
    """Whether `v1 v2` or `Task A,Task B` only begins a series of such names."""
    names = set(_names_in(below))
    if any(titles.is_worded(row.fields[:2]) for row in below if row.fields != cells):
        return True
    if re.fullmatch(r"\w\d", cells[0]) and _shape(cells[0]) in map(_shape, names):
        return True
    stem = cells[0][:-1]
    return stem == cells[1][:-1] and any(name.startswith(stem) for name in names - {*cells})


def _recurs(rows: Sequence[Row], at: int) -> bool:
    cells = rows[at].fields
    words = set(cells) - {""}
    return any(
        not words.isdisjoint(row.fields) and row.fields != cells for row in rows[at:]
    ) or any(
        len(row.fields) == len(cells) and not words.isdisjoint(row.fields) for row in rows[:at]
    )


def _shape(name: str) -> str:
    """A name's kinds of characters: "Aa 0" for "Room 12"."""
    kinds = (
        "0" if c.isdigit() else "A" if c.isupper() else "a" if c.isalpha() else c for c in name
    )
    return re.sub(r"(.)\1+", r"\1", "".join(kinds))


def question_first_edge(graph: Graph, top: Row, has_commas: bool, context: Context) -> None:
    """Tell the user if the first row of a table, taken for an edge, may be its header."""
    if context.format not in (None, "csv"):
        return
    if len(graph.edges) < 2:
        if all(map(titles.is_usual, top.fields)):
            context.warn(f"Line {top.line} is taken for the only edge. {CHOICE}")
    elif top.fields in (["0", "1"], ["0", "1", "2"]) and has_commas:
        _question_numbers(graph, top.line, context)
    elif len(top.fields) > 1 and not any(is_number(cell) or cell == "{}" for cell in top.fields):
        _question_words(graph, top.line, has_commas, context)


def _question_numbers(graph: Graph, line: int, context: Context) -> None:
    first, *rest = graph.edges
    doubt = f"0 and 1 could be an edge, or the header that pandas writes. {CHOICE}"
    if first in rest:
        context.doubt(line, doubt, likely_wrong=len(set(rest)) == len(rest) > 2)
    elif rest[0][0] not in first or first[::-1] in rest or _adds_orders(first, rest, context):
        context.doubt(line, doubt, likely_wrong=False)
    else:  # So begins many an edge list.
        context.remark(f"Line {line}: {doubt}")


def _adds_orders(first: tuple[int, int], rest: list[tuple[int, int]], context: Context) -> bool:
    """Whether 0 is in no other edge, as if the vertices began at 1, and need not come first."""
    tails, heads = map(set, zip(*rest, strict=True))
    return context.directed and first[0] not in tails | heads and tails - heads != {first[1]}


def _question_words(graph: Graph, line: int, has_commas: bool, context: Context) -> None:
    first, *rest = graph.edges
    if any(tail in first or head in first for tail, head in rest):
        return
    ends = [graph.names[vertex] for vertex in first]
    others = [name for name in graph.names[:SAMPLE_LINES] if name not in ends]
    is_odd = {*map(_shape, ends)}.isdisjoint(map(_shape, others)) or (
        min(map(len, ends)) > 2 * max(map(len, others))
    )
    stems = {name[:-1] for name in others}
    are_words = all(re.fullmatch(r"\D{3,}", name) and name[:-1] not in stems for name in ends)
    is_rest_joined = len(rest) > 1 and _components(graph) == 2
    if not (is_odd or is_rest_joined or (has_commas and are_words)):
        return
    # Without this row the graph would be connected, and with it there is no spanning tree.
    spoils_trees = are_words and has_commas and not context.directed
    context.doubt(
        line,
        f"{' and '.join(map(shown, ends))} are in no other row, so this could be an edge or a "
        f"header. {CHOICE}",
        likely_wrong=is_rest_joined and len(rest) > 2 and (is_odd or spoils_trees),
    )


def _components(graph: Graph) -> int:
    parents = list(range(len(graph.names)))

    def root(vertex: int) -> int:
        while parents[vertex] != vertex:
            parents[vertex] = vertex = parents[parents[vertex]]
        return vertex

    for tail, head in graph.edges:
        parents[root(tail)] = root(head)
    return sum(parent == vertex for vertex, parent in enumerate(parents))
