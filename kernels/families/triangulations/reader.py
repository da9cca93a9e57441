"""Reading points and symmetries: TOPCOM's nested lists, or a table of ordinary coordinates."""

import logging
import math
import re
from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Final, NamedTuple

from treeswarm.kernels.contract import InputError
from treeswarm.kernels.families.triangulations.limits import (
    MAX_COORDINATES,
    MAX_GENERATORS,
    MAX_POINTS,
)
from treeswarm.kernels.formats.text import read_text

MAX_BYTES: Final = 16 << 20
MAX_DIGITS: Final = 100_000
MAX_DIGITS_IN_ALL: Final = 2_000_000  # written out, and over a common denominator

_NUMBER: Final = re.compile(
    r"[-+]?([0-9]++/0*+[1-9][0-9]*+|([0-9]++\.?[0-9]*+|\.[0-9]++)(e[-+]?[0-9]++)?)"
)
_TOKEN: Final = re.compile(r"#.*|[\[\]{]|[^\s,\[\]{#]+")
_LINE: Final = re.compile(r"^[^\S\n]*+([^\s#][^\n#]*)", re.MULTILINE)
_SPREADSHEET_ERROR: Final = re.compile(r"#(N/A|NAME\?|(DIV/0|[A-Z]{3,5})!)")
_LABELS: Final = re.compile(
    r"|(point|vertex|node)?[ _]?(id|idx|index|label|name|no\.?|nr\.?|number)|point|vertex|node"
)

log = logging.getLogger("treeswarm")


class Row(NamedTuple):
    offset: int
    words: list[str]


class Reading(NamedTuple):
    points: tuple[tuple[int, ...], ...]  # homogeneous
    generators: tuple[tuple[int, ...], ...]
    lines: tuple[int, ...]  # of the generators


def read_points(path: Path) -> Reading:
    """Raises InputError."""
    return _Reader(path).read()


