"""Nested lists, as TOPCOM reads them and as programming languages print them."""

import itertools
import re
from typing import Final, NamedTuple

from treeswarm.kernels.formats.points.cells import CONTENT, MAX_CELLS
from treeswarm.kernels.formats.points.columns import coordinates_of, note_doubtful_columns
from treeswarm.kernels.formats.points.numbers import fault_of, is_ellipsis, is_number
from treeswarm.kernels.formats.points.rows import (
    BadPointsError,
    Choices,
    Limits,
    LineCounter,
    Listing,
    Notes,
    Row,
    expect_room,
    expect_short,
)

MAX_DEPTH: Final = 6
MAX_TITLES: Final = 300

_CLOSERS: Final = {"[": "]", "(": ")", "{": "}"}
# Functions and types that only hold their arguments. Any other might change the points.
_HOLDER: Final = (
    r"(?:(?:np|numpy|torch)\.)?(?:(?:as)?array|[mM]atrix|tensor|[vV]ector|[lL]ist|tuple|rbind|c"
    r"|Point(?:[23]D|Configuration)?|Polyhedron|A[ ]vertex[ ]at[ ]|[PMN]"
    r"|(?:Any|Int\d*+|Float\d++|Rational\{\w++\})(?=\[))"
)
_OPEN: Final = rf"(?:{_HOLDER})?[\[({{]"
_FILLER: Final = (
    r"(?:(?:[\#%].*+\s*+)++|\(\*.{0,999}?\*\)|(?:vertices|points)[ ]?=|(?:ZZ|QQ|RDF),"
    r"|(?:dtype|shape)=(?:\([^)]*+\)|[\w.']++))"
)
_GAP: Final = rf"(?:\s++|{_FILLER})*+"
_START: Final = re.compile(
    rf"""[^\S\n]*+ (?P<name> [\w .$\[\]]{{1,80}}? (?:[ ]*+(?::?=|:|<-)[ ]*+|[ ]++) )??
    (?P<list> (?:{_OPEN}{_GAP}){{2,9}}+    # a list in a list
            | \[ {_GAP} \]
            | (?:{_HOLDER})? \[ \s*+ [-+.\d] [^\[\];\n]*+ [;\n] \s*+ [-+.\d]    # a matrix
            | {_OPEN} [-+.\d\s,/eE]++ [\])}}] [ ,;]*+ {_OPEN} [ ]*+ [-+.\d]     # points in a line
    )""",
    re.VERBOSE,
)
_TOKEN: Final = re.compile(
    rf"""[\s,]*+ (?: (?P<filler> {_FILLER} )
    | (?P<row> \[ [-+./\deE, ]++ \] )        # Most of a large file is read at this one step.
    | (?P<open> {_OPEN} ) | (?P<close> [\])}}] )
    | (?P<word> ;[\s,;]*+ | "[^"\n]*+" | '[^'\n]*+' | [^\s,;\[\](){{}}\#]++ ) | \Z )""",
    re.VERBOSE,
)


class Group(NamedTuple):
    """What a pair of brackets holds: rows of words, or further groups."""

    place: str
    opener: str
    rows: list[Row]
    groups: list["Group"]


class Start(NamedTuple):
    offset: int
    titles: int  # the lines above
    is_named: bool  # as in `points = [`


def start_of_lists(text: str) -> Start | None:
    for titles, line in enumerate(itertools.islice(CONTENT.finditer(text), MAX_TITLES)):
        if match := _START.match(text, line.start()):
            return Start(match.start("list"), titles, bool(match["name"]))
        words = re.split(r"[\s,;]+", line[0][:2000].partition("#")[0].strip().strip("()[]"))
        if 2 * sum(map(is_number, words)) >= len(words):
            break
    return None


def read_lists(text: str, start: Start, choices: Choices, limits: Limits, notes: Notes) -> Listing:
    offset, titles, is_named = start
    notes.skipped["title"] += titles
    parser = _Parser(text, limits)
    top = parser.parse(offset)
    if parser.has_triangulations:
        notes.remarks.append("The triangulations after the lists are ignored.")
    if all(len(group.rows) == 1 for group in top) and len(top) > 1:
        top = [Group(top[0].place, "", [], top)]
    if len(top) > 2:
        raise BadPointsError(top[2].place, f"`{top[2].opener}` follows the end of the lists")
    rows = _rows_in(top[0])
    expect_room(rows, "points", limits.points)
    if parser.has_quotes or choices.columns:
        rows = coordinates_of(None, rows, choices.columns, notes)
    notes.skipped["comment"] += len(re.findall(r"\n[ \t]*+#", f"\n{text}"))
    generators = _rows_in(top[1]) if len(top) == 2 else None
    is_plain = top[0].opener == "[" and all(group.opener == "[" for group in top[0].groups)
    may_be_topcom = is_plain and bool(top[0].groups) and not (is_named or parser.has_quotes)
    has_commas = text.find(",", offset) >= 0
    is_topcom = generators is not None or (may_be_topcom and has_commas and _has_ones(rows))
    if not (is_topcom or parser.has_quotes or choices.columns):
        note_doubtful_columns(rows, notes)
    return Listing("lists", rows, generators, may_be_topcom or bool(generators), has_commas)


