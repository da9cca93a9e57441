"""Edge lists with the rules of the programs that they are for: KONECT and tsort."""

import re
from collections.abc import Sequence
from typing import Final

from treeswarm.kernels.formats.graphs.context import Context
from treeswarm.kernels.formats.graphs.graph import MAX_EDGES, shown
from treeswarm.kernels.formats.graphs.names import read_pairs
from treeswarm.kernels.formats.graphs.rows import BadLineError, Line, Reading, Row, counted

_KONECT: Final = re.compile(r"%\s*(sym|asym|bip)\s+\w+\s*")
_KONECT_SIZE: Final = re.compile(r"%\s*(\d{1,18})\s+(\d{1,18})\s+(\d{1,18})\s*")


def is_konect(comments: Sequence[Line]) -> bool:
    return bool(comments and comments[0].number == 1 and _KONECT.fullmatch(comments[0].text))


def read_konect(rows: Sequence[Row], comments: Sequence[Line], context: Context) -> Reading:
    is_bipartite = comments[0].text.lstrip("% \t").startswith("bip")
    pairs = [Row(line, fields[:2]) for line, fields in rows]
    if is_bipartite:
        context.remark("Its two sides are numbered apart, so their names begin with L and R.")
        pairs = [Row(line, list(map(str.__add__, "LR", fields))) for line, fields in pairs]
    if any(len(row.fields) > 2 for row in rows):
        context.remark("Weights and times are ignored.")
    reading = read_pairs(pairs, "KONECT", context)
    if size := _KONECT_SIZE.fullmatch(comments[1].text if len(comments) > 1 else ""):
        edges, left, right = map(int, size.groups())
        vertices = left + right * is_bipartite
        if (vertices, edges) != (len(reading.graph.names), len(rows)):
            context.warn(
                f"Line {comments[1].number} promises {counted(vertices, 'vertex', 'vertices')} "
                f"and {counted(edges, 'edge')}, but only what the rows hold is read."
            )
    return reading


def read_tsort(lines: Sequence[Line], context: Context) -> Reading:
    """Names in pairs, however they are spread over lines. A name paired with itself is no edge."""
    words = []
    for number, text in lines:
        words += [(number, word) for word in text.split(maxsplit=2 * MAX_EDGES)]
        if len(words) > 2 * MAX_EDGES:
            raise BadLineError(number, f"a graph has at most {MAX_EDGES:,} edges")
    if len(words) % 2:
        raise BadLineError(words[-1][0], "tsort takes names in pairs, but one is left over")
    pairs = zip(words[::2], words[1::2], strict=True)
    rows = (Row(line, [a] if a == b else [a, b]) for (line, a), (_, b) in pairs)
    return read_pairs(rows, "tsort's pairs", context)


def note_tsort_loops(reading: Reading, context: Context) -> None:
    loops = (at for at, (tail, head) in enumerate(reading.graph.edges) if tail == head)
    if (at := next(loops, None)) is not None:
        name = shown(reading.graph.names[reading.graph.edges[at][0]])
        context.warn(
            f"Line {reading.lines[at]} is taken for an edge from {name} to itself. If it only "
            "declares a vertex, as it does for tsort, give `--format tsort`."
        )
