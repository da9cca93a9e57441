"""sparse6, as nauty's formats.txt defines it. It may hold loops and parallel edges."""

import re
from typing import Final

from treeswarm.kernels.formats.graphs.rows import BadLineError
from treeswarm.kernels.formats.graphs.standard.builder import (
    GraphBuilder,
    check_edges,
    content_lines,
    second_graph,
)

_SPARSE6: Final = re.compile(r"(?:>>sparse6<<)?:(?:~~([?-~]{6})|~([?-~]{3})|([?-}]))([?-~]*)")


def parse(text: str, directed: bool) -> GraphBuilder:
    graph = GraphBuilder("sparse6", "sparse6 has no directions, but digraph6 has.")
    lines = content_lines(text, "#")
    line, letters = next(lines, (1, ""))
    match = _SPARSE6.fullmatch(letters)
    if match is None:
        raise BadLineError(line, "this is not sparse6: a colon, then characters from ? to ~")
    if second := next(lines, None):
        raise second_graph(second.number)
    vertices = int(_bits(match[1] or match[2] or match[3]), 2)
    graph.add_numbered(line, vertices, 0)
    ids = list(graph.labels)
    width = max(1, (vertices - 1).bit_length()) + 1
    check_edges(line, 6 * len(match[4]) // width - vertices - 3)
    bits, head = _bits(match[4]), 0
    for start in range(0, len(bits) - width + 1, width):
        head += bits[start] == "1"
        tail = int(bits[start + 1 : start + width], 2)
        if max(tail, head) >= vertices:
            if len(bits) - start >= 6:  # Padding only fills up the last character.
                raise BadLineError(line, f"this names more than its {vertices:,} vertices")
            break
        if tail > head:
            head = tail
        else:
            graph.add_edge(line, ids[tail], ids[head], False)
    return graph


def _bits(letters: str) -> str:
    return letters.translate({63 + value: f"{value:06b}" for value in range(64)})
