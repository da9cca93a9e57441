"""nauty's graph6 and digraph6."""

import re
from collections.abc import Iterator, Sequence
from typing import Final

from treeswarm.kernels.formats.graphs.graph import Edge
from treeswarm.kernels.formats.graphs.numbered import check_size, numbered_graph
from treeswarm.kernels.formats.graphs.rows import BadLineError, Line, Reading, counted

_GRAPH6: Final = re.compile(r"(?:>>(?:di)?graph6<<)?(&?)(~[?-~]{3}|[?-}])([?-~]*)")


def is_whole_graph6(text: str) -> bool:
    """Whether a text is one line of just the right length, whatever else it may resemble."""
    match = _GRAPH6.fullmatch(text.strip())
    return match is not None and len(match[3]) == _graph6_size(match)[1]


def is_graph6(lines: Sequence[Line]) -> bool:
    """Whether the first line has graph6's letters, and just as many as its size calls for."""
    text = lines[0].text.strip()
    match = _GRAPH6.fullmatch(text)
    if match is None or not all(_GRAPH6.fullmatch(line.text.strip()) for line in lines[1:9]):
        return text.startswith((">>graph6<<", ">>digraph6<<"))
    return len(lines) == 1 or len(match[3]) == _graph6_size(match)[1]


def read_graph6(lines: Sequence[Line]) -> Reading:
    line = lines[0].number
    match = _GRAPH6.fullmatch(lines[0].text.strip())
    if match is None:
        raise BadLineError(line, "this is not graph6, which has only the characters from ? to ~")
    if len(lines) > 1:
        raise BadLineError(lines[1].number, "a graph6 file may hold only one graph")
    (vertices, length), directed, letters = _graph6_size(match), bool(match[1]), match[3]
    if len(letters) != length:
        raise BadLineError(
            line,
            f"as graph6, {counted(vertices, 'vertex', 'vertices')} need {length:,} characters "
            f"after the size, not {len(letters):,}. For a single vertex, give `--format edges`.",
        )
    bits = _bits(letters)
    check_size(line, vertices, bits.count("1"))
    edges = list(_graph6_edges(bits, vertices, directed))
    remarks = ["Each edge runs from its lower vertex to its higher."] * (not directed)
    taken_for = "digraph6" if directed else "graph6"
    return Reading(numbered_graph(vertices, 0, edges), [line] * len(edges), taken_for, remarks)


def _bits(letters: str) -> str:
    return letters.translate({63 + value: f"{value:06b}" for value in range(64)})


def _graph6_size(match: re.Match[str]) -> tuple[int, int]:
    """The number of vertices, and of the characters that their matrix takes."""
    vertices = int(_bits(match[2].removeprefix("~")), 2)
    cells = vertices * vertices if match[1] else vertices * (vertices - 1) // 2
    return vertices, -(-cells // 6)


def _graph6_edges(bits: str, vertices: int, directed: bool) -> Iterator[Edge]:
    start = 0
    for vertex in range(vertices):
        end = start + (vertices if directed else vertex)
        for one in re.finditer("1", bits[start:end]):
            yield (vertex, one.start()) if directed else (one.start(), vertex)
        start = end