def _has_ones(rows: list[Row]) -> bool:
    return any(all(row.cells[end] == ["1"] for row in rows) for end in (slice(1), slice(-1, None)))


def _rows_in(group: Group) -> list[Row]:
    while len(group.groups) == 1 and len(group.groups[0].rows) != 1 and group.opener != "[":
        group = group.groups[0]
    if len(group.rows) == 1:
        raise BadPointsError(group.place, "expected a list of points, and found a list of numbers")
    return group.rows or list(map(_row_in, group.groups))


def _row_in(group: Group) -> Row:
    while len(group.groups) == 1 and len(group.opener) > 1:  # array([1, 2])
        group = group.groups[0]
    if group.groups or len(group.rows) > 1:
        raise BadPointsError(group.place, "expected a number, and found a list")
    return group.rows[0] if group.rows else Row(group.place, [])


class _Parser:
    def __init__(self, text: str, limits: Limits) -> None:
        self._text, self._limits, self._lines = text, limits, LineCounter(text)
        self._open = [Group("", "", [], [])]
        self._starts_row = False
        self.has_quotes = self.has_triangulations = False

    def parse(self, start: int) -> list[Group]:
        """The outermost groups."""
        top = self._open[0].groups
        for token in _TOKEN.finditer(self._text, start):
            if (kind := token.lastgroup) in (None, "filler"):
                continue
            word, place = token[kind], self._lines.place(token.start(kind))
            if word == "{" and len(self._open) == 1 and top and top[0].opener == "[":
                self.has_triangulations = True  # TOPCOM may start from them.
                break
            if kind == "row":
                self._enter(place, "[")
                if cells := word[1:-1].replace(",", " ").split(maxsplit=MAX_CELLS):
                    self._open[-1].rows.append(Row(place, cells))
                    expect_short(self._open[-1].rows[0], self._longest())
                self._open.pop()
            elif kind == "open":
                self._enter(place, word)
            elif kind == "close":
                self._leave(place, word)
            else:
                self._add(place, word)
        if len(self._open) > 1:
            group = self._open[1]
            raise BadPointsError(group.place, f"this `{group.opener[-1]}` is never closed")
        return top

    def _is_in_generators(self) -> bool:
        top = self._open[0].groups
        return len(top) > 1 and len(top[0].rows) != 1

    def _longest(self) -> int:
        return self._limits.points if self._is_in_generators() else self._limits.coordinates

    def _expect_room(self, place: str, count: int) -> None:
        what = "generators" if self._is_in_generators() else "points"
        if count > (most := getattr(self._limits, what)):
            raise BadPointsError(place, f"the {what} are past the limit of {most:,}")

    def _enter(self, place: str, opener: str) -> None:
        outer = self._open[-1]
        if outer.rows:
            raise BadPointsError(place, _fault_before_list(outer.rows[-1].cells[-1], opener))
        if len(self._open) > MAX_DEPTH or (outer.groups and self._is_deep()):
            raise BadPointsError(place, f"expected a number, and found `{opener}`")
        outer.groups.append(Group(place, opener, [], []))
        self._open.append(outer.groups[-1])
        self._expect_room(place, len(outer.groups))

    def _is_deep(self) -> bool:
        """Whether lists of several lists stand side by side, which points never do."""
        return any(len(group.groups) > 1 for group in self._open[1:-1])

    def _leave(self, place: str, closer: str) -> None:
        if len(self._open) == 1:
            raise BadPointsError(place, f"`{closer}` follows the end of the lists")
        if closer != (wanted := _CLOSERS[self._open.pop().opener[-1]]):
            raise BadPointsError(place, f"expected `{wanted}`, and found `{closer}`")

    def _add(self, place: str, word: str) -> None:
        group = self._open[-1]
        if word[0] == ";":
            self._starts_row = True
            return
        if is_ellipsis(word):
            raise BadPointsError(place, fault_of(word))
        if len(self._open) == 1:
            raise BadPointsError(place, f"`{word:.40}` follows the end of the lists")
        if group.groups:
            raise BadPointsError(place, f"expected a list, and found `{word:.40}`")
        if word[0] in "\"'":
            word, self.has_quotes = word[1:-1], True
        # Only in a matrix does a new line start a new point. A long point in a list may wrap.
        is_matrix = len(self._open) == 2
        if not group.rows or self._starts_row or (is_matrix and place != group.rows[-1].place):
            group.rows.append(Row(place, []))
            self._expect_room(place, len(group.rows))
        self._starts_row = False
        group.rows[-1].cells.append(word)
        expect_short(group.rows[-1], self._longest())


def _fault_before_list(word: str, opener: str) -> str:
    if is_number(word):
        return f"expected a number, and found `{opener}`"
    return f"`{word:.40}{opener}` is not a number; write the points out as plain numbers"
