"""Writing each tree as a line: its edges in the file's order, such as `a-b b-c#2`."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, Final, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types

from treeswarm.kernels.contract import Steps
from treeswarm.kernels.engine.output import Words, end_line, keep_lines, lines_end, words_of
from treeswarm.kernels.engine.steps import Bytes, Integers, Tally, routine, step
from treeswarm.kernels.families.spanning_trees.building import TREES
from treeswarm.kernels.families.spanning_trees.enumeration import (
    Enumeration,
    SpanningTreeState,
    ascend,
    children,
    descend,
    finisher,
    visit,
)
from treeswarm.kernels.families.spanning_trees.masks import variable, vector_pointer
from treeswarm.kernels.formats.graphs.graph import Graph, shown_names
from treeswarm.kernels.jit.bits import WORD, trailing_zeros
from treeswarm.kernels.jit.simd import Lowering, instruction, keep_compact

FINISH_BYTES: Final = 1 << 18  # The most that one call of `finish` writes.
PIECE_BYTES: Final = 16


class Page(NamedTuple):
    """Edges have the problem's numbers here."""

    spellings: Words  # for each edge, with its space; and a piece of padding
    marked: Integers  # a bit for each edge; all clear between lines


@instruction
def copy_piece(typing: Any, source: Any, start: Any, target: Any, end: Any) -> Lowering:
    piece = ir.VectorType(ir.IntType(8), PIECE_BYTES)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        read_at = vector_pointer(context, builder, source, values[0], values[1], piece)
        write_at = vector_pointer(context, builder, target, values[2], values[3], piece)
        builder.store(builder.load(read_at, align=1), write_at, align=1)

    return types.void(source, types.int64, target, types.int64), emit


@step
def mark(search: SpanningTreeState, edge: int) -> None:
    source = np.uint64(search.graph.source[np.uint64(edge)])
    search.page.marked[source // np.uint64(WORD)] |= 1 << np.int64(source % np.uint64(WORD))


@step
def put_edge(lines: Bytes, end: int, spellings: Words, edge: int) -> int:
    """Copy in whole pieces: most edges take one, so their lengths cost no mispredicted branch."""
    start = spellings.starts[np.uint64(edge)]
    length: int = spellings.starts[np.uint64(edge + 1)] - start
    for offset in range(0, length, PIECE_BYTES):
        copy_piece(spellings.text, start + offset, lines, end + offset)
    return end + length


@routine
def write_tree(search: SpanningTreeState, depth: int, tally: Tally, rest: int) -> None:
    """Write the path's edges and those of a mask. Marking sorts them, so that a tree reads the
    same wherever the path ends and the minor begins."""
    keep_compact()
    for vertex in range(depth):
        mark(search, search.path.chosen[vertex])
    while rest:
        mark(search, search.minor.edge[trailing_zeros(rest)])
        rest &= rest - 1
    page = search.page
    start = end = lines_end(tally)
    for word in range(len(page.marked)):
        edges, page.marked[word] = page.marked[word], 0
        while edges:
            end = put_edge(tally.lines, end, page.spellings, word * WORD + trailing_zeros(edges))
            edges &= edges - 1
    keep_lines(tally, end_line(tally.lines, start, end))


@step
def line_work(search: SpanningTreeState) -> int:
    return 1 + (search.graph.top + len(search.page.marked) // 4) // 4


@step
def write_batch(search: SpanningTreeState, depth: int, tally: Tally, size: int) -> int:
    for tree in range(TREES, TREES + size):
        write_tree(search, depth, tally, search.yard.masks[tree])
    return size * line_work(search)


@step
def visit_and_write(search: SpanningTreeState, depth: int, tally: Tally) -> int:
    work = visit(search, depth, tally)
    if depth == search.graph.top:
        write_tree(search, depth, tally, variable(0))
        work += line_work(search)
    return work


class Listing(Enumeration):
    steps = Steps(children, descend, visit_and_write, ascend, finisher(write_batch), lists=True)

    def __init__(self, graph: Graph) -> None:
        super().__init__(graph)
        self._spellings = words_of([*_spell(graph), " " * PIECE_BYTES])
        longest = np.sort(np.diff(self._spellings.starts)[:-1])[::-1][: self.graph.top]
        self._line_room = int(longest.sum()) + PIECE_BYTES
        self.line_bytes = max(self._line_room, FINISH_BYTES)

    def root(self) -> SpanningTreeState:
        page = Page(self._spellings, np.zeros(len(self._spellings.starts) // WORD + 1, np.int64))
        most_trees = self.line_bytes // self._line_room + 0.5  # The forecast is not exact.
        return super().root()._replace(most_trees=most_trees, page=page)


def _spell(graph: Graph) -> Iterator[str]:
    names = [_set_apart(name) for name in shown_names(graph)]
    pairs = [(min(edge), max(edge)) for edge in graph.edges]
    copies, seen = Counter(pairs), Counter[tuple[int, int]]()
    for (tail, head), pair in zip(graph.edges, pairs, strict=True):
        seen[pair] += 1
        yield f"{names[tail]}-{names[head]}" + (f"#{seen[pair]} " if copies[pair] > 1 else " ")


def _set_apart(shown: str) -> str:
    """Quote a name that could be taken for part of an edge's own spelling."""
    if shown.startswith('"') or not ("-" in shown or "#" in shown):
        return shown
    return '"' + shown.replace("\\", "\\\\") + '"'
