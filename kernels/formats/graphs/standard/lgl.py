"""LGL: a line `# vertex`, and under it a line for each neighbour, perhaps with a weight."""

from treeswarm.kernels.formats.graphs.standard.builder import (
    GraphBuilder,
    content_lines,
    expected,
    real,
)


def parse(text: str, directed: bool) -> GraphBuilder:
    graph = GraphBuilder("LGL", "LGL has no directions; save the graph as an edge list.")
    tail = None
    for line, content in content_lines(text):
        is_tail = content.startswith("#")
        fields = content.removeprefix("#").split()
        if not 1 <= len(fields) <= 2 - is_tail or (tail is None and not is_tail):
            raise expected(line, "`# VERTEX`, or under it `NEIGHBOUR WEIGHT`", content)
        if fields[0] not in graph.labels:
            graph.add_vertex(line, fields[0])
        if is_tail:
            tail = fields[0]
            continue
        graph.add_edge(line, tail, fields[0], False)
        if len(fields) == 2:
            real(line, fields[1])
            graph.weighted = True
    return graph