class _Reader:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._text = read_text(path, MAX_BYTES).replace("\N{MINUS SIGN}", "-")

    def read(self) -> Reading:
        if error := _SPREADSHEET_ERROR.search(self._text):  # It would pass for a comment.
            raise self._error(error.start(), f"`{error[0]}` is not a number")
        header, start = self._heading()
        if self._text.startswith("[", start):
            rows, generators = self._lists(start)
        else:
            rows, generators = self._table(header, start), []
        if not rows or not rows[0].words:
            raise InputError(f"{self._path}: there are no points")
        for offset, words in rows:
            if len(words) != len(rows[0].words):
                raise self._error(offset, "this point has not as many coordinates as the first")
        permutations = tuple(self._permutation(row, len(rows)) for row in generators)
        return Reading(self._whole(rows), permutations, tuple(self._lines(generators)))

    def _whole(self, rows: list[Row]) -> tuple[tuple[int, ...], ...]:
        """The numbers, times their common denominator."""
        too_long = f"the numbers are past the limit of {MAX_DIGITS_IN_ALL:,} digits in all"
        digits = 0
        for offset, words in rows:
            digits += sum(self._digits(offset, word) for word in words)
            if digits > MAX_DIGITS_IN_ALL:
                raise self._error(offset, too_long)
        points = [list(map(_fraction, words)) for _, words in rows]
        scale, count = 1, len(rows) * len(rows[0].words)
        for row, point in zip(rows, points, strict=True):
            for x in point:
                scale = math.lcm(scale, x.denominator)
                if count * math.log10(scale) > MAX_DIGITS_IN_ALL:
                    raise self._error(row.offset, f"over a common denominator, {too_long}")
        return tuple(tuple(int(x * scale) for x in point) for point in points)

    def _heading(self) -> tuple[list[str], int]:
        """The last of the lines of words above the points, and where those begin."""
        header: list[str] = []
        for _, line in zip(range(MAX_POINTS), _LINE.finditer(self._text), strict=False):
            fields = _fields(line[1])
            numbers = sum(bool(_NUMBER.fullmatch(field.lower())) for field in fields)
            if line[1][0] in "[(-+.0123456789" or (numbers and 2 * numbers >= len(fields)):
                return header, line.start(1)
            if re.search(r"\[\s*+\[", line[1]):  # The symmetries would pass for the points.
                raise self._error(line.start(1), "nothing may come before the `[[` on its line")
            if any(fields):
                log.info(
                    "%s, line %d is taken for a heading.", self._path, self._line(line.start())
                )
                header = fields
        raise InputError(f"{self._path}: there are no points")

    def _table(self, header: list[str], start: int) -> list[Row]:
        rows = []
        for line in _LINE.finditer(self._text, self._text.rfind("\n", 0, start) + 1):
            if any(words := _fields(line[1])):
                rows.append(Row(line.start(1), words))
                self._expect_room(rows, "points", MAX_POINTS, MAX_COORDINATES - 1)
        skipped = bool(rows) and self._is_labelled(header, rows)
        if rows and rows[0].words == [str(len(rows) - 1), "2"]:
            line_number = self._line(rows[0].offset)
            log.info("%s, line %d is taken for a point, not a size.", self._path, line_number)
        return [Row(offset, [*words[skipped:], "1"]) for offset, words in rows]

    def _is_labelled(self, header: list[str], rows: list[Row]) -> bool:
        """Whether the first column names the points."""
        unnamed, firsts = len(rows[0].words) - len(header), [words[0] for _, words in rows]
        counting = [str(number) for number in range(len(rows) + 1)]
        # R and pandas write such tables; but the heading may as well be a title.
        if header and unnamed == 1 and firsts in (counting[:-1], counting[1:]):
            raise self._error(
                rows[0].offset,
                "the first column has no heading, and may only number the rows: if so, head it "
                "`id`; if not, put # before the heading",
            )
        return len(header) > 1 and not unnamed and bool(_LABELS.fullmatch(header[0].lower()))

    def _lists(self, start: int) -> tuple[list[Row], list[Row]]:
        tokens = (each for each in _TOKEN.finditer(self._text, start) if each[0][0] != "#")
        lists: list[list[Row]] = []
        for token in tokens:
            if token[0] == "{":  # Triangulations follow, which TOPCOM may start from.
                break
            if token[0] != "[" or len(lists) == 2:
                raise self._error(token.start(), f"`{token[0]:.40}` follows the end of the lists")
            if lists:
                rows = self._rows(token.start(), tokens, "generators", MAX_GENERATORS, MAX_POINTS)
            else:
                rows = self._rows(token.start(), tokens, "points", MAX_POINTS, MAX_COORDINATES)
            lists.append(rows)
        return lists[0], lists[1] if len(lists) == 2 else []

    def _rows(
        self, start: int, tokens: Iterator[re.Match[str]], what: str, most: int, longest: int
    ) -> list[Row]:
        rows: list[Row] = []
        is_inside = False
        for token in tokens:
            word = token[0]
            if word == "]" and not is_inside:
                return rows
            if (word == "[") == is_inside and word != "]":
                wanted = "a number or `]`" if is_inside else "`[` or `]`"
                raise self._error(token.start(), f"expected {wanted}, and found `{word:.40}`")
            if word == "[":
                rows.append(Row(token.start(), []))
            elif word != "]":
                rows[-1].words.append(word)
            is_inside = word != "]"
            self._expect_room(rows, what, most, longest)
        raise self._error(start, "this `[` is never closed")

    def _expect_room(self, rows: list[Row], what: str, most: int, longest: int) -> None:
        if len(rows) > most:
            raise self._error(rows[-1].offset, f"the {what} are past the limit of {most:,}")
        if len(rows[-1].words) > longest:
            raise self._error(rows[-1].offset, f"this is past {longest:,} numbers")

    def _digits(self, offset: int, word: str) -> int:
        """Check a number, and say how long it is when written out."""
        if not _NUMBER.fullmatch(word := word.lower()):
            advice = "; use one separator, and . for decimals" if re.search(r"[\s,]", word) else ""
            raise self._error(offset, f"`{word:.40}` is not a number{advice}")
        exponent = word.partition("e")[2] or "0"
        if len(word) > MAX_DIGITS or len(exponent) > 9 or abs(int(exponent)) > MAX_DIGITS:
            raise self._error(offset, f"a number is past the limit of {MAX_DIGITS:,} digits")
        return len(word) + abs(int(exponent))

    def _permutation(self, row: Row, size: int) -> tuple[int, ...]:
        if sorted(row.words) != sorted(map(str, range(size))):
            raise self._error(row.offset, f"a symmetry must have each of 0 to {size - 1} once")
        return tuple(map(int, row.words))

    def _lines(self, rows: list[Row]) -> Iterator[int]:
        line, counted = 1, 0
        for offset, _ in rows:
            line, counted = line + self._text.count("\n", counted, offset), offset
            yield line

    def _line(self, offset: int) -> int:
        return self._text.count("\n", 0, offset) + 1

    def _error(self, offset: int, cause: str) -> InputError:
        return InputError(f"{self._path}, line {self._line(offset)}: {cause}")


def _fraction(word: str) -> Fraction:
    """By way of `Decimal`, because `int` limits the digits that it reads."""
    numerator, _, denominator = word.partition("/")
    return Fraction(Decimal(numerator)) / Fraction(Decimal(denominator or 1))


def _fields(line: str) -> list[str]:
    separator = next((each for each in ";," if each in line), None)
    if separator == "," and "\t" in line.strip() and not re.search(r",\s", line):
        separator = None  # The commas are then inside numbers, and are refused there.
    fields = line.strip().strip("()").split(separator, MAX_COORDINATES + 1)
    fields = [field.strip().strip('"') for field in fields]
    while len(fields) > 1 and not fields[-1]:
        fields.pop()
    return fields
