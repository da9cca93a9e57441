"""Reading a graph file: telling its format from its content, and saying what it was taken for."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Final

from treeswarm.kernels.contract import InputError
from treeswarm.kernels.formats.graphs import numbered
from treeswarm.kernels.formats.graphs.graph import Graph
from treeswarm.kernels.formats.graphs.named import read_named
from treeswarm.kernels.formats.graphs.rows import (
    SPACES,
    BadLineError,
    Line,
    Reading,
    Row,
    check_lengths,
    counted,
    line_at,
    lines_of,
    rows_of,
    separator_of,
)
from treeswarm.kernels.formats.text import read_text

FORMATS: Final = ("nm", "dimacs", "graph6", "edges", "csv")
FORMAT_HELP: Final = "nm, dimacs, graph6, edges or csv. By default the file's content decides."
MAX_BYTES: Final = 1 << 24

_FOREIGN: Final = {
    "Matrix Market": r"%%MatrixMarket",
    "sparse6": r">>sparse6<<|:[?-~]+\s*\Z",
    "DOT": r"(?:strict\s+)?(?:di)?graph\b[^\n{]*\n?\{",
    "GML": r"graph\s*\[",
    "Pajek": r"\*[Vv]ertices\s",
    "XML": r"<\?xml|<graphml|<gexf",
    "JSON": r'\{\s*"|\[\s*[\[{]',
}

log = logging.getLogger("treeswarm")


def read_graph(path: Path, format: str | None) -> Graph:
    """The graph in a file. Raises InputError."""
    return read_graph_file(path, format).graph


def read_graph_file(path: Path, format: str | None) -> Reading:
    """The same, with the line of each edge."""
    if format is not None and format not in FORMATS:
        raise InputError(f"the format must be one of {', '.join(FORMATS)}, not {format!r:.40}")
    text = read_text(path, MAX_BYTES)
    try:
        _refuse_foreign(text, format)
        if not (lines := lines_of(text)):
            raise InputError(f"{path}: the file is empty, or has only comments")
        reading = _read(lines, format)
    except BadLineError as error:
        raise InputError(f"{path}, {error}") from None
    vertices = counted(len(reading.graph.names), "vertex", "vertices")
    edges = counted(len(reading.graph.edges), "edge")
    summary = f"Read {path} as {reading.taken_for}: {vertices}, {edges}."
    log.info("%s", " ".join([summary, *reading.remarks, *_doubt_about_comments(text)]))
    return reading


def _doubt_about_comments(text: str) -> list[str]:
    """Point out the first comment that could be a row, such as `#1,#2`."""
    match = re.search(r"^[#%]\w+[,;\t ]+[#%]?\w+$", text, re.MULTILINE)
    return [f"Line {line_at(text, match.start())} is taken for a comment."] if match else []


def _refuse_foreign(text: str, format: str | None) -> None:
    if "\0" in text:
        raise BadLineError(line_at(text, text.index("\0")), "this is not a text file")
    for name, opening in _FOREIGN.items():
        if format is None and re.match(opening, text.lstrip()):
            raise BadLineError(1, f"this looks like {name}; export the graph as an edge list")


def _read(lines: Sequence[Line], format: str | None) -> Reading:
    if format == "graph6" or (format is None and numbered.is_graph6(lines)):
        return numbered.read_graph6(lines)
    check_lengths(lines)
    if format == "dimacs" or (format is None and numbered.is_dimacs(lines)):
        return numbered.read_dimacs(lines)
    separator = SPACES if format == "edges" else separator_of(lines)
    if format == "csv" and separator == SPACES:
        separator = "\t" if any("\t" in line.text for line in lines) else ","
    rows = rows_of(lines, separator)
    if format == "nm" or (format is None and numbered.is_nm(rows)):
        return numbered.read_nm(rows)
    return read_named(rows, separator, format) if format else _read_unsized(rows, separator)


def _read_unsized(rows: Sequence[Row], separator: str) -> Reading:
    """Read rows that do not start with `n m`, though it may stand under a title."""
    if start := numbered.title_above_nm(rows):
        raise BadLineError(
            rows[start].line,
            "this looks like the `n m` that starts a file. Start each line above it with #; or, "
            "if it is an edge, give `--format edges` or `--format csv`.",
        )
    reading = read_named(rows, separator, None)
    return reading._replace(remarks=[*reading.remarks, *numbered.doubt_about_nm(rows)])
