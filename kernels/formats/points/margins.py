"""The lines of a table that are no points: a title, a header, the size, totals and a footer."""

import math
import re
from collections import Counter
from typing import Final

from treeswarm.kernels.formats.points.columns import counts_rows, is_axis, is_label
from treeswarm.kernels.formats.points.numbers import is_ellipsis, is_missing, is_number, is_numeric
from treeswarm.kernels.formats.points.rows import BadPointsError, Notes, Row, counted

_TOTAL: Final = re.compile(
    r"((grand|sub)[ -]?)?totals?( ?\(.*\))?:?"
    r"|(sum|summe|gesamt|somme|suma|totale|Σ|mean|average|avg):?",
    re.IGNORECASE,
)
_STATISTIC: Final = re.compile(  # Max may as well be a name.
    r"(min(imum)?|max(imum)?|median|count|sd|std|st(d|d\.? ?)?dev|variance|range|mittelwert):?",
    re.IGNORECASE,
)
_DIMENSIONS: Final = re.compile(  # as pandas and Julia print them
    r"\d+ rows x \d+ columns|\d+(\N{MULTIPLICATION SIGN}\d+|-element) .*:"
)
_LETTER: Final = re.compile(r"[^\W\d]")
_WORD: Final = re.compile(r"[^\W\d]{3}")
_MARK: Final = re.compile(r"[,;\t|&=()\[\]{}]")
_TOKEN: Final = re.compile(r'[^\s",;|&=()\[\]{}]+')
_YEAR: Final = re.compile(r"(19|20)\d\d")
_COUNT: Final = re.compile(r"n ?[=:] ?(\d{1,9})|(\d{1,9}) (?:points|vertices):?", re.IGNORECASE)
_QHULL: Final = re.compile(r"(\d{1,9})( +[^\W\d].*)?")


class Shape:
    """Which cells of a table's usual row are numbers."""

    def __init__(self, rows: list[Row]) -> None:
        patterns = [tuple(map(is_numeric, row.cells)) for row in reversed(rows)]
        tally = Counter(_up_to_last_number(each) for each in patterns if any(each))
        usual = max(tally, key=lambda each: (tally[each], sum(each)), default=())
        self.width, self.numbers = len(usual), sum(usual)
        self.has_names = not all(usual)

    def is_prose(self, row: Row) -> bool:
        """Whether a line cannot be a point, not even one with a slip in it."""
        cells = [cell for cell in row.cells if cell]
        numeric = list(map(is_numeric, cells))
        if _DIMENSIONS.fullmatch(" ".join(cells)):
            return True
        if not any(_LETTER.search(cell) for cell in cells if not is_numeric(cell)):
            return False
        if any(is_missing(cell) or is_ellipsis(cell) for cell in row.cells[: self.width]):
            return False
        if not any(numeric):
            return cells[0][0] not in "-+.0123456789" or bool(_WORD.search(cells[0]))
        if self.has_names:
            return ": " in cells[0] and sum(numeric) < self.numbers
        if "" in row.cells[: self.width]:
            return False
        if numeric[0] and (len(cells) > 2 or not _WORD.match(cells[1])):
            return False
        words = sum(len(cell.split(maxsplit=20)) for cell in cells)
        return 2 * sum(numeric) < words and not all(numeric[: self.numbers])

    def is_footer(self, row: Row) -> bool:
        cells = [cell for cell in row.cells if cell]
        text = " ".join(cells)
        is_sentence = ":" in text or len(text.split(maxsplit=3)) > 3
        is_lone_word = len(cells) == 1 and not self.has_names and self.width > 1 and len(text) > 2
        is_lone_word = is_lone_word and len(text.split()) != self.width
        return (is_sentence or is_lone_word) and self.is_prose(row)


def _up_to_last_number(pattern: tuple[bool, ...]) -> tuple[bool, ...]:
    return pattern[: len(pattern) - pattern[::-1].index(True)]


def is_spoilt_point(text: str, point: str) -> bool:
    """Whether a line is laid out like that of a point, and has some of its numbers."""
    words, models = (_TOKEN.findall(each[:2000]) for each in (text, point))
    if not any(map(is_number, words)) or sum(is_axis(w) and not is_number(w) for w in words) >= 2:
        return False
    marks, model = (_MARK.findall(each[:2000].rstrip(",;\t ")) for each in (text, point))
    if marks and marks == model:
        return True
    is_terse = all(len(word) == 1 or is_number(word) or is_missing(word) for word in words)
    has_text = marks == model and not all(map(is_number, models))
    return len(words) == len(models) and (is_terse or has_text)


def has_size_apart(texts: list[str], rows: list[Row]) -> bool:
    """Whether the first line is a size that is no point: it is in words, or above the header."""
    if len(rows) < 3:
        return False
    count = sum(any(map(is_numeric, row.cells)) for row in rows[1:])
    if stated := _COUNT.fullmatch(texts[0].strip()):
        return (stated[1] or stated[2]) == str(count)
    size, below = _TOKEN.findall(texts[0][:100]), _TOKEN.findall(texts[1][:2000])
    is_above_header = sum(map(is_axis, below)) >= 2 and not any(map(is_number, below))
    return is_above_header and size in ([str(count)], [str(count), str(len(rows[2].cells))])


