"""The Trivial Graph Format: a line for each vertex, a line with `#`, and a line for each edge."""

from treeswarm.kernels.formats.graphs.standard.builder import GraphBuilder, content_lines


def parse(text: str, directed: bool) -> GraphBuilder:
    graph = GraphBuilder("TGF", "")
    lines = content_lines(text)
    for line, content in lines:
        if content == "#" and graph.labels:
            break
        if not content.startswith("#"):
            graph.add_vertex(line, *content.split(maxsplit=1))
    labelled = False
    for line, content in lines:
        if not content.startswith("#"):
            tail, *rest = content.split(maxsplit=2)
            graph.add_edge(line, tail, rest[0] if rest else None, True)
            labelled |= len(rest) > 1
    graph.remarks += ["The edges' labels are ignored."] * labelled
    return graph
