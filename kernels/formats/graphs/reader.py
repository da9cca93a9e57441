"""Reading a graph file, and saying what it was taken for."""

import contextlib
import gc
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Final

from treeswarm.kernels.contract import InputError
from treeswarm.kernels.formats.graphs import both_ways, detection
from treeswarm.kernels.formats.graphs.comments import lines_of
from treeswarm.kernels.formats.graphs.context import Context
from treeswarm.kernels.formats.graphs.graph import Graph
from treeswarm.kernels.formats.graphs.graph6 import is_whole_graph6
from treeswarm.kernels.formats.graphs.rows import BadLineError, Reading, counted, line_at
from treeswarm.kernels.formats.graphs.standard import dispatch, foreign
from treeswarm.kernels.formats.text import decode, read_bytes

FORMATS: Final = (*detection.FORMATS, "simple", *dispatch.FORMATS)
FORMAT_HELP: Final = f"{', '.join(FORMATS)}. By default the file's content decides."
MAX_BYTES: Final = 1 << 24

log = logging.getLogger("treeswarm")


def read_graph(path: Path, format: str | None, directed: bool = True) -> Graph:
    """The graph in a file; `directed` if the family heeds that. Raises InputError."""
    return read_graph_file(path, format, directed).graph


def read_graph_file(path: Path, format: str | None, directed: bool = True) -> Reading:
    """The same, with the line of each edge."""
    if format is not None and format not in FORMATS:
        raise InputError(f"the format must be one of {', '.join(FORMATS)}, not {format!r:.40}")
    content = read_bytes(path, MAX_BYTES)
    try:
        text = decode(path, content)
    except InputError:
        _refuse_binary(path, content)
        raise
    context = Context(None if format == "simple" else format, directed, path.suffix.lower())
    try:
        if "\0" in text:
            _refuse_binary(path, content)
            raise BadLineError(line_at(text, text.index("\0")), "this is not a text file")
        with _gc_paused():
            reading = _read(path, text, context, simple=format == "simple")
    except BadLineError as error:
        raise InputError(f"{path}, {error}") from None
    _report(path, reading, context)
    return reading


def _refuse_binary(path: Path, content: bytes) -> None:
    if cause := foreign.binary_cause(content[:4096]):
        raise InputError(f"{path}: {cause}") from None


@contextlib.contextmanager
def _gc_paused() -> Iterator[None]:
    """Rows hold no cycles, yet looking for some would double the time for a large file."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _read(path: Path, text: str, context: Context, simple: bool) -> Reading:
    if standard := _standard_format(text, context):
        reading = dispatch.read(text, standard, context.directed, simple)
    elif (lines := lines_of(text, context)).rows:
        reading = detection.read_lines(lines, context)
        if context.format is None:
            context.warnings += dispatch.doubts(text)
    else:
        raise InputError(f"{path}: the file is empty, or has only comments")
    if simple:
        return both_ways.simplify(reading, context)
    if not standard:
        both_ways.note_repeats(reading.graph, context)
    return reading


def _standard_format(text: str, context: Context) -> str | None:
    if context.format is not None:
        return context.format if context.format in dispatch.FORMATS else None
    return None if is_whole_graph6(text) else dispatch.detect(text, context.suffix)


def _report(path: Path, reading: Reading, context: Context) -> None:
    vertices = counted(len(reading.graph.names), "vertex", "vertices")
    edges = counted(len(reading.graph.edges), "edge")
    summary = f"Read {path} as {reading.taken_for}: {vertices}, {edges}."
    sentences = [summary, *context.remarks, *reading.remarks, *context.about_skipped()]
    log.info("%s", " ".join(sentences))
    for warning in (*context.warnings, *reading.warnings):
        log.warning("%s: %s", path, warning)
