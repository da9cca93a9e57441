"""Cutting a table's text into lines, and its lines into cells."""

import csv
import itertools
import re
from typing import Final, NamedTuple

from treeswarm.kernels.formats.points.numbers import (
    has_decimal_comma,
    is_ellipsis,
    is_missing,
    is_number,
    is_numeric,
)
from treeswarm.kernels.formats.points.rows import BadPointsError, LineCounter, Row

SPACES: Final = " "
SEPARATORS: Final = {
    ";": "semicolons",
    "\t": "tabs",
    ",": "commas",
    "|": "bars",
    "&": "ampersands",
    SPACES: "spaces",
}
MAX_CELLS: Final = 1_100  # of a line: more than any point has coordinates

# Neither a comment, nor a spreadsheet's empty row, nor a rule.
CONTENT: Final = re.compile(r'^(?![^\S\n]*+(?:#|%|//|[-=+|:,;"\t ]*+$)).++', re.MULTILINE)
_UP_TO_COMMENT: Final = re.compile(
    r"""(?: [^"\#]++ | "[^"]*+"? | ^\#
          | (?<=[^\W\d])\# | (?<=[^\W\d][ ])\#(?=\d|[ ]?\w++[,;\t])   # within a name: Bay #1
          | (?<=[,;\t])\#(?=\d++[,;\t])                               # a name in a later column
        )*+""",
    re.VERBOSE,
)
_IN_BRACKETS: Final = re.compile(
    r"""(?: (?P<name> [^\W\d][\w ]{0,80}? | \d{1,9}+[.)]? ) [\s:=,;]*+ )?
        "?[(\[{] (?P<inside> [^()\[\]{}]++ ) [)\]}]"? [\s,;]*+""",
    re.VERBOSE,
)
_BROKEN_ROW: Final = re.compile(
    r"""^(?!\#) [^"\n]*+ (?: "[^"\n]*+" [^"\n]*+ )*+
        (?<![^,;\t\n]) "[^"\n]*+ \n (?P<rest> [^"]{0,2000}+ ) " (?![^,;\t\n]) .*+""",
    re.VERBOSE | re.MULTILINE,
)
_R_INDEX: Final = re.compile(r"\s*+\[(\d++),\]")
_WORD: Final = re.compile(r'"([^"]*+)"|(\S++)')


class Line(NamedTuple):
    offset: int
    place: str
    text: str


def with_cells_on_one_line(text: str, most: int) -> str:
    """A quoted cell may hold new lines. They are moved after its row, to keep the line numbers."""

    def joined(row: re.Match[str]) -> str:
        if re.search(r"\d[,;\t][-+.\d]", row["rest"]):  # A stray quote must not swallow points.
            return row[0]
        return row[0].replace("\n", " ") + "\n" * row[0].count("\n")

    return _BROKEN_ROW.sub(joined, text, count=most) if '"' in text else text


def lines_of(text: str, pattern: re.Pattern[str], most: int) -> list[Line]:
    """The first lines that match, without the comments at their ends."""
    counter = LineCounter(text)
    return [
        Line(match.start(), counter.place(match.start()), _without_comment(match[0]))
        for match in itertools.islice(pattern.finditer(text), most)
    ]


def separator_of(lines: list[Line]) -> str:
    """The one that cuts the most numbers out of the lines."""
    sample = [line._replace(text=line.text[:2000]) for line in lines[-40:]]
    texts = [_unwrapped(line.text)[1] for line in sample]

    def numbers_cut_by(separator: str) -> int:
        # `0,5 1,5` could as well be two points, so spaces do not go with decimal commas.
        counts = is_number if separator == SPACES else is_numeric
        pairs = zip(sample, texts, strict=True)
        cut = [split(line.place, text, separator) for line, text in pairs if separator in text]
        return sum(map(counts, itertools.chain.from_iterable(cut)))

    best = max(SEPARATORS, key=numbers_cut_by)
    if not numbers_cut_by(best) or (best == "\t" and _only_aligns(texts)):
        return SPACES
    return best


def rows_of(lines: list[Line], separator: str) -> list[Row]:
    rows = [_row(line, separator) for line in lines]
    if any(has_decimal_comma(cell) for row in rows if len(row.cells) > 1 for cell in row.cells):
        return rows
    return [_by_own_separator(line, row) for line, row in zip(lines, rows, strict=True)]


def split(place: str, text: str, separator: str) -> list[str]:
    if separator == SPACES:
        words = itertools.islice(_WORD.finditer(text), MAX_CELLS)
        return [word[2] or word[1] for word in words]
    if separator == "|":
        text = text.strip().removeprefix("|")
    try:
        if '"' in text:
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        else:
            cells = text.split(separator, MAX_CELLS)
    except csv.Error as error:
        raise BadPointsError(place, f"this line cannot be cut into cells: {error}") from None
    cells = [cell.strip() for cell in cells[:MAX_CELLS]]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _row(line: Line, separator: str) -> Row:
    name, text = _unwrapped(line.text)
    cells = split(line.place, text, separator)
    return Row(line.place, name + (_with_words_joined(cells) if separator == SPACES else cells))


def _by_own_separator(line: Line, row: Row) -> Row:
    """A typed file may change its separator from line to line."""
    if all(map(is_number, row.cells)):
        return row
    name, text = _unwrapped(line.text)
    for separator in (";", ",", SPACES):
        cells = split(line.place, text, separator)
        if len(cells) > 1 and all(map(is_number, cells)):
            return Row(line.place, name + cells)
    return row


def _without_comment(text: str) -> str:
    if "#" in text and (kept := _UP_TO_COMMENT.match(text.lstrip(" "))):
        return kept[0]
    return text


def _unwrapped(text: str) -> tuple[list[str], str]:
    """The name and the coordinates of `A = (1, 2)`, `[1 2]` or R's `[1,] 1 2`."""
    if index := _R_INDEX.match(text):
        return [f"#{index[1]}"], text[index.end() :]
    if match := _IN_BRACKETS.fullmatch(text.strip()):
        if not (name := match["name"]):
            return [], match["inside"]
        if re.search(r"[\d.][\s,;]++[-+.\d]", match["inside"]):
            return [f"#{name}" if name[0].isdigit() else name], match["inside"]
    return [], text.rstrip().removesuffix("\\\\").rstrip(";")


def _only_aligns(texts: list[str]) -> bool:
    """Whether tabs are mere white space, so that two in a row are no empty cell."""
    rows = [words for words in map(str.split, texts) if any(map(is_numeric, words))]
    return len(set(map(len, rows))) == 1 and all(all(map(is_number, row)) for row in rows)


def _with_words_joined(words: list[str]) -> list[str]:
    """Between spaces, a name or a remark of several words is one cell."""
    cells: list[str] = []
    for is_text, run in itertools.groupby(words, key=_is_word):
        alike = list(run)
        cells += [" ".join(alike)] if is_text else alike
    return cells


def _is_word(word: str) -> bool:
    return not (word[:1].isdigit() or is_number(word) or is_missing(word) or is_ellipsis(word))
