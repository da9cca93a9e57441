"""A graph file's lines and fields, and what reading them comes to."""

import csv
import re
from collections.abc import Sequence
from typing import Final, NamedTuple

from treeswarm.kernels.formats.graphs.graph import MAX_EDGES, Graph

MAX_LINES: Final = MAX_EDGES
MAX_ROW_CHARACTERS: Final = 10_000
MAX_TITLE_LINES: Final = 5
SAMPLE_LINES: Final = 200
SPACES: Final = " "  # As a separator, it stands for any white space.
SEPARATORS: Final = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", SPACES: "spaces"}

_BLANK_OR_COMMENT: Final = re.compile(r'(?:[\s,;]|"")*+$|#|%|//|```|sep=.$')
_SPREADSHEET_ERROR: Final = re.compile(r"#(?:N/A|NAME\?|(?:REF|VALUE|DIV/0|NUM|NULL)!)")
_END_COMMENT: Final = re.compile(r"\s#(?:\s|$)")  # "Task #1" is a name.
_QUOTED: Final = re.compile(r'"(?:[^"]|"")*+"')
_WORD: Final = re.compile(rf"{_QUOTED.pattern}(?!\S)|\S+")
_PADDING: Final = re.compile(r"(?<=[,;|])\t+|\t(?=[,;|])")


class BadLineError(Exception):
    """What is wrong with a file, and where. The reader adds the file's name."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")
        self.line, self.cause = line, cause


class Line(NamedTuple):
    number: int
    text: str


class Row(NamedTuple):
    line: int
    fields: list[str]


class Reading(NamedTuple):
    graph: Graph
    lines: Sequence[int]  # where each edge stands
    taken_for: str
    remarks: Sequence[str] = ()  # whatever was skipped, or could have been read otherwise


def lines_of(text: str) -> list[Line]:
    """The lines that are neither blank nor comments."""
    if text.count("\n", 0, -1) >= MAX_LINES:
        raise BadLineError(MAX_LINES + 1, f"a graph file has at most {MAX_LINES:,} lines")
    if cell := _SPREADSHEET_ERROR.search(text):  # It would pass for a comment, or a name.
        raise BadLineError(line_at(text, cell.start()), f"{cell[0]} is a spreadsheet's error")
    return [
        Line(number, line if '"' in line or "#" not in line else _END_COMMENT.split(line)[0])
        for number, line in enumerate(text.split("\n"), 1)
        if not _BLANK_OR_COMMENT.match(line.strip())
    ]


def line_at(text: str, offset: int) -> int:
    return text.count("\n", 0, offset) + 1


def check_lengths(lines: Sequence[Line]) -> None:
    for line in lines:
        if len(line.text) > MAX_ROW_CHARACTERS:
            raise BadLineError(line.number, f"a row has at most {MAX_ROW_CHARACTERS:,} characters")


def separator_of(lines: Sequence[Line]) -> str:
    """The separator that most of the first lines have, if half of them do."""
    sample = [_PADDING.sub("", _QUOTED.sub("_", line.text)) for line in lines[:SAMPLE_LINES]]
    counts = {mark: sum(mark in text.strip() for text in sample) for mark in "\t;,|"}
    separator = max(counts, key=counts.__getitem__)
    if 2 * counts[separator] < len(sample):
        return SPACES
    # Tabs are just white space, unless they are there to let names hold spaces.
    if separator == "\t" and not any(
        len(field.split()) > 1 for text in sample if "\t" in text for field in text.split("\t")
    ):
        return SPACES
    return separator


def rows_of(lines: Sequence[Line], separator: str) -> list[Row]:
    if separator == SPACES:
        return [Row(line.number, _words(line)) for line in lines]
    return [Row(line.number, _cells(line, separator)) for line in lines]


def _words(line: Line) -> list[str]:
    if '"' not in line.text:
        return line.text.split()
    words: list[str] = _WORD.findall(line.text)
    if any(word.startswith('"') and not _QUOTED.fullmatch(word) for word in words):
        raise BadLineError(line.number, "a quote is not closed where its field ends")
    return [word[1:-1].replace('""', '"') if word.startswith('"') else word for word in words]


def _cells(line: Line, separator: str) -> list[str]:
    if line.text.count('"') % 2:
        raise BadLineError(line.number, "a quote is not closed on its line")
    try:
        cells = next(csv.reader([line.text], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise BadLineError(line.number, str(error)) from None
    cells = [cell.strip() for cell in cells]
    while len(cells) > 1 and not cells[-1]:  # A spreadsheet pads its rows to one width.
        cells.pop()
    return cells


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"