def has_qhull_size(texts: list[str], rows: list[Row]) -> bool:
    """Whether the rows start with the dimension, perhaps with a remark, and then the count."""
    if len(rows) < 3 or not (first := _QHULL.fullmatch(texts[0].strip())):
        return False
    dimension, count = int(first[1]), texts[1].strip()
    if not count.isdecimal() or dimension < 2 or len(rows[2].cells) != dimension:
        return False
    _expect_count(rows[1].place, count, len(rows) - 2)
    return True


def without_first_line(
    rows: list[Row], is_header: bool | None, notes: Notes
) -> tuple[list[str] | None, list[Row]]:
    """The header, if a first row of whole numbers is one, and the rows that are points."""
    first, rest = rows[0], rows[1:]
    if not rest or is_header is False:
        return None, rows
    cells, width = first.cells, len(rest[0].cells)
    columns = [str(number) for number in range(width + 1)]
    firsts = [row.cells[0] for row in rest]
    if is_label(cells[0]) and cells[0] not in firsts and cells[1:] in (columns[:-2], columns[1:-1]):
        notes.skipped["header"] += 1
        return cells, rest
    is_above_index = cells == ["", *columns[: width - 1]]
    if counts_rows(firsts):
        is_above_index |= width > 2 and cells == columns[: width - 1]
    elif is_above_index := is_above_index and width > 2 and len(set(firsts)) == len(firsts):
        notes.doubts.append(
            f"The row on {first.place} is taken for a header above an index. If it is a point, "
            "its first coordinate is missing."
        )
    if is_above_index:  # pandas' numbers for its columns
        notes.skipped["header"] += 1
        return ["", *columns[: width - 1]], rest
    count, widths = str(len(rest)), (str(width), str(width - 1))
    sizes = [[count], *([count, each] for each in widths), [str(width), count]]
    if len(cells) < min(width, 3) and all(map(str.isdecimal, cells)):
        if cells not in sizes:
            if len(cells) > 1 and cells[1] != str(width):
                return None, rows
            _expect_count(first.place, cells[0], len(rest))
        notes.skipped["size"] += 1
        return None, rest
    if len(cells) == width and cells in sizes and cells[-1] != str(width - 1):
        return None, _without_doubtful(rows, "size", notes)
    are_years = all(map(_YEAR.fullmatch, cells)) and not any(map(_YEAR.fullmatch, firsts))
    if len(cells) == width > 1 and (are_years or cells in (columns[:-1], columns[1:])):
        return None, _without_doubtful(rows, "header", notes)
    return None, rows


def _without_doubtful(rows: list[Row], what: str, notes: Notes) -> list[Row]:
    first, rest = rows[0], rows[1:]
    shown = f"On {first.place}, `{' '.join(first.cells):.40}` is taken for"
    others = [cell for row in rest for cell in row.cells]
    # Whatever writes every number with a point would have written these with one too.
    if all("." in cell for cell in others) and (
        (what == "size" and len(first.cells) > 1)
        or any(re.search(r"\.0*$|[eE][-+]0", cell) for cell in others)
    ):
        notes.skipped[what] += 1
        notes.doubts.append(f"{shown} the {what}. If it is a point, give --no-header.")
        return rest
    notes.doubts.append(
        f"{shown} a point. If it is the {what}, give --header; --no-header confirms the point."
    )
    return rows


def _expect_count(place: str, stated: str, count: int) -> None:
    if stated != str(count):
        raise BadPointsError(
            place,
            f"this is no point like the others; if it is the size, it says {stated:.20}, but the "
            f"file has {counted(count, 'point')}",
        )


def without_totals(rows: list[Row], notes: Notes) -> list[Row]:
    kept = []
    for row in rows:
        labels = row.cells if row is rows[-1] else row.cells[:1]
        if not any(len(cell) < 20 and _TOTAL.fullmatch(cell) for cell in labels):
            kept.append(row)
            continue
        notes.skipped["totals row"] += 1
        if not _holds_sums(row, kept):
            notes.doubts.append(
                f"The row on {row.place} is taken for totals. If it is a point, rename it."
            )
    if kept and kept[-1].cells and _STATISTIC.fullmatch(label := kept[-1].cells[0]):
        notes.doubts.append(
            f"The row `{label}` on {kept[-1].place} is taken for a point. Start each row that "
            "only sums up the others with #."
        )
    if len(kept) == len(rows) > 4 and _holds_sums(last := rows[-1], rows[:-1]):
        if last.cells[0] == "" and all(row.cells and row.cells[0] for row in rows[:-1]):
            notes.skipped["totals row"] += 1
            return rows[:-1]
        notes.doubts.append(
            f"The row on {last.place} is the sum of those above, and is taken for a point. "
            "If it holds totals, start it with #."
        )
    return kept


def _holds_sums(last: Row, rows: list[Row]) -> bool:
    """Roughly, since a spreadsheet rounds. Sums that are all 0 show nothing."""
    sums = []
    for at, cell in enumerate(last.cells):
        if (total := _rough(cell)) is None:
            continue
        terms = [_rough(row.cells[at]) if at < len(row.cells) else None for row in rows]
        if None in terms or not math.isclose(sum(filter(None, terms)), total, rel_tol=1e-6):
            return False
        sums.append(total)
    return any(sums)


def _rough(cell: str) -> float | None:
    cell = cell.replace(",", ".")
    return float(cell) if is_number(cell) and "/" not in cell else None
