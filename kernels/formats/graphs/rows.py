"""A graph file's lines and fields, and what reading them comes to."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Final, NamedTuple, TypeVar

from treeswarm.kernels.formats.graphs.graph import MAX_EDGES, Graph

MAX_LINES: Final = MAX_EDGES
MAX_ROW_CHARACTERS: Final = 10_000
MAX_TITLE_LINES: Final = 5
SAMPLE_LINES: Final = 200
SPACES: Final = " "  # As a separator, it stands for any white space.
SEPARATORS: Final = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", SPACES: "spaces"}

_QUOTED: Final = re.compile(r'"(?:[^"]|"")*+"')
_TUPLE: Final = r"\((?:[^()]|\([^()]*+\))*+\)"
_ATTRIBUTES: Final = re.compile(  # networkx's, at the end of a line
    r"""\{(?<=[ \t,;|]\{)(?:\}|['"][^'"\n]*+['"]:.*+)[ \t]*+$""", re.MULTILINE
)
_ENCLOSED: Final = re.compile(rf"{_QUOTED.pattern}|(?<![^\s,;|]){_TUPLE}")
_WORD: Final = re.compile(rf"(?:{_QUOTED.pattern}|{_TUPLE}|'[^']*+'|“[^”]*+”)(?!\S)|\S+")
_OPENING: Final = re.compile("[\"'(“]")
_NUMBER: Final = re.compile(r"[-+]?(?:\d++(?:[.,]\d*+)?|\.\d++)(?:[eE][-+]?\d+)?")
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


Record = TypeVar("Record", Line, Row)


class Reading(NamedTuple):
    graph: Graph
    lines: Sequence[int]  # where each edge stands
    taken_for: str
    remarks: Sequence[str] = ()  # whatever was skipped, or could have been read otherwise
    warnings: Sequence[str] = ()  # what may well have been meant otherwise


def line_at(text: str, offset: int) -> int:
    return text.count("\n", 0, offset) + 1


def check_lengths(lines: Sequence[Line]) -> None:
    for line in lines:
        if len(line.text) > MAX_ROW_CHARACTERS:
            raise BadLineError(line.number, f"a row has at most {MAX_ROW_CHARACTERS:,} characters")


def separator_of(lines: Sequence[Line]) -> str:
    """The separator that most of the first lines have, if half of them do."""
    sample = [_masked(line.text[:MAX_ROW_CHARACTERS]) for line in lines[:SAMPLE_LINES]]
    counts = {mark: sum(mark in text.strip() for text in sample) for mark in "\t;,|"}
    separator = max(counts, key=counts.__getitem__)
    if 2 * counts[separator] < len(sample):
        return SPACES
    if separator == "\t" and not _tabs_matter([text for text in sample if "\t" in text]):
        return SPACES
    return separator


def _masked(text: str) -> str:
    """A line without what may hold a separator that separates nothing."""
    return _PADDING.sub("", _ENCLOSED.sub("_", _without_attributes(text)))


def _tabs_matter(sample: Sequence[str]) -> bool:
    """Whether names hold spaces, or a table has empty cells that keep its columns in line."""
    table = [text.split("\t") for text in sample]
    if any(len(cell.split()) > 1 for cells in table for cell in cells):
        return True
    is_ragged = len({len(text.split()) for text in sample}) > 1
    return is_ragged and len(set(map(len, table))) == 1 and len(table[0]) > 2


def rows_of(lines: Sequence[Line], separator: str) -> list[Row]:
    """Equal fields become one string, which halves the memory that a large file takes."""
    shared: dict[str, str] = {}
    fields = ([*map(shared.setdefault, row, row)] for row in _split(lines, separator))
    return made(Row, zip((line.number for line in lines), fields, strict=True))


def made(kind: type[Record], values: Iterable[tuple[object, ...]]) -> list[Record]:
    """Named tuples in bulk, several times as fast as their constructor makes them."""
    return list(map(tuple.__new__, itertools.repeat(kind), values))


def _split(lines: Sequence[Line], separator: str) -> Iterator[list[str]]:
    """`fields_of` for each line, with short cuts for the files that programs write."""
    texts = [line.text for line in lines]
    whole = "\n".join(texts)
    if "{" in whole:
        whole = _without_attributes(whole)
        texts = whole.split("\n")
    if separator == SPACES and not any(mark in whole for mark in "\"'(“"):
        return map(str.split, texts)
    if separator != SPACES and not any(mark in whole for mark in '"('):
        return map(_trimmed, (text.split(separator) for text in texts))
    cell = rf'(?:"[^"\n]{{,999}}+"|[^"(\n{separator}]{{,999}}+)'
    if separator != SPACES and re.fullmatch(rf"(?:{cell}[\n{separator}])*+{cell}", whole):
        return map(_trimmed, csv.reader(texts, delimiter=separator))
    return (fields_of(line, separator) for line in lines)


def fields_of(line: Line, separator: str) -> list[str]:
    """A line's fields. networkx's attributes, whatever they hold, come to the one field `{}`."""
    if "{" in line.text:
        line = Line(line.number, _without_attributes(line.text))
    return _words(line) if separator == SPACES else _cells(line, separator)


def _without_attributes(text: str) -> str:
    return _ATTRIBUTES.sub(lambda match: "{}" if match[0].rstrip()[-1] == "}" else match[0], text)


def _words(line: Line) -> list[str]:
    if not _OPENING.search(line.text):
        return line.text.split()
    words: list[str] = _WORD.findall(line.text)
    if any(word.startswith('"') and not _QUOTED.fullmatch(word) for word in words):
        raise BadLineError(line.number, "a quote is not closed where its field ends")
    return [word[1:-1].replace('""', '"') if word.startswith('"') else word for word in words]


def _cells(line: Line, separator: str) -> list[str]:
    if '"' in line.text:
        cells = _quoted_cells(line, separator)
    elif "(" in line.text:
        hidden = _ENCLOSED.sub(lambda match: match[0].replace(separator, "\0"), line.text)
        cells = [cell.replace("\0", separator) for cell in hidden.split(separator)]
    else:
        cells = line.text.split(separator)
    return _trimmed(cells)


def _trimmed(cells: list[str]) -> list[str]:
    cells = list(map(str.strip, cells))
    while len(cells) > 1 and not cells[-1]:  # A spreadsheet pads its rows to one width.
        cells.pop()
    return cells


def _quoted_cells(line: Line, separator: str) -> list[str]:
    if line.text.count('"') % 2:
        raise BadLineError(line.number, "a quote is not closed on its line")
    try:
        return next(csv.reader([line.text], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise BadLineError(line.number, str(error)) from None


def is_number(field: str) -> bool:
    return _NUMBER.fullmatch(field) is not None


def column(rows: Sequence[Row], at: int) -> list[str]:
    """The cells of a column that are not empty."""
    return [fields[at] for _, fields in rows if at < len(fields) and fields[at]]


def counts_rows(rows: Sequence[Row], at: int = 0) -> bool:
    """Whether a column numbers the rows, from 0 or from 1."""
    first = int(rows[0].fields[at : at + 1] == ["1"])
    return all(row.fields[at : at + 1] == [str(number)] for number, row in enumerate(rows, first))


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"
