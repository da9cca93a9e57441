"""Undirected graphs whose files give an edge in both directions."""

from collections import Counter
from collections.abc import Sequence

from treeswarm.kernels.formats.graphs.context import Context
from treeswarm.kernels.formats.graphs.graph import Edge, Graph
from treeswarm.kernels.formats.graphs.rows import Reading, counted


def is_both_ways(edges: Sequence[Edge]) -> bool:
    """Whether each edge comes as often one way as the other, and not all are loops."""
    first = next((edge for edge in edges if edge[0] != edge[1]), None)
    if first is None or first[::-1] not in edges:
        return False
    counts = Counter(edges)
    return all(counts[head, tail] == count for (tail, head), count in counts.items())


def fold(reading: Reading, context: Context) -> Reading:
    """Take two directions for one edge, in a format where that is the custom."""
    edges = reading.graph.edges
    if context.directed or not is_both_ways(edges):
        return reading
    context.remark("It gives each edge both ways, which counts as one edge.")
    return _only(reading, [at for at, (tail, head) in enumerate(edges) if tail <= head])


def simplify(reading: Reading, context: Context) -> Reading:
    """Keep the first edge between any two vertices."""
    first: dict[Edge, int] = {}
    for at, edge in enumerate(reading.graph.edges):
        first.setdefault(edge if context.directed else (min(edge), max(edge)), at)
    context.remark(f"Dropped {counted(len(reading.graph.edges) - len(first), 'repeated edge')}.")
    return _only(reading, list(first.values()))


def note_repeats(graph: Graph, context: Context) -> None:
    """Repeated edges change the count only in an undirected graph."""
    if context.directed:
        return
    size = len(graph.names)
    pairs = [a * size + b if a < b else b * size + a for a, b in graph.edges if a != b]
    repeats = len(pairs) - len(set(pairs))
    choice = "To count only one edge between two vertices, give `--format simple`."
    if repeats and is_both_ways(graph.edges):
        context.warn(f"Every edge is given both ways, which counts as two edges. {choice}")
    elif repeats:
        context.remark(f"It has {counted(repeats, 'repeated edge')}. {choice}")


def _only(reading: Reading, kept: Sequence[int]) -> Reading:
    graph = Graph(reading.graph.names, tuple(reading.graph.edges[at] for at in kept))
    return reading._replace(graph=graph, lines=[reading.lines[at] for at in kept])
